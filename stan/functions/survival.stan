// Where data are weak or absent, the main thing known is that the stock outlived its catch. To
// non-centred states that knowledge is a cliff. So each state is lifted as it nears the least biomass
// that could last to the end, much as the process is when it is conditioned on survival.

/**
 * For each year, the depletion from which the median path just reaches `least` in the last year. And
 * then how blurred that threshold is by the errors to come, as a multiple of one error's variance.
 */
vector threshold(vector taken, data real least, real r, real m, int form, data real impaired) {
  int n = rows(taken);
  vector[2 * n] found = append_row(rep_vector(least, n), rep_vector(1, n));
  real power = m - 1;
  real slope = growth_slope(r, m, form);
  real next = least;
  real kept = 1 + r;
  real blur = 1;
  for (back in 1:n - 1) {
    real needed = next + taken[n - back];
    real guess = needed / kept;
    kept = fmax(grown(log(guess), guess, slope, power, form, impaired), 0.5);
    real P = needed / kept;
    real persistence = (1 + m * (kept - 1) - r) * P / next;
    blur = 1 + blur / square(fmax(persistence, 0.85));
    found[n - back] = P;
    found[2 * n - back] = blur;
    next = P;
  }
  return found;
}

/**
 * walk() with each log median lifted, and each state squeezed where the threshold is sharp. It gives the
 * log depletion of each year after `log_last`, and then the squeeze's log Jacobian.
 * `taken` starts in that year, and `lean` and `shift` after it.
 */
vector lifted_walk(real log_last, vector lean, vector shift, vector taken, real sd, data real least,
                   real r, real m, int form, data real impaired) {
  int n = rows(lean);
  vector[n] later = taken[2:n + 1];
  vector[2 * n] found = threshold(later, least, r, m, form, impaired);
  vector[n] edge = log(found[1:n]);
  vector[n] blur = found[n + 1:2 * n];
  vector[n] reach = 0.85 * sd * sqrt(blur);
  vector[n] lift = square(sd) ./ reach;
  vector[n] width = sd * blur;
  vector[n] squeeze = 0.95 ./ square(blur);
  vector[n] push = squeeze .* width;
  vector[n] path;
  vector[n] below;
  real power = m - 1;
  real slope = growth_slope(r, m, form);
  real log_P = log_last;
  for (t in 1:n) {
    real P = exp(log_P);
    real log_median = log(fmax(P * grown(log_P, P, slope, power, form, impaired) - taken[t], 0.001));
    real lifted = fma(lift[t], log1p_exp((edge[t] - log_median) / reach[t]), log_median);
    real state = fma(lean[t], lifted, shift[t]);
    below[t] = (edge[t] - state) / width[t];
    log_P = fma(push[t], log1p_exp(below[t]), state);
    path[t] = log_P;
  }
  return append_row(path, sum(log1m(squeeze .* inv_logit(below))));
}
