// The Deriso-Schnute delay-difference model, after Gharsalli (2022, chapter 3). B is the biomass at
// the start of the year, R the number of recruits, and S the survival from nature and from fishing.
// To give a parameter another prior, replace its line under "Priors".
functions {
  // The biomass that one recruit a year keeps up, at a steady survival.
  real per_recruit(real S, real rho, real W, real W_before) {
    return (W - rho * W_before * S) / (1 - (1 + rho) * S + rho * square(S));
  }
  // The steady survival that gives this biomass a recruit: the inverse, by the quadratic formula.
  real steady_survival(real biomass, real rho, real W, real W_before) {
    real b = 1 + rho - rho * W_before / biomass;
    real c = 1 - W / biomass;
    return 2 * c / (b + sqrt(square(b) - 4 * rho * c));
  }
  real beverton_holt(real B, real K, real R0, real h) {
    return 4 * h * R0 * B / (K * (1 - h) + B * (5 * h - 1));
  }
  // The biomass at which recruits replace their parents, if `each` is the biomass a recruit.
  real equilibrium(real each, real K, real R0, real h) {
    return (4 * h * R0 * each - K * (1 - h)) / (5 * h - 1);
  }
  // The harvest rate that is taken: as wanted up to 0.8, and then easing into 0.9.
  real capped(real wanted) {
    real over = fmax(wanted - 0.8, 0);
    return fmin(wanted, 0.8) + over / (1 + 10 * over);
  }
  // The prior of an sd whose square is inverse gamma, with a soft bound at `most`.
  real root_inv_gamma_lpdf(real x, real shape, real scale, real most) {
    return inv_gamma_lpdf(square(x) | shape, scale) + log(2 * x) - 500 * square(log(fmax(x / most, 1)));
  }
}
data {
  int<lower=2> T;                                  // years
  int<lower=1> I;                                  // indices
  vector<lower=0>[T] C;                            // catch
  matrix[T, I] index;                              // negative where there is no observation
  int<lower=0, upper=1> with_se;
  matrix[with_se * T, I] index_se;                 // on the log scale
  real<lower=0> fixed_obs_sd;
  int<lower=1> k;                                  // age at recruitment
  real<lower=0> W, W_before;                       // weights at ages k and k - 1
  real<lower=0, upper=1> rho;                      // Brody's growth coefficient
  real<lower=0> K_median, K_log_sd, depletion_median, depletion_log_sd, M_median, M_log_sd;
  real<lower=0> steepness_mean, steepness_sd, recruitment_sd_median, recruitment_sd_log_sd;
}
parameters {
  real<lower=0> K;                                 // unfished biomass
  real<lower=0> initial_depletion;
  real<lower=0> M;
  real<lower=0.2, upper=1> steepness;
  real<lower=0> recruitment_sd;
  vector<lower=0>[I] q;
  vector<lower=0>[I] extra_obs_sd;
  vector[T - 1] deviation;                         // of recruitment, from the second year on
}
transformed parameters {
  real R0 = K / per_recruit(exp(-M), rho, W, W_before);
  vector[T] B, R, S;
  // Up to the first year the stock is at equilibrium, with recruits at most 90% of its biomass.
  B[1] = initial_depletion * K;
  R[1] = fmin(beverton_holt(B[1], K, R0, steepness), 0.9 * B[1] / W);
  S[1] = exp(-M) * (1 - capped(C[1] / B[1]));
  real S0 = steady_survival(B[1] / R[1], rho, W, W_before);
  for (t in 1:T - 1) {
    real survivors = t == 1 ? S0 * B[1] : S[t - 1] * B[t - 1];
    R[t + 1] = beverton_holt(B[max(t + 1 - k, 1)], K, R0, steepness)
               * exp(deviation[t] - square(recruitment_sd) / 2);
    B[t + 1] = (1 + rho) * S[t] * B[t] - rho * S[t] * survivors - rho * S[t] * W_before * R[t]
               + W * R[t + 1];
    S[t + 1] = exp(-M) * (1 - capped(C[t + 1] / B[t + 1]));
  }
  matrix[T, I] index_fit = B * q';
  matrix[T, I] index_sd = sqrt((with_se ? square(index_se) : rep_matrix(0, T, I)) + square(fixed_obs_sd)
                               + rep_matrix(square(extra_obs_sd'), T));
}
model {
  // Priors. With no line of its own, q is flat: on q, and not on log q.
  K ~ lognormal(log(K_median), K_log_sd);
  initial_depletion ~ lognormal(log(depletion_median), depletion_log_sd);
  M ~ lognormal(log(M_median), M_log_sd);
  steepness ~ normal(steepness_mean, steepness_sd);
  recruitment_sd ~ lognormal(log(recruitment_sd_median), recruitment_sd_log_sd);
  for (i in 1:I) extra_obs_sd[i] ~ root_inv_gamma(0.001, 0.001, 1);

  // The process, with a penalty on catch that the cap leaves untaken.
  deviation ~ normal(0, recruitment_sd);
  for (t in 1:T) if (C[t] > 0) target += -200 * square(log(C[t] / (B[t] * capped(C[t] / B[t]))));

  // The observations.
  for (i in 1:I) for (t in 1:T) if (index[t, i] > 0) {
    index[t, i] ~ lognormal(log(index_fit[t, i]), index_sd[t, i]);
  }
}
generated quantities {
  // The harvest rate with the most yield at equilibrium, by bisection between 0 and 0.9.
  real Fmsy = 0.45, Bmsy;
  for (n in 2:22) {
    real here = per_recruit(exp(-M) * (1 - Fmsy), rho, W, W_before);
    real above = per_recruit(exp(-M) * (1 - Fmsy - 1e-7), rho, W, W_before);
    Bmsy = equilibrium(here, K, R0, steepness);
    real gain = (Fmsy + 1e-7) * equilibrium(above, K, R0, steepness) - Fmsy * Bmsy;
    Fmsy += (gain > 0 ? 0.9 : -0.9) / 2 ^ n;
  }
  real MSY = Fmsy * Bmsy;
  vector[T] B_Bmsy = B / Bmsy;
  vector[T] F_Fmsy = C ./ B / Fmsy;
}
