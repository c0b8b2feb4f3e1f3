// Changes of the parameters' coordinates that straighten curved ridges, each with its log Jacobian.

/** A ridge whose curve and width were learnt from draws: see farm/inference/ridge.py. */
vector learnt_ridge(vector straight, data matrix place_weights, data vector line, data vector curve,
                    data vector narrowing) {
  vector[rows(straight)] u = straight;
  vector[rows(u) + 1] extended = append_row(u, 1);
  vector[rows(narrowing)] places = place_weights * extended;
  vector[rows(narrowing)] hyperbolas = sqrt(1 + square(places));
  vector[rows(narrowing)] steps = places ./ hyperbolas;
  u[1] += dot_product(curve, append_row(hyperbolas, steps))
          + (u[1] - dot_product(line, extended)) * expm1(dot_product(narrowing, steps));
  return u;
}

real learnt_ridge_log_det(vector straight, data matrix place_weights, data vector narrowing) {
  vector[rows(narrowing)] places = place_weights * append_row(straight, 1);
  return dot_product(narrowing, places ./ sqrt(1 + square(places)));
}

/**
 * The ridge along which weak data let MSY run high. At equilibrium, log depletion falls in proportion
 * to the harvest rate over r, so log K moves by `of_K` with that ratio. `along` is its log, plus
 * `linear_from` less the mode's, and `step` raises that by 1. Past 0, the ratio moves linearly.
 */
vector harvest_ridge(vector u, real along, data real linear_from, data vector of_K, data vector step) {
  real ratio = log1p_exp(along);
  real slowed = log(ratio) - along;
  real unit = log1p_exp(linear_from);
  return u + of_K * (ratio / unit - 1) + step * (slowed - (log(unit) - linear_from));
}

real harvest_ridge_log_det(real along) {
  real ratio = log1p_exp(along);
  return -ratio - (log(ratio) - along);
}

/**
 * How far the log of a parameter between bounds lies from a straight line in its logit. `given` is its
 * lower bound and width, and the line's intercept and slope. Moving others by this has a Jacobian of 1.
 */
real bend(real place, data row_vector given) {
  return log(given[1] + given[2] * inv_logit(place)) - given[3] - given[4] * place;
}
