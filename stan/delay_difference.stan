// The delay-difference model: the posterior of reference/delay_difference.stan, with any priors, in
// coordinates that sample fast. Catch and K are in units of the largest catch.
functions {
  #include functions/bounds.stan
  #include functions/priors.stan
  #include functions/delay.stan
}
data {
  int<lower=2> N;
  vector<lower=0>[N] reported;
  int<lower=1> lag;
  real<lower=0, upper=1> brody;
  real<lower=0, upper=1> ratio;
  int<lower=0, upper=1> deviations;      // whether recruitment varies
  // In order: K, initial depletion, M, steepness, recruitment sd, extra sds, q.
  #include data/priors.stan
  #include data/indices.stan
  // Each free q is sampled as its indices' mean residual, which hardly depends on anything else.
  matrix[n_logged + n_boxed, N] mean_by_q;
  int<lower=0, upper=deviations> conditioned;   // whether deviations are conditioned on survival
}
parameters {
  vector[n_logged + n_boxed] shared;
  vector[deviations ? N - 1 : 0] z;
}
transformed parameters {
  vector[n_parameters] log_parameter;
  vector[2 * N] path;
  real prior;                            // the log prior density of the coordinates
  {
    // The dynamics come first, since q's coordinate depends on them and they do not depend on q.
    vector[5] p = exp(log_parameters(shared, logged_coordinate, logged_prior, boxed_coordinate,
                                     boxed_prior, log_fixed, parameter_place)[1:5]);
    vector[N - 1] standard = deviations ? z : rep_vector(0, N - 1);
    vector[N] taken = reported / p[1];
    vector[3 * N] found = delay_path(p[2], taken, standard, p[5], p[3], p[4], lag, brody, ratio,
                                     conditioned);
    path = found[1:2 * N];
    // This and the raising of deviations are shears, so their Jacobians are 1.
    vector[rows(shared)] u = shared - mean_by_q * log(p[1] * path[1:N]);
    log_parameter = log_parameters(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior,
                                   log_fixed, parameter_place);
    prior = log_prior(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior)
            - 0.5 * dot_self(conditioned ? standard + found[2 * N + 2:3 * N] : standard);
  }
}
model {
  target += prior;
  // Catch that the cap leaves untaken is penalised: a slope for the sampler, and not a wall.
  vector[N] over = positive_part(reported * exp(-log_parameter[1]) ./ path[1:N] - 0.8);
  vector[N] untaken = log((0.8 + over) ./ (0.8 + over ./ (1 + 10 * over)));
  vector[n_q] log_qK = log_parameter[6 + n_sd:n_parameters] + log_parameter[1];
  target += -200 * dot_self(untaken);
  log_index ~ normal(log_qK[obs_q] + log(path[obs_year]),
                     sqrt(known_variance + exp(2 * log_parameter[6:5 + n_sd])[obs_sd]));
}
