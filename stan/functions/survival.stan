// Where data are weak or absent, the main thing known is that the stock outlived its catch. To
// non-centred states that knowledge is a cliff. So each state is raised as it nears the least biomass
// that could last to the end, much as the process is when it is conditioned on survival.

/**
 * For each year, the depletion from which the median path just reaches `least` in the last year. And
 * then the variance of that threshold from the errors to come, as a multiple of one error's.
 */
vector survival_threshold(vector taken, data real least, real r, real m, data int form,
                          data real impaired) {
  int n = rows(taken);
  vector[2 * n] found = append_row(rep_vector(least, n), rep_vector(1, n));
  real power = m - 1;
  real coefficient = growth_coefficient(r, m, form);
  real next = least;
  real kept = 1 + r;
  real variance = 1;
  for (back in 1:n - 1) {
    real needed = next + taken[n - back];
    real guess = needed / kept;
    kept = fmax(grown(log(guess), guess, coefficient, power, form, impaired), 0.5);
    real P = needed / kept;
    real persistence = (1 + (form == 3 ? 2 : m) * (kept - 1) - r) * P / next;
    variance = 1 + variance / square(fmax(persistence, 0.85));
    found[n - back] = P;
    found[2 * n - back] = variance;
    next = P;
  }
  return found;
}

/**
 * The log depletion of each year after `log_last`. It is as in log_medians(), but each log median is
 * raised near the threshold, and each state is squeezed where that is sharp. The log Jacobian of the
 * squeeze comes last. `taken` starts in the year of `log_last`, and `slope` and `intercept` after it.
 */
vector surviving_states(real log_last, vector slope, vector intercept, vector taken, real sd,
                        data real least, real r, real m, data int form, data real impaired) {
  int n = rows(slope);
  vector[n] later = taken[2:n + 1];
  vector[2 * n] found = survival_threshold(later, least, r, m, form, impaired);
  vector[n] threshold = log(found[1:n]);
  vector[n] variance = found[n + 1:2 * n];
  vector[n] reach = 0.85 * sd * sqrt(variance);
  vector[n] rise = square(sd) ./ reach;
  vector[n] width = sd * variance;
  vector[n] squeeze = 0.95 ./ square(variance);
  vector[n] push = squeeze .* width;
  vector[n] path;
  vector[n] below;
  real power = m - 1;
  real coefficient = growth_coefficient(r, m, form);
  real log_P = log_last;
  for (t in 1:n) {
    real P = exp(log_P);
    real kept = grown(log_P, P, coefficient, power, form, impaired);
    real log_median = log(fmax(P * kept - taken[t], 0.001));
    real raised = fma(rise[t], log1p_exp((threshold[t] - log_median) / reach[t]), log_median);
    real state = fma(slope[t], raised, intercept[t]);
    below[t] = (threshold[t] - state) / width[t];
    log_P = fma(push[t], log1p_exp(below[t]), state);
    path[t] = log_P;
  }
  return append_row(path, sum(log1m(squeeze .* inv_logit(below))));
}
