// The delay-difference model. Equations: docs/models/delay-difference.md.
// Catch and K are in units of the largest catch.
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
  #include functions/prior_data.stan
  #include functions/index_data.stan
}
parameters {
  vector[n_logged + n_boxed] u;
  vector[deviations ? N - 1 : 0] z;
}
transformed parameters {
  vector[n_parameters] log_parameter;
  real lp = 0;
  #include functions/parameters.stan
  vector[2 * N] path;
  {
    real sd = exp(log_parameter[5]);
    vector[N - 1] luck = rep_vector(1, N - 1);
    if (deviations) {
      luck = exp(sd * z - 0.5 * square(sd));
    }
    path = delay_path(exp(log_parameter[2]), reported * exp(-log_parameter[1]), luck,
                      exp(log_parameter[3]), exp(log_parameter[4]), lag, brody, ratio);
  }
}
model {
  // Catch that the cap leaves untaken is penalised: a slope for the sampler, and not a wall.
  vector[N] over = positive_part(reported * exp(-log_parameter[1]) ./ path[1:N] - 0.8);
  vector[N] untaken = log((0.8 + over) ./ (0.8 + over ./ (1 + 10 * over)));
  vector[n_q] log_qK = log_parameter[6 + n_sd:n_parameters] + log_parameter[1];
  target += lp - 0.5 * dot_self(z) - 200 * dot_self(untaken);
  log_index ~ normal(log_qK[obs_q] + log(path[obs_year]),
                     sqrt(known_variance + exp(2 * log_parameter[6:5 + n_sd])[obs_sd]));
}
