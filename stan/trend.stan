// One trend behind several indices: a random walk with drift in log abundance, after Winker et al.
// (2017, Figure 2). It takes no catch, so it shows the indices' conflicts before any model is fitted.
functions {
  #include functions/bounds.stan
  #include functions/priors.stan
}
data {
  int<lower=2> N;
  // In order: the yearly growth factor, process sd, extra sds, q.
  #include data/priors.stan
  #include data/indices.stan
}
parameters {
  vector[n_logged + n_boxed] u;
  vector[N - 1] z;
}
transformed parameters {
  vector[n_parameters] log_parameter = log_parameters(u, logged_coordinate, logged_prior, boxed_coordinate,
                                                      boxed_prior, log_fixed, parameter_place);
  vector[N] log_trend = cumulative_sum(append_row(0, log_parameter[1] + exp(log_parameter[2]) * z));
  log_trend -= mean(log_trend[obs_year]);
}
model {
  target += log_prior(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior);
  target += -0.5 * dot_self(z);
  log_index ~ normal(log_parameter[3 + n_sd:n_parameters][obs_q] + log_trend[obs_year],
                     sqrt(known_variance + exp(2 * log_parameter[3:2 + n_sd])[obs_sd]));
}
