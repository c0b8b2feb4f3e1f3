// Transformed parameters block: from the coordinates `u` to `log_parameter`, adding to `lp`.
{
  vector[n_logged] logs;
  vector[n_boxed] boxed_logs;
  if (n_logged > 0) {
    // Past its edge, a coordinate moves its parameter at 1 - 2 ease of the usual speed, so that the
    // sampler meets a soft bound as a slope and not as a wall.
    vector[n_logged] coordinate = n_boxed ? u[logged_coordinate] : u;
    vector[n_logged] past_edge = coordinate - logged_prior[:, 6];
    vector[n_logged] rounded = sqrt(square(past_edge) + 0.01);
    vector[n_logged] slowed = logged_prior[:, 5] .* (past_edge + rounded);
    logs = coordinate - slowed;
    lp += logged_density(logs, logged_prior) + sum(log1m(slowed ./ rounded));
  }
  if (n_boxed > 0) {
    vector[n_boxed] logit_share = u[boxed_coordinate];
    vector[n_boxed] share = inv_logit(logit_share);
    vector[n_boxed] boxed = boxed_prior[:, 1] + boxed_prior[:, 2] .* share;
    boxed_logs = log(boxed);
    lp += boxed_density(logit_share, share, boxed, boxed_prior);
  }
  log_parameter = append_row(n_boxed ? append_row(logs, boxed_logs) : logs, log_fixed)[parameter_place];
}
