// The two-sex age and length model of Johnston and Butterworth (2013). Sex s is 1 for males and 2 for
// females, row a is age a - 1, and lengths are in mm. B is female spawning biomass, and F the fishing
// proportion. A series is of kind 1 (the fishery), 2 (a survey before the season) or 3 (one after it).
// To give a parameter another prior, replace its line under "Priors".
functions {
  // The numbers at age that one recruit a year keeps up, at a steady survival. The last is a plus group.
  vector per_recruit(vector survival) {
    int A = rows(survival);
    vector[A] alive = exp(cumulative_sum(log(survival))) ./ survival;
    alive[A] = alive[A] / (1 - survival[A]);
    return alive;
  }
  // A logistic rise times an exponential decline, with a peak of 1.
  vector selectivity(vector len, real length50, real slope, real decline) {
    vector[rows(len)] curve = exp(-decline * len) .* inv_logit(slope * (len - length50));
    return curve / max(curve);
  }
  // The fishing proportion that is taken: as wanted up to 0.9 of the cap, and then easing into it.
  real capped(real wanted, real cap) {
    real over = fmax(wanted - 0.9 * cap, 0);
    return wanted - square(over) / (over + 0.1 * cap);
  }
  // Yield and B under a steady F. `dying` and `landed` are by sex and age, for one animal at F = 1.
  vector equilibrium(real F, vector survival, array[] vector dying, array[] vector landed,
                     vector fecundity, real K, real R0, real h) {
    vector[rows(survival)] males = per_recruit(survival .* (1 - F * dying[1]));
    vector[rows(survival)] females = per_recruit(survival .* (1 - F * dying[2]));
    real each = dot_product(females, fecundity);
    real R = (4 * h * R0 - K * (1 - h) / each) / (5 * h - 1);
    return R * [F * (dot_product(males, landed[1]) + dot_product(females, landed[2])), each]';
  }
  // The prior of an sd whose square is inverse gamma, with a soft bound at `most`.
  real root_inv_gamma_lpdf(real x, real shape, real scale, real most) {
    return inv_gamma_lpdf(square(x) | shape, scale) + log(2 * x) - 500 * square(log(fmax(x / most, 1)));
  }
}
data {
  int<lower=2> T, A, L;                            // years, ages and length classes
  real<lower=0> class_width;
  array[2] real linf, k, t0, length_cv;            // von Bertalanffy growth
  array[2] real weight_a, weight_b;                // weight is a length^b
  vector[A] mature_by_age;                         // of females: the two shares are multiplied
  vector[L] mature_by_length;
  vector[A] M_pattern;                             // multiplies M at each age
  real<lower=0> initial_fishing;
  int<lower=0, upper=T - 1> D;                     // years with a recruitment deviation
  int<lower=2> first_deviation;
  real<lower=-1, upper=1> rho;                     // the deviations' autocorrelation
  int<lower=0, upper=1> sum_to_zero;
  vector<lower=0>[T] C;                            // catch
  vector<lower=0>[T] minimum_size;
  real<lower=0, upper=1> discard_mortality, max_fishing;
  real<lower=0> large_male_length, large_male_factor;
  int<lower=1, upper=2> G;                         // gears: the fishery's, and then the survey's
  int<lower=1> P;                                  // periods of the fishery's selectivity
  array[T] int<lower=1, upper=P> period;
  int<lower=0> I;                                  // indices
  array[I] int<lower=1, upper=2 * G - 1> index_kind;
  matrix[T, I] index;                              // negative where there is no observation
  int<lower=0, upper=1> with_se;
  matrix[with_se * T, I] index_se;                 // on the log scale
  real<lower=0> fixed_obs_sd;
  int<lower=0> n_bin, n_sample;                    // length samples
  vector[n_bin] bin_edge;                          // lower edges; the outer bins are open-ended
  array[n_sample] int<lower=1, upper=T> sample_year;
  array[n_sample] int<lower=1, upper=2 * G - 1> sample_kind;
  array[n_sample] matrix<lower=0>[2, n_bin] sample_count;
  vector<lower=0>[3] composition_weight;           // by kind
  vector[T] discard_percent;                       // negative where there is no observation
  real<lower=0> discard_log_sd;
  int<lower=0, upper=T> F_year;                    // of a prior on F, or 0
  real<lower=0> F_median, F_log_sd, K_median, K_log_sd, depletion_median, depletion_log_sd;
  real<lower=0> M_median, M_log_sd, steepness_mean, steepness_sd;
  real<lower=0> recruitment_sd_median, recruitment_sd_log_sd;
  real<lower=0> length50_median, length50_log_sd, slope_median, slope_log_sd;
  real<lower=0> decline_median, decline_log_sd, female_scale_median, female_scale_log_sd;
}
transformed data {
  vector[L] len, male_step;                        // len is the middle of each class
  array[2] vector[L] w;
  array[2] matrix[A, L] Q;                         // the age-length key: normal, and cut at 3 sds
  array[T] vector[L] legal;
  matrix[n_bin, L] in_bin;
  for (l in 1:L) {
    len[l] = (l - 0.5) * class_width;
    male_step[l] = 1 - (1 - large_male_factor) * fmin(fmax(l - large_male_length / class_width, 0), 1);
    for (t in 1:T) legal[t, l] = fmin(fmax(l - minimum_size[t] / class_width, 0), 1);
    for (b in 1:n_bin) in_bin[b, l] = b == 1 || len[l] >= bin_edge[b];
    for (b in 2:n_bin) in_bin[b - 1, l] -= in_bin[b, l];
    for (s in 1:2) w[s, l] = weight_a[s] * len[l] ^ weight_b[s];
  }
  for (s in 1:2) for (a in 1:A) {
    real mu = fmax(linf[s] * (1 - exp(-k[s] * (a - 1 - t0[s]))), 1e-9);
    real below = Phi(-3);
    for (l in 1:L) {
      real up_to = Phi(l == L ? 3 : fmin(fmax((l * class_width / mu - 1) / length_cv[s], -3), 3));
      Q[s, a, l] = (up_to - below) / (Phi(3) - Phi(-3));
      below = up_to;
    }
  }
  vector[A] fecundity = mature_by_age .* (Q[2] * (mature_by_length .* w[2]));
  fecundity[1] = 0;
}
parameters {
  real<lower=0> K;                                 // unfished B
  real<lower=0> initial_depletion, M, recruitment_sd;
  real<lower=0.2, upper=1> steepness;
  array[G, 2] real<lower=0> length50, slope;       // by gear and sex
  array[P + G - 1, 2] real<lower=0> decline;       // by period, and then the survey's
  array[G] real<lower=0> female_scale;
  vector<lower=0>[I] q, extra_obs_sd;
  vector[D - sum_to_zero] free_deviation;
}
transformed parameters {
  vector[D] deviation = append_row(free_deviation, rep_vector(-sum(free_deviation), sum_to_zero));
  vector[A] survival = exp(-M * M_pattern);
  real R0 = K / dot_product(per_recruit(survival), fecundity);
  real cap = max_fishing / fmax(1, female_scale[1]);
  array[P + G - 1, 2] vector[L] S;                 // selectivity, ordered as `decline` is
  for (i in 1:P + G - 1) {
    int g = i <= P ? 1 : 2;
    S[i, 1] = male_step .* selectivity(len, length50[g, 1], slope[g, 1], decline[i, 1]);
    S[i, 2] = female_scale[g] * selectivity(len, length50[g, 2], slope[g, 2], decline[i, 2]);
  }
  vector[T] B, F, exploitable, undersized;
  matrix[T, I] index_fit, index_sd;
  array[n_sample] matrix[2, n_bin] sample_fit;     // in numbers
  {
    vector[A] start = per_recruit(survival * exp(-initial_fishing));
    array[2] vector[A] N = rep_array(start * initial_depletion * K / dot_product(start, fecundity), 2);
    for (t in 1:T) {
      B[t] = dot_product(N[2], fecundity);
      if (t > 1) {
        int d = t + 1 - first_deviation;
        real R = 4 * steepness * R0 * B[t] / (K * (1 - steepness) + B[t] * (5 * steepness - 1));
        if (d >= 1 && d <= D) R *= exp(deviation[d] - square(recruitment_sd) / 2);
        for (s in 1:2) N[s, 1] = R;
      }
      // What F = 1 would haul at mid-year, by length, sets the F that lands the catch.
      array[2] vector[L] hauled;
      for (s in 1:2) hauled[s] = ((N[s] .* sqrt(survival))' * Q[s])' .* S[period[t], s];
      exploitable[t] = dot_product(legal[t], w[1] .* hauled[1] + w[2] .* hauled[2]);
      undersized[t] = dot_product(1 - legal[t], w[1] .* hauled[1] + w[2] .* hauled[2]);
      F[t] = capped(C[t] / exploitable[t], cap);
      vector[3] followed = rep_vector(0, 3);       // the biomass that each kind of index follows
      for (s in 1:2) {
        vector[L] killed = F[t] * S[period[t], s] .* (legal[t] + discard_mortality * (1 - legal[t]));
        array[2 * G - 1] vector[L] seen;           // numbers by kind and length
        seen[1] = hauled[s] .* legal[t];
        followed[1] += dot_product(w[s], seen[1] .* (1 - F[t] * S[period[t], s] / 2));
        if (G == 2) {
          seen[2] = (N[s]' * Q[s])' .* S[P + 1, s];
          seen[3] = ((N[s] .* survival)' * Q[s])' .* (1 - killed) .* S[P + 1, s];
          for (kind in 2:3) followed[kind] += dot_product(w[s], seen[kind]);
        }
        for (n in 1:n_sample) if (sample_year[n] == t) sample_fit[n, s] = (in_bin * seen[sample_kind[n]])';
        vector[A] left = N[s] .* survival .* (1 - Q[s] * killed);
        N[s] = append_row(0, left[1:A - 1]);
        N[s, A] += left[A];
      }
      for (i in 1:I) {
        index_fit[t, i] = q[i] * followed[index_kind[i]];
        index_sd[t, i] = sqrt((with_se ? square(index_se[t, i]) : 0) + square(fixed_obs_sd)
                              + square(extra_obs_sd[i]));
      }
    }
  }
}
model {
  // Priors.
  K ~ lognormal(log(K_median), K_log_sd);
  initial_depletion ~ lognormal(log(depletion_median), depletion_log_sd);
  M ~ lognormal(log(M_median), M_log_sd);
  steepness ~ normal(steepness_mean, steepness_sd);
  recruitment_sd ~ lognormal(log(recruitment_sd_median), recruitment_sd_log_sd);
  for (g in 1:G) length50[g] ~ lognormal(log(length50_median), length50_log_sd);
  for (g in 1:G) slope[g] ~ lognormal(log(slope_median), slope_log_sd);
  for (i in 1:P + G - 1) decline[i] ~ lognormal(log(decline_median), decline_log_sd);
  female_scale ~ lognormal(log(female_scale_median), female_scale_log_sd);
  for (i in 1:I) extra_obs_sd[i] ~ root_inv_gamma(0.001, 0.001, 1);
  for (i in 1:I) target += -log(q[i]);             // flat on log q
  if (F_year > 0) target += normal_lpdf(log(F[F_year]) | log(F_median), F_log_sd);

  // The process: a stationary AR(1) series, given its zero sum if it has one.
  if (D > 0) deviation[1] ~ normal(0, recruitment_sd);
  for (d in 2:D) deviation[d] ~ normal(rho * deviation[d - 1], recruitment_sd * sqrt(1 - square(rho)));
  if (sum_to_zero) target += log(recruitment_sd);
  // A penalty on catch that the cap leaves untaken.
  for (t in 1:T) if (C[t] > 0) target += -50 * square(log(C[t] / (F[t] * exploitable[t])));

  // The observations.
  for (i in 1:I) for (t in 1:T) if (index[t, i] > 0) {
    index[t, i] ~ lognormal(log(index_fit[t, i]), index_sd[t, i]);
  }
  for (t in 1:T) if (discard_percent[t] > 0) {
    real expected = 100 * undersized[t] / (undersized[t] + exploitable[t]);
    discard_percent[t] ~ lognormal(log(expected), discard_log_sd);
  }
  // The log of an observed share p has the variance sd^2 / p. Each kind's sd is integrated out.
  for (kind in 1:3) {
    real squares = 0;
    int cells = 0;
    for (n in 1:n_sample) if (sample_kind[n] == kind) {
      real total = sum(sample_fit[n]);
      for (s in 1:2) for (b in 1:n_bin) if (sample_count[n, s, b] > 0) {
        real p = sample_count[n, s, b] / sum(sample_count[n]);
        squares += p * square(log(p) - log(sample_fit[n, s, b] / total));
        cells += 1;
      }
    }
    if (cells > 0) target += -composition_weight[kind] * cells / 2 * log(squares / cells + 1e-8);
  }
}
generated quantities {
  // The F with the most yield at equilibrium, under the last year's gear. Two sexes can give two
  // peaks, so a coarse grid picks one, and bisection then finds its top.
  real Fmsy = 0, MSY = 0, Bmsy;
  {
    array[2] vector[A] dying, landed;
    for (s in 1:2) {
      dying[s] = Q[s] * (S[period[T], s] .* (legal[T] + discard_mortality * (1 - legal[T])));
      landed[s] = sqrt(survival) .* (Q[s] * (S[period[T], s] .* legal[T] .* w[s]));
    }
    for (n in 1:8) {
      real yield = equilibrium(n * cap / 8, survival, dying, landed, fecundity, K, R0, steepness)[1];
      Fmsy = yield > MSY ? n * cap / 8 : Fmsy;
      MSY = fmax(yield, MSY);
    }
    for (n in 4:26) {
      vector[2] here = equilibrium(Fmsy, survival, dying, landed, fecundity, K, R0, steepness);
      vector[2] above = equilibrium(Fmsy + 1e-7, survival, dying, landed, fecundity, K, R0, steepness);
      MSY = here[1];
      Bmsy = here[2];
      Fmsy = fmin(Fmsy + (above[1] > here[1] ? cap : -cap) / 2 ^ n, cap);
    }
  }
  vector[T] B_Bmsy = B / Bmsy;
  vector[T] F_Fmsy = F / Fmsy;
}
