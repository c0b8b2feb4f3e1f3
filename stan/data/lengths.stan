// The length compositions. See farm/models/age_structured/compositions.py.
// A sample is one year of one series, over the males' bins and then the females'.
int<lower=0> n_late;                         // the last regimes, from the first end-of-season sample
int<lower=0> n_bin;
array[n_bin + 1] int bin_start;              // each bin's first length class, and one past the last
int<lower=0> n_sample;
array[n_sample] int sample_year;
int<lower=0> n_group;                        // runs of samples with one kind and one regime
array[n_group + 1] int group_start;
array[n_group] int group_kind;               // commercial, start of season, end of season
array[n_group] int group_curve;              // its place among the curves that samples see
array[n_group] int group_lost;               // at the end of the season, that of the animals killed
int<lower=0> n_cell;                         // the shares that are above zero
array[n_cell] int cell_place;                // in the males' samples end to end, and then the females'
array[n_cell] int cell_sample;
vector[n_cell] cell_share;
int<lower=0> n_series;
array[n_series + 1] int series_start;        // in the cells
vector[n_series] series_weight;
