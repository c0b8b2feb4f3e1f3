// The state-space surplus production model. Equations: docs/models/production.md.
// Catch and K are in units of the largest catch.
functions {
  #include functions/bounds.stan
  #include functions/priors.stan
  #include functions/surplus.stan
  #include functions/filter.stan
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
  matrix[n_logged + n_boxed, n_logged + n_boxed] frame;
}
transformed data {
  int n = n_guided;
  int to_guided = n_quiet + n_guided;
  int to_q = 5 + n_sd + n_q;
  vector[N] reported = exp(log_reported);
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
    vector[rows(shared)] u = frame * shared;
    if (bend > 0) {                      // a shear of K's coordinate, so its Jacobian is 1
      u[1] += bend * expm1(dot_product(pressure, u) - pressure_at_mode);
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
    // The quiet years are non-centred and the next ones guided: each state is
    // lean * (its log median given the year before) + shift. Any later ones are centred.
    vector[to_guided] lean = rep_vector(1, to_guided);
    vector[to_guided] shift = append_row(quiet_sd .* z[1:n_quiet], rep_vector(0, n));
    if (n > 0) {
      // Make the model linear around a reference path, and filter the observations backwards.
      vector[n] ref = path + path_shift * (dot_product(level_weight, log_qK) - level_at_mode);
      real variance = exp(2 * log_sd);
      vector[n_index] trust = variance ./ (index_variance + extra_variance[index_sd]);
      vector[n] weight = index_weight * trust + variance * other_weight;
      vector[n] pull = index_pull * trust - index_weight * (trust .* log_qK[index_q])
                       + variance * other_pull - weight .* ref;
      vector[n - 1] P = exp(ref[1:n - 1]);
      vector[n - 1] room = headroom(ref[1:n - 1], m, form);
      vector[n - 1] rP = capacity(P, r, impaired);
      vector[n - 1] left = P + rP .* room - taken[n_quiet + 1:to_guided - 1];
      vector[n - 1] next = 0.5 * (left + sqrt(square(left) + 0.01 * square(P)));
      vector[n - 1] persistence = (P + rP .* (m * room - 1)) ./ next;
      vector[n] free = inv(filtered_precision(weight, persistence));
      vector[n] ahead = filtered_pull(pull, free, persistence, log(next) - ref[2:n]);
      lean[n_quiet + 1:to_guided] = free;
      shift[n_quiet + 1:to_guided] = ref + free .* (ahead - ref)
                                     + sqrt(variance * free) .* z[n_quiet + 1:to_guided];
      lp += 0.5 * sum(log(free)) + n * log_sd;
    }
    vector[N] log_median = rep_vector(log_parameter[3], N);
    log_P = z;
    if (to_guided > 0) {
      vector[to_guided] walked = walk(log_parameter[3], lean, shift, taken, r, m, form, impaired);
      log_median[1:to_guided] = walked;
      log_P[1:to_guided] = lean .* walked + shift;
    }
    if (to_guided < N) {
      int from = max(to_guided, 1);
      log_median[from + 1:N] = log(next_depletion(log_P[from:N - 1], taken[from:N - 1],
                                                  r, m, form, impaired));
    }
    process_error = log_P - log_median;
  }
}
model {
  target += lp + soft_bound(log_P - log_bounds[2]) + soft_bound(log_bounds[1] - log_P);
  target += -0.5 * dot_self(z[1:n_quiet]);
  target += -0.5 * exp(-2 * log_sd) * dot_self(process_error[n_quiet + 1:N])
            - (N - n_quiet) * log_sd;
  log_index ~ normal(log_qK[obs_q] + log_P[obs_year],
                     sqrt(known_variance + extra_variance[obs_sd]));
  if (n_status + n_aux_obs > 0) {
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
