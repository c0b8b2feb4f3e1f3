// Selectivity by length class. A gear's parameters are, in order: length50 of males and of females,
// their slopes, the female scale, and then the declines by period and sex.

/** A logistic rise times an exponential decline, scaled to a peak of 1, for each period. */
array[] vector peaked_curves(vector gear, data int sex, data vector midpoint) {
  int n_period = (rows(gear) - 5) %/% 2;
  vector[rows(midpoint)] rise = inv_logit(gear[2 + sex] * (midpoint - gear[sex]));
  array[n_period] vector[rows(midpoint)] curves;
  for (i in 1:n_period) {
    vector[rows(midpoint)] curve = rise .* exp(-gear[3 + 2 * i + sex] * midpoint);
    curves[i] = curve * inv(max(curve));
  }
  return curves;
}
