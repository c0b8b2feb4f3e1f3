// What escapes the catch grows along a Beverton-Holt curve. P is biomass over K.
data {
  int<lower=2> T;
  int<lower=1> I;
  vector<lower=0>[T] C;
  matrix[T, I] index;                  // negative where there is no observation
  vector[2] K_prior;                   // a median and a log sd
  vector[2] r_prior;
  real<lower=0> process_sd;
  matrix[T, I] obs_sd;
}
parameters {
  real<lower=0> K;
  real<lower=0> r;
  vector<lower=0>[I] q;
  vector<lower=C / K>[T] P;            // the biomass exceeds the catch
}
model {
  vector[T - 1] escaped = P[1:T - 1] - C[1:T - 1] / K;
  K ~ lognormal(log(K_prior[1]), K_prior[2]);
  r ~ lognormal(log(r_prior[1]), r_prior[2]);
  P[1] ~ lognormal(0, process_sd);
  P[2:T] ~ lognormal(log((1 + r) * escaped ./ (1 + r * escaped)), process_sd);
  for (i in 1:I) for (t in 1:T) if (index[t, i] > 0) {
    index[t, i] ~ lognormal(log(q[i] * K * P[t]), obs_sd[t, i]);
  }
}
generated quantities {
  real Fmsy = 1 - 1 / sqrt(1 + r);
  real Bmsy = K / (2 - Fmsy);
  real MSY = Fmsy * Bmsy;
  vector[T] B_Bmsy = K * P / Bmsy;
  vector[T] F_Fmsy = C ./ (K * P) / Fmsy;
}
