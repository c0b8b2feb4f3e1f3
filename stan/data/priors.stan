// Every parameter's prior, packed by farm/models/prior_table.py.
// All parameters are positive. A fixed one has no coordinate.
int<lower=0> n_parameters;
int<lower=0> n_logged;                       // sampled through their logs
int<lower=0> n_boxed;                        // sampled through the logit between two bounds
array[n_parameters] int parameter_place;     // among the logged, the boxed and the fixed, end to end
vector[n_parameters - n_logged - n_boxed] log_fixed;
array[n_logged] int logged_coordinate;
matrix[n_logged, 8] logged_prior;            // the columns are named in functions/priors.stan
array[n_boxed] int boxed_coordinate;
matrix[n_boxed, 6] boxed_prior;
