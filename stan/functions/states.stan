// From the sampler's coordinates `z` to the production model's states.

/**
 * Each year's log depletion, then its log median given the year before, and last the log Jacobian of
 * all but the early years, less the factor of the process sd that each year has unless it is centred.
 *
 * The early years are non-centred. The next are `filtered`: see filtered_states(). Any after those
 * are non-centred too, and all after `n_unconditioned` are conditioned on survival. With no filtered
 * year, all but the early ones are centred.
 */
vector log_states(vector z, vector filtered, real log_start, vector taken, real log_sd,
                  data vector early_sd, data int n_unconditioned, data real log_least, real r, real m,
                  data int form, data real impaired) {
  int N = rows(z);
  int n_early = rows(early_sd);
  int n = rows(filtered) %/% 2;
  vector[N] slope = rep_vector(1, N);
  vector[N] intercept = rep_vector(0, N);
  real log_det = 0;
  if (n_early > 0) {
    intercept[1:n_early] = early_sd .* z[1:n_early];
  }
  if (n > 0) {
    vector[n] own_slope = filtered[1:n];
    slope[n_early + 1:n_early + n] = own_slope;
    intercept[n_early + 1:n_early + n] = filtered[n + 1:2 * n];
    log_det = 0.5 * sum(log(own_slope));
  }
  vector[N] log_median = log_medians(log_start, slope, intercept, taken, n_unconditioned, r, m, form,
                                     impaired);
  vector[N] log_P = slope .* log_median + intercept;
  if (n_unconditioned < N) {
    int from = max(n_unconditioned, 1);
    if (n > 0) {
      real sd = exp(log_sd);
      if (n_early + n < N) {
        intercept[n_early + n + 1:N] = sd * z[n_early + n + 1:N];
      }
      vector[N - from] last_slope = slope[from + 1:N];
      vector[N - from] last_intercept = intercept[from + 1:N];
      vector[N - from + 1] last_taken = taken[from:N];
      vector[N - from + 1] surviving = surviving_states(log_P[from], last_slope, last_intercept,
                                                        last_taken, sd, fmax(exp(log_least), 0.005),
                                                        r, m, form, impaired);
      log_P[from + 1:N] = surviving[1:N - from];
      log_det += surviving[N - from + 1];
    } else {
      log_P[n_unconditioned + 1:N] = z[n_unconditioned + 1:N];
    }
    log_median[from + 1:N] = log(next_depletion(log_P[from:N - 1], taken[from:N - 1], r, m, form,
                                                impaired));
  }
  return append_row(append_row(log_P, log_median), log_det);
}
