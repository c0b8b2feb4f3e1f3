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

/**
 * The logs of parameters without hard bounds. Past its edge, a coordinate moves its parameter at
 * 1 - 2 ease of the usual speed, so that the sampler meets a soft bound as a slope and not as a wall.
 */
vector logged_lp(vector coordinate, data matrix prior, data int with_prior) {
  int n = rows(coordinate);
  vector[n] past_edge = coordinate - prior[:, 6];
  vector[n] rounded = sqrt(square(past_edge) + 0.01);
  vector[n] slowed = prior[:, 5] .* (past_edge + rounded);
  vector[n] y = coordinate - slowed;
  if (with_prior) {
    target += dot_product(y, prior[:, 3] + prior[:, 1] .* prior[:, 2] - (0.5 * prior[:, 2]) .* y)
              - dot_product(prior[:, 4], exp(prior[:, 8] .* y))
              + soft_bound(prior[:, 7] .* (y - prior[:, 6])) + sum(log1m(slowed ./ rounded));
  }
  return y;
}

/** The logs of parameters between two bounds, from the logits of their places there. */
vector boxed_lp(vector logits, data matrix prior, data int with_prior) {
  vector[rows(logits)] share = inv_logit(logits);
  vector[rows(logits)] value = prior[:, 1] + prior[:, 2] .* share;
  if (with_prior) {
    target += dot_product(prior[:, 3] + prior[:, 4], log(share)) - dot_product(prior[:, 4], logits)
              - 0.5 * dot_self(prior[:, 6] .* (value - prior[:, 5]));
  }
  return log(value);
}

/** The log of every parameter, from the coordinates `u`. `with_prior` adds priors and Jacobians. */
vector log_parameters_lp(vector u, data int with_prior, data array[] int logged,
                         data matrix logged_prior, data array[] int boxed, data matrix boxed_prior,
                         data vector log_fixed, data array[] int place) {
  vector[size(logged)] logs;
  vector[size(boxed)] boxed_logs;
  if (size(logged) > 0) {
    logs = logged_lp(size(boxed) ? u[logged] : u, logged_prior, with_prior);
  }
  if (size(boxed) > 0) {
    boxed_logs = boxed_lp(u[boxed], boxed_prior, with_prior);
  }
  return append_row(size(boxed) ? append_row(logs, boxed_logs) : logs, log_fixed)[place];
}
