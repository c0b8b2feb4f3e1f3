// The state-space surplus production model: the posterior of reference/production.stan, with any
// priors, in coordinates that sample fast. Catch and K are in units of the largest catch.
functions {
  #include functions/bounds.stan
  #include functions/priors.stan
  #include functions/ridge.stan
  #include functions/surplus.stan
  #include functions/filter.stan
  #include functions/survival.stan
  #include functions/states.stan
}
data {
  int<lower=2> N;
  vector[N] log_reported;
  int<lower=0, upper=2> catch_error;     // none, either way, under-reported
  real<lower=0> catch_sd;
  int<lower=0, upper=N> n_early;         // years before process error, whose own is known and small
  vector<lower=0>[n_early] early_sd;
  int<lower=0, upper=3> form;            // of the curve: see functions/surplus.stan
  real<lower=0> impaired;
  vector[2] log_bounds;
  // In order: K, r, initial depletion, process sd, m, extra sds, q, auxiliary scales and sds.
  #include data/priors.stan
  #include data/indices.stan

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

  #include data/production_coordinates.stan
}
transformed data {
  int to_q = 5 + n_sd + n_q;
  vector[N] reported = exp(log_reported);
  vector[n_logged + n_boxed] harvest_of_K = rep_vector(0, n_logged + n_boxed);
  if (harvest_curvature > 0) {
    harvest_of_K[1] = harvest_curvature;
  }
  int with_others = n_status + n_aux_obs > 0;
}
parameters {
  vector[n_logged + n_boxed] shared;
  vector[catch_error ? N : 0] z_catch;
  vector[N] z;
}
transformed parameters {
  vector[n_parameters] log_parameter;
  real prior = 0;                        // the parameters' log prior density, and all log Jacobians
  {
    vector[rows(shared)] u = whitening * shared;
    if (n_places > 0) {
      prior += learnt_ridge_log_det(u, ridge_places, ridge_narrowing);
      u = learnt_ridge(u, ridge_places, ridge_line, ridge_curve, ridge_narrowing);
    }
    if (harvest_curvature > 0) {
      real along = dot_product(harvest_weights, u) - (harvest_at_mode - harvest_linear_from);
      prior += harvest_ridge_log_det(along);
      u = harvest_ridge(u, along, harvest_linear_from, harvest_of_K, harvest_step);
    }
    for (i in 1:n_bent) {
      u += bent_followers[i]' * bend(u[bent_coordinate[i]], bent_log[i]);
    }
    log_parameter = log_parameters(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior,
                                   log_fixed, parameter_place);
    prior += log_prior(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior);
  }
  real log_K = log_parameter[1];
  real r = exp(log_parameter[2]);
  real log_sd = log_parameter[4];
  real m = form == 1 || form == 2 ? form * 1.0 : exp(log_parameter[5]);
  vector[n_sd] extra_variance = exp(2 * log_parameter[6:5 + n_sd]);
  vector[n_q] log_qK = log_parameter[6 + n_sd:to_q] + log_K;
  vector[catch_error ? N : 0] log_misreport;
  vector[N] log_P;
  vector[N] process_error;
  {
    vector[N] taken = reported * exp(-log_K);
    if (catch_error) {
      log_misreport = log_misreports(z_catch, catch_sd, catch_error == 2);
      prior += misreport_log_prior(z_catch, catch_error == 2);
      taken .*= exp(log_misreport);
    }
    vector[2 * n_filtered] filtered;
    if (n_filtered > 0) {
      real variance = exp(2 * log_sd);
      vector[n_index] trust = variance ./ (index_variance + extra_variance[index_sd]);
      filtered = filtered_states(
          n_filtered < N ? z[n_early + 1:n_early + n_filtered] : z, dot_product(level_weight, log_qK), variance,
          index_weight * trust, index_pull * trust - index_weight * (trust .* log_qK[index_q]),
          n_filtered < N ? taken[n_early + 1:n_early + n_filtered] : taken, r, m, form, with_others, linearised);
    }
    vector[2 * N + 1] states = log_states(z, filtered, log_parameter[3], taken, log_sd, early_sd,
                                          n_unconditioned, log_bounds[1], r, m, form, impaired);
    prior += states[2 * N + 1];
    log_P = states[1:N];
    process_error = log_P - states[N + 1:2 * N];
  }
}
model {
  target += prior;
  if (n_early > 0) {
    target += -0.5 * dot_self(z[1:n_early]);
  }
  target += -0.5 * exp(-2 * log_sd) * dot_self(process_error[n_early + 1:N]);
  if (n_filtered == 0) {                 // otherwise the states' Jacobian cancels it
    target += -(N - n_early) * log_sd;
  }
  vector[N] outside = abs(log_P - mean(log_bounds)) - (log_bounds[2] - log_bounds[1]) / 2;
  target += soft_bound(outside);
  log_index ~ normal(log_qK[obs_q] + log_P[obs_year], sqrt(known_variance + extra_variance[obs_sd]));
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
