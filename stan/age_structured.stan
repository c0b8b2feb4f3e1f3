// The two-sex age and length model, arranged to sample fast. reference/age_structured.stan states
// the same posterior plainly, and docs/models/age-structured.md has the equations.
//
// Catch and biomass are in units of the largest catch. A vector by age holds the males,
// then the females. A regime is a run of years with one selectivity and one minimum size, so every
// sum over lengths is made once a regime, outside the loop over years.
functions {
  #include functions/bounds.stan
  #include functions/priors.stan
  #include functions/age_coordinates.stan
  #include functions/age_selectivity.stan
  #include functions/age_dynamics.stan
  #include functions/age_lengths.stan
}
data {
  int<lower=2> N;                            // years
  int<lower=3> A;                            // ages
  int<lower=2> L;                            // length classes
  int<lower=1> R;                            // regimes
  vector[N] landings;
  vector[L] midpoint;
  array[2] matrix[A, L] key;                 // the share of each age in each class
  array[2] vector[L] weight;
  vector[L] male_step;                       // the step for large males
  vector[A] fecundity;                       // mature weight of a female
  vector[A] M_pattern;
  real initial_fishing;
  real discard_mortality;
  real most_fishing;
  int<lower=1> n_period;
  array[R] int period;
  array[R] vector[L] legal;                  // the share of each class that may be landed
  int first_legal;                           // classes, in any regime
  int last_undersized;
  array[N] int regime;
  array[R + 1] int regime_start;             // each regime's first year, and one past the last
  int<lower=0, upper=1> n_survey;            // whether the survey's gear is needed
  int<lower=0, upper=1> end_index;           // whether an index is taken at the end of the season

  int<lower=0> n_deviation;
  matrix[N, n_deviation] deviation_basis;    // holds the autocorrelation and the zero sum
  vector[N] deviates;                        // 1 in the years that have a deviation

  // In order: K, initial depletion, steepness, recruitment sd, M, the fishery's gear, the survey's
  // gear, extra sds, q.
  #include data/priors.stan
  #include data/indices.stan
  array[n_obs] int obs_kind;                 // mid-season, start of season, end of season
  #include data/lengths.stan

  int<lower=0> n_discard;
  array[n_discard] int discard_year;
  vector[n_discard] log_discard;             // undersized weight over all weight hauled
  real discard_sd;

  int<lower=0, upper=N> fishing_year;        // of the prior on the fishing proportion, or 0
  real fishing_log_median;
  real fishing_sd;

  #include data/age_coordinates.stan
  int<lower=0, upper=1> detail;              // also write every year's numbers and every sample
}
transformed data {
  int to_fishery = 10 + 2 * n_period;        // where each gear ends among the parameters
  int to_gears = to_fishery + 7 * n_survey;
  // The curves that length samples see: each regime's landings, the survey, and what each late
  // regime kills of the survey's.
  int n_curve = R + n_survey + n_late;
  array[2] matrix[A, L] mass;
  array[R] vector[L] lethal;                 // the share of those hauled that die
  array[n_obs] int obs_place;
  for (sex in 1:2) {
    mass[sex] = diag_post_multiply(key[sex], weight[sex]);
  }
  for (r in 1:R) {
    lethal[r] = legal[r] + discard_mortality * (1 - legal[r]);
  }
  for (i in 1:n_obs) {
    obs_place[i] = (obs_kind[i] - 1) * N + obs_year[i];
  }
}
parameters {
  vector[n_logged + n_boxed] shared;
  vector[n_deviation] z;
}
transformed parameters {
  vector[n_logged + n_boxed] u;              // the coordinates of functions/priors.stan
  real log_jacobian;                         // of the change to those from `shared`
  vector[n_parameters] log_parameter;
  vector[N] depletion;
  vector[N] fishing;
  vector[N] exploitable;
  vector[N] recruitment;
  vector[3 * N] indexed = rep_vector(1, 3 * N);    // by kind, then year; 1 for a kind not fitted
  vector[2 * A] last_numbers;
  vector[n_series] length_sd;
  vector[n_discard] discard_share;
  vector[detail * 2 * A * N] all_numbers;
  vector[detail * 2 * n_bin * n_sample] all_lengths;
  {
    // From the sampler's coordinates to the parameters, in three steps. The rises
    // of the selectivity curves give their declines, and the whole curves give the female scales.
    u = skewed(shared, skew);
    log_jacobian = skewed_log_slope(shared, skew);
    vector[n_parameters] p;
    if (n_decline > 0) {
      p = exp(log_parameters(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior,
                             log_fixed, parameter_place));
      vector[n_decline] units = u[decline_coordinate] + mean_rises(
          p[point_length50], p[point_slope], point_length, rise_regression) ./ decline_unit;
      u[decline_coordinate] = linear_declines(units, decline_unit, decline_room, decline_boxed);
      log_jacobian += linear_declines_log_slope(units, decline_room, decline_boxed);
    }
    p = exp(log_parameters(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior,
                           log_fixed, parameter_place));
    array[2, n_period] vector[L] fishery_curves;
    array[2, n_survey] vector[L] survey_curves;
    for (sex in 1:2) {
      fishery_curves[sex] = peaked_curves(p[6:to_fishery], sex, midpoint);
      if (n_survey) {
        survey_curves[sex] = peaked_curves(p[to_fishery + 1:to_gears], sex, midpoint);
      }
    }
    for (gear in 1:2) {
      if (scale_coordinate[gear] > 0) {
        real log_scale = u[scale_coordinate[gear]] + (gear == 1
            ? log_sex_ratio(fishery_curves, typical_lengths[1])
            : log_sex_ratio(survey_curves, typical_lengths[2]));
        u[scale_coordinate[gear]] = below_bound(log_scale, scale_unit[gear]);
        log_jacobian += below_bound_log_slope(log_scale, scale_unit[gear]);
      }
    }
    log_parameter = log_parameters(u, logged_coordinate, logged_prior, boxed_coordinate,
                                   boxed_prior, log_fixed, parameter_place);
    p = exp(log_parameter);
    real K = p[1];
    real initial_depletion = p[2];
    real steepness = p[3];
    real recruitment_sd = p[4];
    vector[A] M = p[5] * M_pattern;
    real female_scale = p[10];

    // What one animal at the start of the year adds to each sum, by age. A `_lost` term is taken
    // off in proportion to the fishing proportion.
    vector[A] half = exp(-0.5 * M);
    vector[2 * A] survival = square(append_row(half, half));
    array[R] vector[2 * A] landed;
    array[R] vector[2 * A] landed_lost;
    array[R] vector[2 * A] undersized;
    array[R] vector[2 * A] survival_lost;
    vector[2 * A] surveyed;
    array[end_index * R] vector[2 * A] surveyed_lost;
    matrix[n_curve, A * n_bin] males_in_bin;
    matrix[n_curve, A * n_bin] females_in_bin;
    for (sex in 1:2) {
      int from = (sex - 1) * A + 1;
      int to = sex * A;
      matrix[L, n_curve] curves;
      vector[L] survey;
      if (n_survey) {
        survey = sex == 1 ? survey_curves[sex, 1] .* male_step
                          : survey_curves[sex, 1] * p[to_fishery + 5];
        surveyed[from:to] = mass[sex] * survey;
        curves[:, R + 1] = survey;
      }
      for (r in 1:R) {
        vector[L] hauled = sex == 1 ? fishery_curves[sex, period[r]] .* male_step
                                    : fishery_curves[sex, period[r]] * female_scale;
        vector[L] kept = hauled .* legal[r];
        vector[L] killed = hauled .* lethal[r];
        curves[:, r] = kept;
        landed[r, from:to] = half .* (mass[sex, :, first_legal:L] * kept[first_legal:L]);
        landed_lost[r, from:to] = 0.5 * half .* (mass[sex, :, first_legal:L]
                                                 * (kept .* hauled)[first_legal:L]);
        survival_lost[r, from:to] = square(half) .* (key[sex] * killed);
        if (n_discard > 0) {
          undersized[r, from:to] = half .* (mass[sex, :, 1:last_undersized]
                                            * (hauled - kept)[1:last_undersized]);
        }
        if (end_index) {
          surveyed_lost[r, from:to] = square(half) .* (mass[sex] * (survey .* killed));
        }
        if (r > R - n_late) {
          curves[:, 1 + n_late + r] = survey .* killed;
        }
      }
      matrix[n_curve, L] by_row = curves';
      if (sex == 1) {
        males_in_bin = binned(by_row, key[sex], bin_start);
      } else {
        females_in_bin = binned(by_row, key[sex], bin_start);
      }
    }

    // The stock, year by year.
    vector[N] unfished_recruits = rep_vector(K / dot_product(survivorship(M), fecundity), N);
    if (n_deviation > 0) {
      unfished_recruits .*= exp(recruitment_sd * (deviation_basis * z)
                                - 0.5 * square(recruitment_sd) * deviates);
    }
    vector[A] start = survivorship(M + initial_fishing);
    vector[2 * A] now = append_row(start, start)
                        * (initial_depletion * K / dot_product(start, fecundity));
    vector[2 * A] spawning = append_row(rep_vector(0, A), fecundity / K);
    real cap = most_fishing / fmax(1, female_scale);
    matrix[2 * A, N] numbers;
    for (y in 1:N) {
      if (y > 1) {
        vector[2 * A] survivors = now .* (survival - fishing[y - 1] * survival_lost[regime[y - 1]]);
        now = aged(survivors);
      }
      depletion[y] = dot_product(now, spawning);           // age 0 does not spawn
      if (y > 1) {
        real recruits = beverton_holt(depletion[y], steepness) * unfished_recruits[y];
        now[1] = recruits;
        now[A + 1] = recruits;
      }
      exploitable[y] = dot_product(now, landed[regime[y]]);
      real wanted = landings[y] / exploitable[y];
      fishing[y] = capped(wanted, cap);
      numbers[:, y] = now;
    }
    last_numbers = now;
    recruitment = numbers[1]';

    // What the indices and the discards follow.
    vector[N] thrown_back;
    if (n_survey) {
      indexed[N + 1:2 * N] = (surveyed' * numbers)';
    }
    for (r in 1:R) {
      int from = regime_start[r];
      int to = regime_start[r + 1] - 1;
      matrix[2 * A, to - from + 1] these = numbers[:, from:to];
      indexed[from:to] = exploitable[from:to] - fishing[from:to] .* (landed_lost[r]' * these)';
      if (n_discard > 0) {
        thrown_back[from:to] = (undersized[r]' * these)';
      }
      if (end_index) {
        indexed[2 * N + from:2 * N + to] = ((surveyed .* survival)' * these)'
            - fishing[from:to] .* (surveyed_lost[r]' * these)';
      }
    }
    if (n_obs > 0) {
      // A q with no prior is sampled as q times the mean biomass, which its index fixes. It is flat
      // on its log, which the prior table does not know.
      vector[n_q] sampled = log_parameter[to_gears + n_sd + 1:];
      log_jacobian -= dot_product(q_free, sampled);
      log_parameter[to_gears + n_sd + 1:] = sampled - q_mean * log(indexed[obs_place]);
    }
    if (n_discard > 0) {
      discard_share = thrown_back[discard_year]
                      ./ (thrown_back[discard_year] + exploitable[discard_year]);
    }

    if (n_sample > 0) {
      matrix[n_bin, n_sample] males = sampled_numbers(
          males_in_bin, numbers, 0, half, fishing, sample_year, group_start, group_kind,
          group_curve, group_lost);
      matrix[n_bin, n_sample] females = sampled_numbers(
          females_in_bin, numbers, A, half, fishing, sample_year, group_start, group_kind,
          group_curve, group_lost);
      row_vector[n_sample] total = rep_row_vector(1, n_bin) * (males + females);
      vector[n_cell] shares = append_row(to_vector(males), to_vector(females))[cell_place]
                              ./ total[cell_sample]';
      length_sd = length_sds(shares, cell_share, series_start);
      if (detail) {
        all_lengths = to_vector(diag_post_multiply(append_row(males, females), inv(total)));
      }
    }
    if (detail) {
      all_numbers = to_vector(numbers);
    }
  }
}
model {
  target += log_prior(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior);
  if (with_jacobian) {
    target += log_jacobian;
  }
  target += -0.5 * dot_self(z);
  // Catch that the cap leaves untaken counts against the draw, as an error with log-sd 0.1.
  target += -50 * dot_self(log((landings + 1e-12) ./ (fishing .* exploitable + 1e-12)));
  if (fishing_year > 0) {
    target += -0.5 * square((log(fishing[fishing_year]) - fishing_log_median) / fishing_sd);
  }
  if (n_obs > 0) {
    vector[n_sd] extra_variance = exp(2 * log_parameter[to_gears + 1:to_gears + n_sd]);
    vector[n_q] log_q = log_parameter[to_gears + n_sd + 1:];
    target += normal_lpdf(log_index | log_q[obs_q] + log(indexed[obs_place]),
                          sqrt(known_variance + extra_variance[obs_sd]));
  }
  if (n_discard > 0) {
    target += normal_lpdf(log_discard | log(discard_share), discard_sd);
  }
  // Integrating a series' sd out, flat on its log, leaves the same term as maximising over it.
  for (i in 1:n_series) {
    target += -series_weight[i] * (series_start[i + 1] - series_start[i]) * log(length_sd[i]);
  }
}
