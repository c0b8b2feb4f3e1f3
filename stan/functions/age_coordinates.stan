// The sampler's coordinates. They leave the posterior as it is: each change comes with the log of its
// slope, for the Jacobian. farm/models/age_structured/coordinates.py has their data and inverses.

/**
 * For a parameter with a wall on one side and a long tail on the other. It moves at the speed
 * 1 - skewness far below its centre, and 1 + skewness far above.
 */
vector skewed(vector v, data matrix skew) {
  return skew[:, 1] + v + skew[:, 2] .* sqrt(square(v) + square(skew[:, 3]));
}
real skewed_log_slope(vector v, data matrix skew) {
  return sum(log(1 + skew[:, 2] .* v ./ sqrt(square(v) + square(skew[:, 3]))));
}

/**
 * How fast the log of each logistic rise grows, over the lengths that were sampled. The samples fix
 * this less the decline, and little else if length50 lies beyond them. So the sampler moves that.
 */
vector mean_rises(vector length50, vector slope, data vector lengths, data matrix regression) {
  return -(regression * log1p_exp(slope .* (length50 - lengths)));
}

/** The log of t, rounded off so that it stays between 0 and `room`. */
vector log_within(vector t, data vector room) {
  return log(log1p_exp(t) - log1p_exp(t - room));
}

/** The logs, or if `boxed` the logits, of declines that lie `t` units above their lower bounds. */
vector linear_declines(vector t, data vector unit, data vector room, data vector boxed) {
  return log_within(t, room) + (1 - boxed) .* log(unit) - boxed .* log_within(room - t, room);
}
real linear_declines_log_slope(vector t, data vector room, data vector boxed) {
  return -sum(log1p_exp(-t) + log1p_exp(t - room) + log_within(t, room))
         - dot_product(boxed, log_within(room - t, room));
}

/**
 * Roughly, the log of males over females in a gear's samples, at a female scale of 1. The samples fix
 * their sex ratio well, so the sampler moves the log of the scale less this.
 */
real log_sex_ratio(array[,] vector curves, data array[] vector typical_lengths) {
  int n_period = size(curves[1]);
  real total = 0;
  for (i in 1:n_period) {
    total += log(dot_product(typical_lengths[1], curves[1, i])
                 / dot_product(typical_lengths[2], curves[2, i]));
  }
  return total / n_period;
}

/** The logit of exp(y), rounded off below 1 over the width `unit`. With no unit, y itself. */
real below_bound(real y, data real unit) {
  if (unit == 0) {
    return y;
  }
  real log_share = -unit * log1p_exp(-y / unit);
  return log_share - log(-expm1(log_share));
}
real below_bound_log_slope(real y, data real unit) {
  if (unit == 0) {
    return 0;
  }
  return -log1p_exp(y / unit) - log(-expm1(-unit * log1p_exp(-y / unit)));
}
