// The length samples that the stock would give. data/lengths.stan describes their groups and cells.

/** For each row of `curves`, one animal's chance of being seen in a bin: by age, bin after bin. */
matrix binned(matrix curves, data matrix key, data array[] int bin_start) {
  int A = rows(key);
  int n_bin = size(bin_start) - 1;
  matrix[rows(curves), A * n_bin] chances;
  for (b in 1:n_bin) {
    int from = bin_start[b];
    int to = bin_start[b + 1] - 1;
    chances[:, (b - 1) * A + 1:b * A] = curves[:, from:to] * key[:, from:to]';
  }
  return chances;
}

/**
 * One sex's numbers by bin and sample. `chances` is from `binned`, the sex follows the row `before` in
 * the `numbers` by age and year, and `half` is the survival over half a year.
 */
matrix sampled_numbers(matrix chances, matrix numbers, data int before, vector half, vector fishing,
                       data array[] int year, data array[] int group_start, data array[] int kind,
                       data array[] int curve, data array[] int lost) {
  int A = rows(half);
  int n_bin = cols(chances) %/% A;
  matrix[n_bin, size(year)] counted;
  for (g in 1:size(kind)) {
    int from = group_start[g];
    int to = group_start[g + 1] - 1;
    matrix[A, to - from + 1] alive = numbers[before + 1:before + A, year[from:to]];
    if (kind[g] != 2) {
      alive = alive .* rep_matrix(kind[g] == 1 ? half : square(half), to - from + 1);
    }
    matrix[n_bin, to - from + 1] seen = to_matrix(chances[curve[g]], A, n_bin)' * alive;
    if (kind[g] == 3) {
      seen -= (to_matrix(chances[lost[g]], A, n_bin)' * alive)
              .* rep_matrix(fishing[year[from:to]]', n_bin);
    }
    counted[:, from:to] = seen;
  }
  return counted;
}

/** Each series' best sd, if ln(observed) has the variance sd^2 / observed around ln(expected). */
vector length_sds(vector expected, data vector observed, data array[] int series_start) {
  vector[rows(observed)] squares = observed .* square(log(expected) - log(observed));
  vector[size(series_start) - 1] sds;
  for (i in 1:rows(sds)) {
    sds[i] = sqrt(mean(squares[series_start[i]:series_start[i + 1] - 1]) + 1e-8);
  }
  return sds;
}
