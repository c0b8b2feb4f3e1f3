// Transformed parameters block: from the coordinates `u` to `log_parameter`, adding to `lp`.
log_parameter = log_fixed;
if (n_logged > 0) {
  log_parameter[logged_parameter] = logged_values(u[logged_coordinate], logged_prior);
  lp += logged_density(u[logged_coordinate], logged_prior);
}
if (n_boxed > 0) {
  log_parameter[boxed_parameter] = log(boxed_values(u[boxed_coordinate], boxed_prior));
  lp += boxed_density(u[boxed_coordinate], boxed_prior);
}
