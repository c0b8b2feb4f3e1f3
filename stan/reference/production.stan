// The state-space surplus production model of JABBA (Winker et al. 2018). P is biomass over K at
// the start of the year. To give a parameter another prior, replace its line under "Priors".
functions {
  // Pella and Tomlinson's curve, as a share of K. Schaefer's is m = 2, and Fox's the limit m = 1.
  real pella_tomlinson(real P, real r, real m) {
    return m == 1 ? -r * P * log(P) : r / (m - 1) * P * (1 - P ^ (m - 1));
  }
  // The Fletcher-Schaefer hybrid (McAllister et al. 2000): logistic up to its peak, at Bmsy / K.
  real fletcher_schaefer(real P, real r, real m, real peak) {
    return P < peak ? r * P * (1 - P / (2 * peak)) : pella_tomlinson(P, r * m / 2, m);
  }
  // A soft bound, which keeps x from rising far above `most`.
  real penalty(real x, real most) {
    return 500 * square(log(fmax(x / most, 1)));
  }
  // The prior of an sd whose square is inverse gamma, with a soft bound.
  real root_inv_gamma_lpdf(real x, real shape, real scale, real most) {
    return inv_gamma_lpdf(square(x) | shape, scale) + log(2 * x) - penalty(x, most);
  }
}
data {
  int<lower=2> T;                                  // years
  int<lower=1> I;                                  // indices
  vector<lower=0>[T] reported_catch;
  matrix[T, I] index;                              // negative where there is no observation
  int<lower=0, upper=1> with_se;
  matrix[with_se * T, I] index_se;                 // on the log scale
  real<lower=0> fixed_obs_sd;
  real<lower=0> K_median, K_log_sd, r_median, r_log_sd, depletion_median, depletion_log_sd;
  real<lower=0> m_median, m_log_sd;                // m is fixed if m_log_sd is 0
  int<lower=0, upper=1> hybrid;
  real<lower=0> impaired_below;                    // the P below which production tapers
  vector<lower=0>[2] depletion_bounds;
  int<lower=0> early_years;                        // years before process error, whose sd is 0.01
  real<lower=0> catch_log_sd;                      // the catch is exact if this is 0
  int<lower=0, upper=1> under_reported;
  // Outside knowledge of a quantity: 1 B/K, 2 B/Bmsy, 3 F/Fmsy, 4 harvest rate, 5 instantaneous F.
  int<lower=0> n_status, n_series, n_aux;          // status priors; auxiliary series and their values
  array[n_status] int status_on, status_year;
  vector[n_status] status_median, status_log_sd;
  array[n_series] int series_on;
  array[n_aux] int aux_series, aux_from, aux_to;   // each follows the mean over a span of years
  vector[n_aux] aux, aux_known_sd;
}
parameters {
  real<lower=0> K;
  real<lower=0> r;
  real<lower=0> initial_depletion;
  real<lower=0> process_sd;
  vector<lower=0>[I] q;
  vector<lower=0>[I] extra_obs_sd;
  vector<lower=0>[T] P;
  vector<lower=0>[m_log_sd > 0] estimated_m;
  vector<lower=(under_reported ? 0 : negative_infinity())>[catch_log_sd > 0 ? T : 0] log_misreport;
  vector<lower=0>[n_series] aux_q;
  vector<lower=0>[n_series] aux_extra_sd;
}
transformed parameters {
  real m = m_log_sd > 0 ? estimated_m[1] : m_median;
  real Bmsy = K * (m == 1 ? exp(-1) : m ^ (-1 / (m - 1)));
  real Fmsy = hybrid ? r / 2 : r / m;
  real MSY = Fmsy * Bmsy;
  vector[T] C = catch_log_sd > 0 ? reported_catch .* exp(log_misreport) : reported_catch;
  vector[T] F = C ./ (K * P);
  vector[T] B_Bmsy = K * P / Bmsy;
  vector[T] F_Fmsy = F / Fmsy;
  matrix[T, I] index_fit = K * P * q';
  matrix[T, I] index_sd = sqrt((with_se ? square(index_se) : rep_matrix(0, T, I)) + square(fixed_obs_sd)
                               + rep_matrix(square(extra_obs_sd'), T));
}
model {
  // Priors. With no line of its own, q is flat: on q, and not on log q.
  K ~ lognormal(log(K_median), K_log_sd);
  r ~ lognormal(log(r_median), r_log_sd);
  initial_depletion ~ lognormal(log(depletion_median), depletion_log_sd);
  process_sd ~ root_inv_gamma(4, 0.01, 0.2);
  for (i in 1:I) extra_obs_sd[i] ~ root_inv_gamma(0.001, 0.001, 1);
  if (m_log_sd > 0) estimated_m ~ lognormal(log(m_median), m_log_sd);
  if (catch_log_sd > 0) log_misreport ~ normal(0, catch_log_sd);
  for (s in 1:n_series) if (series_on[s] != 4) aux_q[s] ~ lognormal(0, 0.1);
  for (s in 1:n_series) aux_extra_sd[s] ~ root_inv_gamma(0.001, 0.001, 1);

  // The process, with no bias correction.
  vector[T] median_P;
  median_P[1] = initial_depletion;
  for (t in 1:T - 1) {
    real surplus = hybrid ? fletcher_schaefer(P[t], r, m, Bmsy / K) : pella_tomlinson(P[t], r, m);
    real taper = impaired_below > 0 ? fmin(P[t] / impaired_below, 1) : 1;
    median_P[t + 1] = fmax(P[t] + taper * surplus - C[t] / K, 0.001);
  }
  for (t in 1:T) {
    P[t] ~ lognormal(log(median_P[t]), t <= early_years ? 0.01 : process_sd);
    target += -penalty(depletion_bounds[1], P[t]) - penalty(P[t], depletion_bounds[2]);
  }

  // The observations.
  for (i in 1:I) for (t in 1:T) if (index[t, i] > 0) {
    index[t, i] ~ lognormal(log(index_fit[t, i]), index_sd[t, i]);
  }
  array[5] vector[T] quantity = {P, B_Bmsy, F_Fmsy, F, -log(fmax(1 - F, 0.01))};
  for (n in 1:n_status) {
    status_median[n] ~ lognormal(log(quantity[status_on[n], status_year[n]]), status_log_sd[n]);
  }
  for (n in 1:n_aux) {
    int s = aux_series[n];
    real expected = aux_q[s] * mean(quantity[series_on[s], aux_from[n]:aux_to[n]]);
    aux[n] ~ lognormal(log(expected), hypot(aux_known_sd[n], aux_extra_sd[s]));
  }
}
