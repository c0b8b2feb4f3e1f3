// The abundance indices, one row an observation. See farm/models/observation.py.
// Each index is divided by its geometric mean, so its units cannot matter.
int<lower=0> n_obs;
int<lower=0> n_q;                  // catchabilities
int<lower=0> n_sd;                 // extra observation sds
array[n_obs] int<lower=1> obs_year;
array[n_obs] int<lower=1, upper=n_q> obs_q;
array[n_obs] int<lower=1, upper=n_sd> obs_sd;
vector[n_obs] log_index;
vector<lower=0>[n_obs] known_variance;
