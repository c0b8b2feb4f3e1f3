// The age-structured model's steps. A vector by age holds the males, then the females.

/** The survivors a year older, with the plus groups. Age 0 is left for the recruits to replace. */
vector aged(vector survivors) {
  int A = rows(survivors) %/% 2;
  vector[2 * A] older = append_row(0, survivors[1:2 * A - 1]);
  older[A] += survivors[A];
  older[2 * A] += survivors[2 * A];
  return older;
}

/** Numbers at age for each recruit, under the total mortality `Z` of one sex. */
vector survivorship(vector Z) {
  int A = rows(Z);
  vector[A] alive = exp(Z - cumulative_sum(Z));
  alive[A] = alive[A] / (1 - exp(-Z[A]));
  return alive;
}

/** The fishing proportion: `wanted` itself up to 0.9 of `cap`, then bending smoothly towards `cap`. */
real capped(real wanted, real cap) {
  real past = 0.5 * (wanted - 0.9 * cap + abs(wanted - 0.9 * cap));
  return wanted - square(past) / (past + 0.1 * cap);
}

/** Beverton-Holt recruitment over its unfished value, at a spawning biomass of `depletion` K. */
real beverton_holt(real depletion, real steepness) {
  return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion);
}
