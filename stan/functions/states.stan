// From the sampler's coordinates `z` to the production model's states.

/**
 * Each year's log depletion, and then its log median given the year before. It adds the Jacobian, and
 * the density of the early years' errors.
 *
 * The early years are non-centred. The next are `filtered`: see filtered_states_lp(). Any after those
 * are non-centred too, and all after `n_unconditioned` are conditioned on survival. With no filtered
 * year, all but the early ones are centred.
 */
vector states_lp(vector z, vector filtered, real log_start, vector taken, real log_sd,
                 data vector early_sd, data int n_unconditioned, data real log_least, real r, real m,
                 data int form, data real impaired) {
  int N = rows(z);
  int n_early = rows(early_sd);
  int n = rows(filtered) %/% 2;
  vector[N] slope = rep_vector(1, N);
  vector[N] intercept = rep_vector(0, N);
  if (n_early > 0) {
    intercept[1:n_early] = early_sd .* z[1:n_early];
    target += -0.5 * dot_self(z[1:n_early]);
  }
  if (n > 0) {
    slope[n_early + 1:n_early + n] = filtered[1:n];
    intercept[n_early + 1:n_early + n] = filtered[n + 1:2 * n];
    target += (N - n_early) * log_sd;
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
      log_P[from + 1:N] = surviving_states_lp(log_P[from], last_slope, last_intercept, last_taken, sd,
                                              fmax(exp(log_least), 0.005), r, m, form, impaired);
    } else {
      log_P[n_unconditioned + 1:N] = z[n_unconditioned + 1:N];
    }
    log_median[from + 1:N] = log(next_depletion(log_P[from:N - 1], taken[from:N - 1], r, m, form,
                                                impaired));
  }
  return append_row(log_P, log_median);
}
