// Priors arrive as data (data/priors.stan), so that one program serves a whole grid.
//
// A row of logged_prior is (centre, precision, tilt, scale, ease, edge, bounded, power). With y the
// log of the parameter, its log density is
//     -precision (y - centre)^2 / 2 + tilt y - scale exp(power y)
// which covers the lognormal, the flat prior and both inverse gammas. If `bounded`, there is a soft
// bound at y = edge.
//
// A row of boxed_prior is (lower, width, alpha, beta, mean, inverse sd): a beta stretched over the
// bounds, times a normal. That covers the uniform, the beta and the truncated normal.

/** Each coordinate's distance from its edge, with the corner rounded. */
vector from_edge(vector coordinate, data matrix prior) {
  return sqrt(square(coordinate - prior[:, 6]) + 0.01);
}

/**
 * What is taken from each coordinate to give the log of a parameter without hard bounds. Past its edge,
 * a coordinate moves its parameter at 1 - 2 ease of the usual speed, so that the sampler meets a soft
 * bound as a slope and not as a wall.
 */
vector slowing(vector coordinate, vector distance, data matrix prior) {
  return prior[:, 5] .* (coordinate - prior[:, 6] + distance);
}

/** Parameters between two bounds, from the logits of their places there. */
vector boxed_values(vector logits, data matrix prior) {
  return prior[:, 1] + prior[:, 2] .* inv_logit(logits);
}

/** The log of every parameter, from the coordinates `u`. */
vector log_parameters(vector u, data array[] int logged, data matrix logged_prior,
                      data array[] int boxed, data matrix boxed_prior, data vector log_fixed,
                      data array[] int place) {
  vector[size(logged)] logs;
  vector[size(boxed)] boxed_logs;
  if (size(logged) > 0) {
    vector[size(logged)] coordinate = size(boxed) ? u[logged] : u;
    logs = coordinate - slowing(coordinate, from_edge(coordinate, logged_prior), logged_prior);
  }
  if (size(boxed) > 0) {
    boxed_logs = log(boxed_values(u[boxed], boxed_prior));
  }
  return append_row(size(boxed) ? append_row(logs, boxed_logs) : logs, log_fixed)[place];
}

/** The log prior density of the coordinates of parameters without hard bounds. */
real logged_log_prior(vector coordinate, data matrix prior) {
  vector[rows(coordinate)] distance = from_edge(coordinate, prior);
  vector[rows(coordinate)] slowed = slowing(coordinate, distance, prior);
  vector[rows(coordinate)] y = coordinate - slowed;
  return dot_product(y, prior[:, 3] + prior[:, 1] .* prior[:, 2] - (0.5 * prior[:, 2]) .* y)
         - dot_product(prior[:, 4], exp(prior[:, 8] .* y))
         + soft_bound(prior[:, 7] .* (y - prior[:, 6]))
         + sum(log1m(slowed ./ distance));
}

/** The log prior density of the logits of parameters between two bounds. */
real boxed_log_prior(vector logits, data matrix prior) {
  return dot_product(prior[:, 3] + prior[:, 4], log(inv_logit(logits))) - dot_product(prior[:, 4], logits)
         - 0.5 * dot_self(prior[:, 6] .* (boxed_values(logits, prior) - prior[:, 5]));
}

/** The log prior density of the coordinates `u`: the priors, and the Jacobian of log_parameters(). */
real log_prior(vector u, data array[] int logged, data matrix logged_prior, data array[] int boxed,
               data matrix boxed_prior) {
  real total = 0;
  if (size(logged) > 0) {
    total = logged_log_prior(size(boxed) ? u[logged] : u, logged_prior);
  }
  if (size(boxed) > 0) {
    total += boxed_log_prior(u[boxed], boxed_prior);
  }
  return total;
}
