// Data block: the coordinates in which the production model's states are sampled. They change how
// fast it mixes, never its posterior. See farm/models/production/guide.py.
int<lower=0> n_guided;                  // years after the quiet ones; any later ones are centred
int<lower=0> n_index;
vector[n_guided] path;                  // log depletion at the mode
vector[n_guided] path_shift;            // how it moves with the indices' level
vector[n_q] level_weight;
real level_at_mode;
matrix[n_guided, n_index] index_weight;
matrix[n_guided, n_index] index_pull;
vector[n_guided] other_weight;
vector[n_guided] other_pull;
vector[n_index] index_variance;
array[n_index] int index_q;
array[n_index] int index_sd;
real<lower=0> bend;                     // curvature of the ridge between depletion and harvest
vector[n_logged + n_boxed] pressure;    // picks out the log of the harvest rate over r
real pressure_at_mode;
