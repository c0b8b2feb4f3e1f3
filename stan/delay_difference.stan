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
  // Each free q is sampled as its indices' mean residual, which hardly depends on anything else.
  matrix[n_logged + n_boxed, N] mean_by_q;
  vector[n_logged + n_boxed] is_q;
  int<lower=0, upper=deviations> wary;   // whether deviations are lifted where the stock would collapse
}
parameters {
  vector[n_logged + n_boxed] shared;
  vector[deviations ? N - 1 : 0] z;
}
transformed parameters {
  vector[n_parameters] log_parameter;
  real lp = 0;
  vector[2 * N] path;
  {
    vector[rows(shared)] u = shared;
    #include functions/parameters.stan
    real sd = exp(log_parameter[5]);
    vector[N - 1] luck = deviations ? z : rep_vector(0, N - 1);
    vector[N] taken = reported * exp(-log_parameter[1]);
    vector[4] given = exp(log_parameter[1:4]);
    vector[3 * N] found = delay_path(given[2], taken, luck, sd, given[3], given[4], lag, brody, ratio,
                                     wary);
    path = found[1:2 * N];
    u -= mean_by_q * log(path[1:N]) + is_q * log_parameter[1];     // a shear, so its Jacobian is 1
    lp = -0.5 * dot_self(wary ? luck + found[2 * N + 2:3 * N] : luck);
    #include functions/parameters.stan
  }
}
model {
  // Catch that the cap leaves untaken is penalised: a slope for the sampler, and not a wall.
  vector[N] over = positive_part(reported * exp(-log_parameter[1]) ./ path[1:N] - 0.8);
  vector[N] untaken = log((0.8 + over) ./ (0.8 + over ./ (1 + 10 * over)));
  vector[n_q] log_qK = log_parameter[6 + n_sd:n_parameters] + log_parameter[1];
  target += lp - 200 * dot_self(untaken);
  log_index ~ normal(log_qK[obs_q] + log(path[obs_year]),
                     sqrt(known_variance + exp(2 * log_parameter[6:5 + n_sd])[obs_sd]));
}
