// The state-space surplus production model. Equations: docs/models/production.md.
// Catch and K are in units of the largest catch.
functions {
  #include functions/bounds.stan
  #include functions/priors.stan
  #include functions/surplus.stan
  #include functions/filter.stan
  #include functions/survival.stan
}
data {
  int<lower=2> N;
  vector[N] log_reported;
  int<lower=0, upper=2> catch_error;     // none, either way, under-reported
  real<lower=0> catch_sd;
  int<lower=0, upper=N> n_quiet;         // leading years whose process error is known and small
  vector<lower=0>[n_quiet] quiet_sd;
  int<lower=0, upper=2> form;
  real<lower=0> impaired;
  vector[2] log_bounds;
  // In order: K, r, initial depletion, process sd, m, extra sds, q, auxiliary scales and sds.
  #include functions/prior_data.stan
  #include functions/index_data.stan

  int<lower=0> n_status;                 // priors on status
  array[n_status] int status_place;      // in log_status()
  vector[n_status] status_log_median;
  vector[n_status] status_sd;

  int<lower=0> n_aux;                    // auxiliary series
  int<lower=0> n_aux_obs;
  array[n_aux_obs] int aux_series;
  matrix[n_aux_obs, 5 * N] aux_mean;     // averages of the status, and of instantaneous F
  vector[n_aux_obs] log_aux;
  vector[n_aux_obs] aux_variance;

  #include functions/guide_data.stan
  #include functions/ridge_data.stan
}
transformed data {
  int n = n_guided;
  int to_guided = n_quiet + n_guided;
  int to_q = 5 + n_sd + n_q;
  vector[N] reported = exp(log_reported);
  vector[n] tapered_fall = taper .* fall;
  vector[n_logged + n_boxed] bend_of_K = rep_vector(0, n_logged + n_boxed);
  if (bend > 0) {
    bend_of_K[1] = bend;
  }
  real least = fmax(exp(log_bounds[1]), 0.005);
  int with_others = n_status + n_aux_obs > 0;
}
parameters {
  vector[n_logged + n_boxed] shared;
  vector[catch_error ? N : 0] z_catch;
  vector[N] z;
}
transformed parameters {
  vector[n_parameters] log_parameter;
  real lp = 0;                           // priors and Jacobians
  {
    #include functions/ridge.stan
    if (bend > 0) {
      real along = dot_product(pressure, u) - (pressure_at_mode - knee);
      real eased = log1p_exp(along);
      real slowed = log(eased) - along;
      u += bend_of_K * (eased / log1p_exp(knee) - 1) + slide * (slowed - (log(log1p_exp(knee)) - knee));
      lp -= eased + slowed;
    }
    #include functions/parameters.stan
  }
  real log_K = log_parameter[1];
  real r = exp(log_parameter[2]);
  real log_sd = log_parameter[4];
  real m = form > 0 ? form * 1.0 : exp(log_parameter[5]);
  vector[n_sd] extra_variance = exp(2 * log_parameter[6:5 + n_sd]);
  vector[n_q] log_qK = log_parameter[6 + n_sd:to_q] + log_K;
  vector[catch_error ? N : 0] log_misreport;
  vector[N] log_P;
  vector[N] process_error;
  if (catch_error == 1) {
    log_misreport = catch_sd * z_catch;
    lp += -0.5 * dot_self(z_catch);
  } else if (catch_error == 2) {
    vector[N] half_normal = log(1 + exp(z_catch));
    log_misreport = catch_sd * half_normal;
    lp += sum(z_catch - half_normal) - 0.5 * dot_self(half_normal);
  }
  {
    vector[N] taken = reported * exp(-log_K);
    if (catch_error) {
      taken .*= exp(log_misreport);
    }
    // Each state is lean * (its log median given the year before) + shift. The quiet years are
    // non-centred, the next ones guided and any later ones lifted. Or all but the quiet are centred.
    vector[N] lean = rep_vector(1, N);
    vector[N] shift = rep_vector(0, N);
    if (n_quiet > 0) {
      shift[1:n_quiet] = quiet_sd .* z[1:n_quiet];
    }
    if (n > 0) {
      // Make the model linear around a reference path, and filter the observations backwards.
      real level = dot_product(level_weight, log_qK);
      vector[n] ref = path + path_shift * level;
      real variance = exp(2 * log_sd);
      vector[n_index] trust = variance ./ (index_variance + extra_variance[index_sd]);
      vector[n] weight = index_weight * trust;
      if (with_others) {
        weight += variance * other_weight;
      }
      vector[n] pull = index_pull * trust - index_weight * (trust .* log_qK[index_q])
                       + variance * other_pull - weight .* ref;
      vector[n] P = exp(ref);
      vector[n] rate = r * tapered_fall;
      vector[n] gain = rate .* (form == 2 ? 1 - P : headroom(ref, m, form));
      vector[n] gap = fall_offset + fall_shift * level + gain
                      - fall .* taken[n_quiet + 1:to_guided] ./ P;
      vector[n] persistence = fall - rate + m * gain;
      vector[n + 1] total = filtered_precision(weight, persistence);
      vector[n] ahead = filtered_pull(pull, total[2:n + 1], persistence, gap);
      vector[n] free = inv(total[1:n]);
      lean[n_quiet + 1:to_guided] = free;
      shift[n_quiet + 1:to_guided] = ref + free .* (ahead - ref)
                                     + sqrt(variance * free) .* z[n_quiet + 1:to_guided];
      lp += 0.5 * sum(log(free)) + (N - n_quiet) * log_sd;
    }
    real log_start = log_parameter[3];
    vector[N] log_median = walk(log_start, lean, shift, taken, n_walked, r, m, form, impaired);
    log_P = lean .* log_median + shift;
    if (n_walked < N) {
      int from = max(n_walked, 1);
      if (n > 0) {
        real sd = exp(log_sd);
        if (to_guided < N) {
          shift[to_guided + 1:N] = sd * z[to_guided + 1:N];
        }
        vector[N - from] last_lean = lean[from + 1:N];
        vector[N - from] last_shift = shift[from + 1:N];
        vector[N - from + 1] last_taken = taken[from:N];
        vector[N - from + 1] lifted = lifted_walk(log_P[from], last_lean, last_shift, last_taken, sd,
                                                  least, r, m, form, impaired);
        log_P[from + 1:N] = lifted[1:N - from];
        lp += lifted[N - from + 1];
      } else {
        log_P[n_walked + 1:N] = z[n_walked + 1:N];
      }
      log_median[from + 1:N] = log(next_depletion(log_P[from:N - 1], taken[from:N - 1],
                                                  r, m, form, impaired));
    }
    process_error = log_P - log_median;
  }
}
model {
  vector[N] outside = abs(log_P - mean(log_bounds)) - (log_bounds[2] - log_bounds[1]) / 2;
  target += lp + soft_bound(outside);
  if (n_quiet > 0) {
    target += -0.5 * dot_self(z[1:n_quiet]);
  }
  target += -0.5 * exp(-2 * log_sd) * dot_self(process_error[n_quiet + 1:N])
            - (N - n_quiet) * log_sd;
  log_index ~ normal(log_qK[obs_q] + log_P[obs_year],
                     sqrt(known_variance + extra_variance[obs_sd]));
  if (with_others) {
    vector[N] log_taken = log_reported - log_K;
    if (catch_error) {
      log_taken += log_misreport;
    }
    vector[4 * N] status = log_status(log_P, log_taken, r, m, form);
    if (n_status > 0) {
      status_log_median ~ normal(status[status_place], status_sd);
    }
    if (n_aux_obs > 0) {
      vector[4 * N] plain = exp(status);
      vector[N] instantaneous = -log(0.01 + positive_part(0.99 - plain[1:N]));
      log_aux ~ normal(log_parameter[to_q + 1:to_q + n_aux][aux_series]
                       + log(aux_mean * append_row(plain, instantaneous)),
                       sqrt(aux_variance
                            + exp(2 * log_parameter[to_q + n_aux + 1:n_parameters])[aux_series]));
    }
  }
}
