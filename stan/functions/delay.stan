// Deriso-Schnute delay-difference dynamics, with biomass and catch as shares of K.
// `brody` is the growth coefficient, and `ratio` the weight a year before recruitment over that at it.

/** The harvest rate taken when `wanted` is asked for: the same up to 0.8, then easing into 0.9. */
real capped(real wanted) {
  real over = fmax(wanted - 0.8, 0);
  return wanted - over + over / fma(10, over, 1);
}

/** The weight of recruits that keeps a biomass of 1 steady at this survival. */
real steady_recruits(real survival, real brody, real ratio) {
  return (1 - survival) * (1 - brody * survival) / (1 - brody * ratio * survival);
}

/** The survival at which recruits of this share of the biomass keep it steady: the inverse. */
real steady_survival(real share, real brody, real ratio) {
  real half = (1 + brody - share * brody * ratio) / 2;
  return (1 - share) / (half + sqrt(square(half) - brody * (1 - share)));
}

/**
 * The least biomass that could outlive the catches from each year on, as survival.stan finds it for the
 * production model. In turn: its log, the sd of that, and how far a deviation is raised for each sd
 * below it. It takes each biomass to produce what it would at equilibrium, which is near enough.
 */
vector delay_threshold(vector taken, real survival, real most, real half_way, real sd,
                       data real brody, data real ratio) {
  int n = rows(taken);
  vector[n] least = rep_vector(taken[n] / 0.8, n);
  real kept = 1.2;
  for (back in 1:n - 1) {
    real needed = least[n - back + 1] + taken[n - back];
    real share = fmin(most / (half_way + needed / kept), 0.9);
    kept = fmax(2 - steady_survival(share, brody, ratio) / survival, 0.5);
    least[n - back] = fmax(needed / kept, taken[n - back] / 0.8);
  }
  vector[n] shares = 0.9 - positive_part(0.9 - most ./ (half_way + least));
  vector[n - 1] persistence = 1 + (taken - shares .* square(least) ./ (half_way + least))[1:n - 1]
                                  ./ least[2:n];
  vector[n - 1] fading = inv(square(0.85 + positive_part(persistence - 0.85)));
  vector[n] variance = square(shares);
  for (back in 1:n - 1) {
    variance[n - back] = fma(fading[n - back], variance[n - back + 1], variance[n - back]);
  }
  vector[n] reach = 0.85 * sqrt(variance);
  return append_row(append_row(log(least), sd * reach), shares ./ reach);
}

/**
 * Biomass in each year, then the weight of each year's recruits, then how far their deviation was raised.
 * Before the first year the stock is in equilibrium at `start`. `z` are the standardised recruitment
 * deviations from the second year on. If `conditioned`, each is first raised near delay_threshold().
 */
vector delay_path(real start, vector taken, vector z, real sd, real M, real h, data int lag,
                  data real brody, data real ratio, data int conditioned) {
  int n = rows(taken);
  vector[3 * n] path = rep_vector(0, 3 * n);
  real survival = exp(-M);
  real most = 4 * h * steady_recruits(survival, brody, ratio) / (5 * h - 1);
  real half_way = (1 - h) / (5 * h - 1);
  vector[n - 1] scale = most * exp(sd * z - 0.5 * square(sd));
  vector[conditioned * 3 * n] threshold;
  if (conditioned) {
    vector[n] some = taken + 1e-6;
    threshold = delay_threshold(some, survival, most, half_way, sd, brody, ratio);
  }
  real share = fmin(most / (half_way + start), 0.9);
  real now = start;
  // What today's animals weighed a year ago.
  real before = start * (steady_survival(share, brody, ratio) + ratio * share);
  path[1] = start;
  path[n + 1] = share * start;
  for (t in 2:n) {
    real parents = path[max(t - lag, 1)];
    real spawned = parents / (half_way + parents);
    real wanted = taken[t - 1] / now;
    real left = survival - survival * capped(wanted);
    real older = left * fma(brody, now - before, now);
    real recruits = scale[t - 1] * spawned;
    if (conditioned) {
      real shortfall = (threshold[t] - log(fma(most, spawned, older))) / threshold[n + t];
      real rise = threshold[2 * n + t] * log1p_exp(shortfall);
      recruits *= exp(sd * rise);
      path[2 * n + t] = rise;
    }
    before = fma(left, now, ratio * recruits);
    now = older + recruits;
    path[t] = now;
    path[n + t] = recruits;
  }
  return path;
}
