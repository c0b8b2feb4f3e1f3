// Floors, caps and soft bounds.

/** max(x, 0) for each element. This form is several times quicker than fmax in stanli. */
vector positive_part(vector x) {
  return 0.5 * (x + abs(x));
}

/** A soft bound: -500 d^2 for each positive element d, a log distance past the bound. */
real soft_bound(vector past) {
  return -125 * dot_self(past + abs(past));
}
