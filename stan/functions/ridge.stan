// Transformed parameters block: from `shared` to the coordinates `u`, adding the Jacobian to `lp`.
vector[rows(shared)] u = whitening * shared;
if (ridged) {
  vector[rows(u) + 1] extended = append_row(u, 1);
  real place = dot_product(ridge_place, extended);
  real hyperbola = sqrt(1 + square(place));
  real sigmoid = place / hyperbola;
  u[1] += ridge_curve[1] * hyperbola + ridge_curve[2] * sigmoid
          + (u[1] - dot_product(ridge_line, extended)) * expm1(ridge_narrowing * sigmoid);
  lp += ridge_narrowing * sigmoid;
}
