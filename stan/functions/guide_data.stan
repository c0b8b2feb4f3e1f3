// Data block: the coordinates in which the production model's states are sampled. They change how
// fast it mixes, never its posterior. See farm/models/production/guide.py.
int<lower=0> n_guided;                  // observed years after the quiet ones; with 0, all are centred
int<lower=0, upper=N> n_walked;         // years before those that are lifted: see survival.stan
int<lower=0> n_index;
vector[n_q] level_weight;               // averages log(q K) into the indices' level
vector[n_guided] path;                  // the reference path is path + path_shift * level
vector[n_guided] path_shift;
vector[n_guided] fall;                  // this year's depletion over the next, at the mode
vector[n_guided] fall_shift;            // how the log of that moves with the level
vector[n_guided] fall_offset;
vector[n_guided] taper;                 // of production, at the mode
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
real knee;                              // past exp(-knee) times the mode's, that rate moves linearly
vector[n_logged + n_boxed] slide;       // raises that log by 1, and leaves the indices' level
