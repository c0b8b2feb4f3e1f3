// Priors arrive as data (prior_data.stan), so that one program serves a whole grid.
//
// A row of logged_prior is (centre, precision, tilt, wall, ease, edge, bounded). With y the log of
// the parameter, its log density is
//     -precision (y - centre)^2 / 2 + tilt y - wall exp(-2 y)
// which covers the lognormal, the flat prior and the inverse gamma on a variance. If `bounded`,
// there is a soft bound at y = edge.
//
// A row of boxed_prior is (lower, width, alpha, beta, mean, inverse sd): a beta stretched over the
// bounds, times a normal. That covers the uniform, the beta and the truncated normal.

/** The log density of logged parameters at their logs `y`, up to a constant. */
real logged_density(vector y, data matrix prior) {
  vector[rows(y)] past = y - prior[:, 6];
  vector[rows(y)] over = past + abs(past);
  return dot_product(y, prior[:, 3] + prior[:, 1] .* prior[:, 2] - (0.5 * prior[:, 2]) .* y)
         - dot_product(prior[:, 4], exp(-2 * y)) - dot_product(125 * prior[:, 7], square(over));
}

/** The log density of boxed parameters' logits, Jacobian included, up to a constant. */
real boxed_density(vector logits, vector share, vector value, data matrix prior) {
  return dot_product(prior[:, 3] + prior[:, 4], log(share)) - dot_product(prior[:, 4], logits)
         - 0.5 * dot_self(prior[:, 6] .* (value - prior[:, 5]));
}
