// A backward information filter: what the observations of a year and of all later years say about
// that year's state. States follow x[t+1] = gap[t] + persistence[t] x[t] + error, and precisions
// and pulls (gradients at x = 0) are in units of the error's precision.

/** One plus the precision of what is known about each state, and a last 1 for the year after. */
vector filtered_precision(vector weight, vector persistence) {
  int n = rows(weight);
  vector[n] carried = square(persistence);
  vector[n] most = 1 + weight + carried;
  vector[n + 1] total = rep_vector(1, n + 1);
  real later = 1;
  for (back in 0:n - 1) {
    later = most[n - back] - carried[n - back] / later;
    total[n - back] = later;
  }
  return total;
}

/** The pull on each state. `next_total` is the following year's filtered_precision(). */
vector filtered_pull(vector pull, vector next_total, vector persistence, vector gap) {
  int n = rows(pull);
  vector[n] carried = persistence ./ next_total;
  vector[n] own = pull - (persistence - carried) .* gap;
  vector[n] total;
  real later = 0;
  for (back in 0:n - 1) {
    later = fma(carried[n - back], later, own[n - back]);
    total[n - back] = later;
  }
  return total;
}

/**
 * Each state's distribution given the year before and the observations from its own year on, in a
 * model that is made linear around a reference path. The state that is `z` sds from its mean is
 * slope * (its log median given the year before) + intercept. This gives the slopes, then the intercepts.
 *
 * The columns of `linearised` are the path at a `level` of the indices of 0, and its change with the
 * level; this year's depletion over the next at the mode, an offset to that, and its change with the
 * level; the taper of production; and the weight and pull of all that is not an index.
 */
vector filtered_states(vector z, real level, real variance, vector index_weight, vector index_pull,
                       vector taken, real r, real m, data int form, data int with_others,
                       data matrix linearised) {
  int n = rows(z);
  vector[n] path = linearised[:, 1] + linearised[:, 2] * level;
  vector[n] weight = with_others ? index_weight + variance * linearised[:, 7] : index_weight;
  vector[n] pull = index_pull + variance * linearised[:, 8] - weight .* path;
  vector[n] fall = linearised[:, 3];
  vector[n] P = exp(path);
  vector[n] rate = r * (linearised[:, 6] .* fall);
  vector[n] gain = rate .* (form == 2 ? 1 - P : headroom(path, m, form));
  vector[n] gap = linearised[:, 4] + linearised[:, 5] * level + gain - fall .* taken ./ P;
  vector[n] persistence = form == 3
      ? fall + m / 2 * (2 * gain - rate) + (1 - m / 2) * positive_part(2 * gain - rate)
      : fall - rate + m * gain;
  vector[n + 1] total = filtered_precision(weight, persistence);
  vector[n] ahead = filtered_pull(pull, total[2:n + 1], persistence, gap);
  vector[n] slope = inv(total[1:n]);
  return append_row(slope, path + slope .* (ahead - path) + sqrt(variance * slope) .* z);
}
