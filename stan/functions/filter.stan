// A backward information filter: what the observations of a year and of all later years say about
// that year's state. States follow x[t+1] = gap[t] + persistence[t] x[t] + error, and precisions
// and pulls (gradients at x = 0) are in units of the error's precision.

/** One plus the precision of what is known about each state. */
vector filtered_precision(vector weight, vector persistence) {
  int n = rows(weight);
  vector[n - 1] carried = square(persistence);
  vector[n - 1] most = 1 + weight[1:n - 1] + carried;
  vector[n] total;
  real later = 1 + weight[n];
  for (back in 1:n - 1) {
    total[n - back + 1] = later;
    later = most[n - back] - carried[n - back] / later;
  }
  total[1] = later;
  return total;
}

/** The pull on each state. `lean` is the inverse of filtered_precision(). */
vector filtered_pull(vector pull, vector lean, vector persistence, vector gap) {
  int n = rows(pull);
  vector[n - 1] carried = persistence .* lean[2:n];
  vector[n - 1] own = pull[1:n - 1] - (persistence - carried) .* gap;
  vector[n] total;
  real later = pull[n];
  for (back in 1:n - 1) {
    total[n - back + 1] = later;
    later = own[n - back] + carried[n - back] * later;
  }
  total[1] = later;
  return total;
}
