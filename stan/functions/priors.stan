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

/**
 * The logs of logged parameters. Past its edge, a coordinate moves its parameter at 1 - 2 ease of
 * the usual speed, so that the sampler meets a soft bound as a slope and not as a wall.
 */
vector logged_values(vector u, data matrix prior) {
  vector[rows(u)] past = u - prior[:, 6];
  return u - prior[:, 5] .* (past + sqrt(square(past) + 0.01));
}

/** The log density of those coordinates, Jacobian included, up to a constant. */
real logged_density(vector u, data matrix prior) {
  vector[rows(u)] past = u - prior[:, 6];
  vector[rows(u)] y = logged_values(u, prior);
  return dot_product(prior[:, 3], y) - 0.5 * dot_product(prior[:, 2], square(y - prior[:, 1]))
         - dot_product(prior[:, 4], exp(-2 * y)) + soft_bound(prior[:, 7] .* (y - prior[:, 6]))
         + sum(log(1 - prior[:, 5] .* (1 + past ./ sqrt(square(past) + 0.01))));
}

/** The values of boxed parameters. */
vector boxed_values(vector u, data matrix prior) {
  return prior[:, 1] + prior[:, 2] .* inv_logit(u);
}

/** The log density of those coordinates, Jacobian included, up to a constant. */
real boxed_density(vector u, data matrix prior) {
  return dot_product(prior[:, 3] + prior[:, 4], log(inv_logit(u))) - dot_product(prior[:, 4], u)
         - 0.5 * dot_self(prior[:, 6] .* (boxed_values(u, prior) - prior[:, 5]));
}
