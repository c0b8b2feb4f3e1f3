// The coordinates in which the production model is sampled. They change how fast it mixes, never its
// posterior. See farm/models/production/parameterisation.py and ridges.py.
matrix[n_logged + n_boxed, n_logged + n_boxed] whitening;
int<lower=0> n_places;                  // the arguments of learnt_ridge()
matrix[n_places, n_logged + n_boxed + 1] ridge_places;
vector[n_logged + n_boxed + 1] ridge_line;
vector[2 * n_places] ridge_curve;
vector[n_places] ridge_narrowing;

real<lower=0> harvest_curvature;        // those of harvest_ridge(); with 0, it is not used
vector[n_logged + n_boxed] harvest_weights;
real harvest_at_mode;
real harvest_linear_from;
vector[n_logged + n_boxed] harvest_step;

int<lower=0> n_bent;                    // parameters whose bounds bend a ridge: see bend()
array[n_bent] int bent_coordinate;
matrix[n_bent, 4] bent_log;
matrix[n_bent, n_logged + n_boxed] bent_followers;

int<lower=0> n_filtered;                // observed years after the early ones; with 0, all are centred
int<lower=0, upper=N> n_unconditioned;  // years before those that are conditioned on survival
int<lower=0> n_index;
vector[n_q] level_weight;               // averages log(q K) into the indices' level
matrix[n_filtered, 8] linearised;       // the columns are named in functions/filter.stan
matrix[n_filtered, n_index] index_weight;
matrix[n_filtered, n_index] index_pull;
vector[n_index] index_variance;
array[n_index] int index_q;
array[n_index] int index_sd;
