// A gamma or lognormal mixed model of CPUE, with a log link. Equations: docs/standardize.md.
// CPUE is in units of its geometric mean.
data {
  int<lower=1> N;                        // rows of the logbook
  int<lower=1> P;                        // effects: the random ones, and then the fixed
  int<lower=0, upper=P> n_random;
  int<lower=0> n_sd;
  array[n_random] int sd_of;             // the term of each random effect
  real<lower=0> fixed_sd;                // the prior on fixed effects

  // The gamma needs a sum over groups of rows that are alike in every term.
  int<lower=0> G;                        // 0 for the lognormal
  int<lower=0> n_factors;
  array[n_factors, G] int level;         // places in `effect`; P + 1 is a reference level
  int<lower=0> n_slopes;
  array[n_slopes] int slope;
  matrix[G, n_slopes] covariate;
  vector[G] group_total;
  vector[P] column_total;                // of the design matrix X

  // The lognormal needs only cross-products of X and y, the log CPUE.
  matrix[G ? 0 : P, G ? 0 : P] xx;
  vector[P] xy;
  real yy;

  // Coordinates in which the posterior is close to independent normals, whether the data say much
  // or little about each effect. They come from a maximum-likelihood fit, and change no result.
  vector[P] centre;
  matrix[P, P] axes;
  vector<lower=0>[n_random] information; // what the data say along each random axis
  vector[n_random] estimate;             // where the fit lies along it
  vector<lower=0>[n_random] precision_at_fit;
  real log_spread_at_fit;
}
parameters {
  real log_spread;                       // the CV of the gamma, or the sd of the lognormal
  vector[n_sd] log_sd;
  vector[P] z;
}
transformed parameters {
  vector[P] effect;
  real log_jacobian = 0;
  {
    vector[P] along = z;
    if (n_random > 0) {
      real trust = exp(2 * (log_spread_at_fit - log_spread));
      vector[n_random] variance = inv(trust * information + exp(-2 * log_sd)[sd_of]);
      along[1:n_random] = estimate .* (trust * precision_at_fit .* variance - 1)
                          + sqrt(variance) .* z[1:n_random];
      log_jacobian = 0.5 * sum(log(variance));
    }
    effect = centre + axes * along;
  }
}
model {
  real precision = exp(-2 * log_spread);  // which is the gamma's shape
  target += log_jacobian;
  log_spread ~ normal(-0.5, 1.5);
  effect[n_random + 1:P] ~ normal(0, fixed_sd);
  if (n_random > 0) {
    target += sum(log_sd) - 0.5 * sum(exp(2 * log_sd));  // half-normal(0, 1) on each sd
    target += -sum(log_sd[sd_of]) - 0.5 * dot_self(effect[1:n_random] .* exp(-log_sd)[sd_of]);
  }
  if (G > 0) {
    vector[P + 1] lowered = append_row(-effect, 0);
    vector[G] log_rate = lowered[level[1]];
    for (k in 2:n_factors) {
      log_rate += lowered[level[k]];
    }
    if (n_slopes > 0) {
      log_rate += covariate * lowered[slope];
    }
    target += N * (precision * log(precision) - lgamma(precision))
              - precision * (dot_product(column_total, effect)
                             + dot_product(group_total, exp(log_rate)));
  } else {
    target += -N * log_spread
              - 0.5 * precision * (yy + dot_product(effect, xx * effect - 2 * xy));
  }
}
