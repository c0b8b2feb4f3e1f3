// For functions/age_coordinates.stan. See farm/models/age_structured/coordinates.py.
int<lower=0, upper=1> with_jacobian;         // 0 to find the mode on the parameters' own scales
matrix[n_logged + n_boxed, 3] skew;          // centre, skewness, and width of the turn

int<lower=0> n_decline;                      // the free declines of gears that have length samples
array[n_decline] int decline_coordinate;
vector[n_decline] decline_unit;
vector[n_decline] decline_room;              // between its bounds, in units
vector[n_decline] decline_boxed;             // 1 if it has an upper bound
int<lower=0> n_point;                        // the middles of the bins, once for each of their curves
vector[n_point] point_length;
array[n_point] int point_length50;           // the curve's places among the parameters
array[n_point] int point_slope;
matrix[n_decline, n_point] rise_regression;  // gives a slope on length, weighted as the samples are

array[2] int scale_coordinate;               // of the fishery's female scale and the survey's, or 0
array[2] real scale_unit;                    // 0 if it has no upper bound
array[2, 2] vector[L] typical_lengths;       // by gear and sex

matrix[n_q, n_obs] q_mean;                   // averages the observations under a q with no prior
vector[n_q] q_free;                          // 1 for such a q, which is flat on its log
