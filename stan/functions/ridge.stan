// Changes of the parameters' coordinates that straighten curved ridges. Each adds its Jacobian.

/** A ridge whose curve and width were learnt from draws: see farm/inference/ridge.py. */
vector learnt_ridge_lp(vector straight, data vector place_weights, data vector line,
                       data vector curve, data real narrowing) {
  vector[rows(straight)] u = straight;
  vector[rows(u) + 1] extended = append_row(u, 1);
  real place = dot_product(place_weights, extended);
  real hyperbola = sqrt(1 + square(place));
  real sigmoid = place / hyperbola;
  u[1] += curve[1] * hyperbola + curve[2] * sigmoid
          + (u[1] - dot_product(line, extended)) * expm1(narrowing * sigmoid);
  target += narrowing * sigmoid;
  return u;
}

/**
 * The ridge along which weak data let MSY run high. At equilibrium, log depletion falls in proportion
 * to the harvest rate over r, so log K moves by `of_K` with that ratio. `weights` pick out its log,
 * and `step` raises that by 1. Past exp(-linear_from) times the mode's, the ratio moves linearly.
 */
vector harvest_ridge_lp(vector u, data vector weights, data real at_mode, data real linear_from,
                        data vector of_K, data vector step) {
  real along = dot_product(weights, u) - (at_mode - linear_from);
  real ratio = log1p_exp(along);
  real slowed = log(ratio) - along;
  real unit = log1p_exp(linear_from);
  target += -ratio - slowed;
  return u + of_K * (ratio / unit - 1) + step * (slowed - (log(unit) - linear_from));
}
