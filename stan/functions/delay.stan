// Deriso-Schnute delay-difference dynamics, with biomass and catch as shares of K.
// `brody` is the growth coefficient, and `ratio` the weight a year before recruitment over that at it.

/** The harvest rate taken when `wanted` is asked for: the same up to 0.8, then easing into 0.9. */
real capped(real wanted) {
  real over = fmax(wanted - 0.8, 0);
  return wanted - over + over / (1 + 10 * over);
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
 * Biomass in each year, and then the weight of each year's recruits. Before the first year the
 * stock is in equilibrium at `start`. `luck` multiplies recruitment from the second year on.
 */
vector delay_path(real start, vector taken, vector luck, real M, real h, data int lag,
                  data real brody, data real ratio) {
  int n = rows(taken);
  vector[2 * n] path;
  real survival = exp(-M);
  real most = 4 * h * steady_recruits(survival, brody, ratio) / (5 * h - 1);
  real half_way = (1 - h) / (5 * h - 1);
  vector[n - 1] scale = most * luck;
  real share = fmin(most / (half_way + start), 0.9);
  real now = start;
  // What today's animals weighed a year ago.
  real before = start * (steady_survival(share, brody, ratio) + ratio * share);
  path[1] = start;
  path[n + 1] = share * start;
  for (t in 1:n - 1) {
    real parents = path[max(t + 1 - lag, 1)];
    real recruits = scale[t] * parents / (half_way + parents);
    real left = survival - survival * capped(taken[t] / now);
    real next = left * (now + brody * (now - before)) + recruits;
    before = left * now + ratio * recruits;
    now = next;
    path[t + 1] = now;
    path[n + t + 1] = recruits;
  }
  return path;
}
