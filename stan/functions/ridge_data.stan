// Data block: the sampler's view of the parameters' coordinates. See farm/engines/ridge.py.
matrix[n_logged + n_boxed, n_logged + n_boxed] whitening;
int<lower=0, upper=1> ridged;
vector[n_logged + n_boxed + 1] ridge_place;
vector[n_logged + n_boxed + 1] ridge_line;
vector[2] ridge_curve;
real ridge_narrowing;
