// Changes of the parameters' coordinates that straighten curved ridges, each with its log Jacobian.

/** A ridge whose curve and width were learnt from draws: see farm/inference/ridge.py. */
vector learnt_ridge(vector straight, data vector place_weights, data vector line, data vector curve,
                    data real narrowing) {
  vector[rows(straight)] u = straight;
  vector[rows(u) + 1] extended = append_row(u, 1);
  real place = dot_product(place_weights, extended);
  real hyperbola = sqrt(1 + square(place));
  real sigmoid = place / hyperbola;
  u[1] += curve[1] * hyperbola + curve[2] * sigmoid
          + (u[1] - dot_product(line, extended)) * expm1(narrowing * sigmoid);
  return u;
}

real learnt_ridge_log_det(vector straight, data vector place_weights, data real narrowing) {
  real place = dot_product(place_weights, append_row(straight, 1));
  return narrowing * (place / sqrt(1 + square(place)));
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
