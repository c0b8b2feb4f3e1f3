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
