// The two-sex age and length model. Equations: docs/models/age-structured.md.
// Catch and biomass are in units of the largest catch. A vector by age holds the males, then the
// females. A regime is a run of years with one selectivity and one minimum size, so every sum over
// lengths is made once a regime, outside the loop over years.
functions {
  #include functions/bounds.stan
  #include functions/priors.stan
  #include functions/age_dynamics.stan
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
  int<lower=0, upper=R> n_late;              // the last regimes, with end-of-season lengths
  int<lower=0, upper=1> end_index;           // whether an index is taken at the end of the season

  int<lower=0> n_deviation;
  matrix[N, n_deviation] deviation_basis;    // holds the autocorrelation and the zero sum
  vector[N] deviates;                        // 1 in the years that have a deviation

  // In order: K, initial depletion, steepness, recruitment sd, M, the fishery's gear, the survey's
  // gear, extra sds, q. A gear is length50 and slope by sex, the female scale, and then the decline
  // by period and sex.
  #include data/priors.stan
  #include data/indices.stan
  array[n_obs] int obs_kind;                 // mid-season, start of season, end of season
  matrix[n_q, n_obs] q_mean;                 // averages the observations under a q with no prior
  vector[n_q] q_free;                        // 1 for such a q, which is flat on its log
  #include data/lengths.stan

  int<lower=0> n_discard;
  array[n_discard] int discard_year;
  vector[n_discard] log_discard;             // undersized weight over all weight hauled
  real discard_sd;

  int<lower=0, upper=N> fishing_year;        // of the prior on the fishing proportion, or 0
  real fishing_log_median;
  real fishing_sd;

  // The sampler's coordinates: see farm/models/age_structured/coordinates.py.
  matrix[n_logged + n_boxed, 3] skew;        // centre, lean, and width of the turn
  // Lengths fix differences between declines, so those move linearly once past `straight_unit`.
  int<lower=0> n_straight;
  array[n_straight] int straight;
  vector[n_straight] straight_unit;
  // They also fix the sex ratio of the catch, which takes the place of the female scale.
  int<lower=0> scale_coordinate;             // or 0
  array[2] vector[L] typical_lengths;

  int<lower=0, upper=1> with_jacobian;
  int<lower=0, upper=1> detail;              // also write every year's numbers and every sample
}
transformed data {
  int to_fishery = 10 + 2 * n_period;
  int to_gears = to_fishery + 7 * n_survey;
  int n_seen = R + n_survey + n_late;
  array[2] matrix[A, L] mass;
  array[R] vector[L] lethal;
  array[2 * A] int younger;
  array[n_obs] int obs_place;
  vector[n_cell] log_share = log(cell_share);
  for (s in 1:2) {
    mass[s] = diag_post_multiply(key[s], weight[s]);
  }
  for (r in 1:R) {
    lethal[r] = legal[r] + discard_mortality * (1 - legal[r]);
  }
  for (a in 1:2 * A) {
    younger[a] = max(a - 1, 1);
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
  vector[n_parameters] log_parameter;
  real lp = 0;                               // the log density
  vector[N] depletion;
  vector[N] fishing;
  vector[N] exploitable;
  vector[N] recruitment;
  vector[3 * N] indexed = rep_vector(1, 3 * N);    // by kind, then year; 1 for a kind not fitted
  vector[2 * A] last_numbers;
  vector[n_series] length_sd;
  vector[detail * 2 * A * N] all_numbers;
  vector[detail * 2 * n_bin * n_sample] all_lengths;
  vector[detail * n_discard] all_discards;
  {
    // Coordinates that straighten the posterior's ridges. None of this changes the posterior.
    vector[rows(shared)] turn = sqrt(square(shared) + square(skew[:, 3]));
    vector[rows(shared)] u = skew[:, 1] + shared + skew[:, 2] .* turn;
    vector[n_straight] linear = log1p_exp(shared[straight]);
    if (n_straight > 0) {
      u[straight] = log(straight_unit .* linear);
    }
    log_parameter = log_parameters(u, logged_coordinate, logged_prior,
                                      boxed_coordinate, boxed_prior, log_fixed, parameter_place);
    vector[to_gears] p = exp(log_parameter[1:to_gears]);
    array[2, n_period] vector[L] curve;
    for (s in 1:2) {
      vector[L] rise = inv_logit(p[7 + s] * (midpoint - p[5 + s]));
      for (i in 1:n_period) {
        curve[s, i] = selectivity_curve(rise, p[8 + 2 * i + s], midpoint);
      }
    }
    if (scale_coordinate > 0) {              // a shear, so its Jacobian is 1
      for (i in 1:n_period) {
        u[scale_coordinate] += log(dot_product(typical_lengths[1], curve[1, i])
                                   / dot_product(typical_lengths[2], curve[2, i])) / n_period;
      }
      log_parameter = log_parameters(u, logged_coordinate, logged_prior,
                                        boxed_coordinate, boxed_prior, log_fixed, parameter_place);
      p[10] = exp(log_parameter[10]);
    }
    lp += log_prior(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior);
    if (with_jacobian) {
      lp += sum(shared[straight] - linear - log(linear)) + sum(log(1 + skew[:, 2] .* shared ./ turn));
    }

    real K = p[1];
    real steepness = p[3];
    vector[A] M = p[5] * M_pattern;
    vector[A] half = exp(-0.5 * M);
    vector[2 * A] to_middle = append_row(half, half);
    vector[2 * A] survival = square(to_middle);

    // What one animal at the start of the year adds to each sum, by age. A `_lost` term is taken
    // off in proportion to the fishing proportion.
    array[R] vector[2 * A] landed;
    array[R] vector[2 * A] landed_lost;
    array[R] vector[2 * A] undersized;
    array[R] vector[2 * A] survival_lost;
    vector[2 * A] surveyed;
    array[end_index * R] vector[2 * A] surveyed_lost;
    // By age and bin, for the curves that length samples see: each regime's landings, the survey,
    // and what each late regime kills of the survey's.
    array[2] matrix[n_seen, A * n_bin] binned;
    for (s in 1:2) {
      int from = (s - 1) * A + 1;
      int to = s * A;
      matrix[L, n_seen] seen;
      vector[L] survey;
      if (n_survey) {
        vector[L] survey_rise = inv_logit(p[to_fishery + 2 + s] * (midpoint - p[to_fishery + s]));
        survey = selectivity_curve(survey_rise, p[to_fishery + 5 + s], midpoint);
        survey = s == 1 ? survey .* male_step : survey * p[to_fishery + 5];
        seen[:, R + 1] = survey;
        surveyed[from:to] = mass[s] * survey;
      }
      for (r in 1:R) {
        vector[L] hauled = s == 1 ? curve[s, period[r]] .* male_step : curve[s, period[r]] * p[10];
        vector[L] kept = hauled .* legal[r];
        vector[L] killed = hauled .* lethal[r];
        seen[:, r] = kept;
        landed[r, from:to] = half .* (mass[s, :, first_legal:L] * kept[first_legal:L]);
        landed_lost[r, from:to] = 0.5 * half .* (mass[s, :, first_legal:L]
                                                 * (kept .* hauled)[first_legal:L]);
        survival_lost[r, from:to] = square(half) .* (key[s] * killed);
        if (n_discard > 0) {
          undersized[r, from:to] = half .* (mass[s, :, 1:last_undersized]
                                            * (hauled - kept)[1:last_undersized]);
        }
        if (r > R - n_late) {
          seen[:, n_seen - R + r] = survey .* killed;
        }
        if (end_index) {
          surveyed_lost[r, from:to] = square(half) .* (mass[s] * (survey .* killed));
        }
      }
      matrix[n_seen, L] across = seen';
      matrix[n_seen, A * n_bin] by_bin;
      for (b in 1:n_bin) {
        by_bin[:, (b - 1) * A + 1:b * A] = across[:, bin_start[b]:bin_start[b + 1] - 1]
                                           * key[s, :, bin_start[b]:bin_start[b + 1] - 1]';
      }
      binned[s] = by_bin;
    }

    vector[A] unfished = survivorship(M);
    vector[A] start = survivorship(M + initial_fishing);
    vector[N] unfished_recruits = rep_vector(K / dot_product(unfished, fecundity), N);
    if (n_deviation > 0) {
      unfished_recruits .*= exp(p[4] * (deviation_basis * z) - 0.5 * square(p[4]) * deviates);
    }
    vector[2 * A] spawning = append_row(rep_vector(0, A), fecundity / K);
    vector[2 * A] now = append_row(start, start) * (p[2] * K / dot_product(start, fecundity));
    real cap = most_fishing / fmax(1, p[10]);
    matrix[2 * A, N] numbers;
    for (y in 1:N) {
      if (y > 1) {
        vector[2 * A] left = now .* (survival - fishing[y - 1] * survival_lost[regime[y - 1]]);
        now = left[younger];
        now[A] += left[A];
        now[2 * A] += left[2 * A];
      }
      depletion[y] = dot_product(now, spawning);           // age 0 does not spawn
      if (y > 1) {
        real relative = beverton_holt(depletion[y], steepness);
        real recruits = relative * unfished_recruits[y];
        now[1] = recruits;
        now[A + 1] = recruits;
      }
      exploitable[y] = dot_product(now, landed[regime[y]]);
      fishing[y] = capped(landings[y] / exploitable[y], cap);
      numbers[:, y] = now;
    }
    last_numbers = now;
    recruitment = numbers[1]';
    // Catch that the cap leaves untaken counts against the draw, as an error with log-sd 0.1.
    lp += -50 * dot_self(log((landings + 1e-12) ./ (fishing .* exploitable + 1e-12)));
    lp += -0.5 * dot_self(z);
    if (fishing_year > 0) {
      lp += -0.5 * square((log(fishing[fishing_year]) - fishing_log_median) / fishing_sd);
    }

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
      // A q with no prior is sampled as q times the mean biomass: a shear, whose Jacobian is 1.
      vector[n_obs] log_biomass = log(indexed[obs_place]);
      vector[n_q] log_q = log_parameter[to_gears + n_sd + 1:n_parameters];
      vector[n_sd] extra_variance = exp(2 * log_parameter[to_gears + 1:to_gears + n_sd]);
      lp -= with_jacobian * dot_product(q_free, log_q);
      log_q -= q_mean * log_biomass;
      log_parameter[to_gears + n_sd + 1:n_parameters] = log_q;
      lp += normal_lpdf(log_index | log_q[obs_q] + log_biomass,
                        sqrt(known_variance + extra_variance[obs_sd]));
    }
    if (n_discard > 0) {
      vector[n_discard] share = thrown_back[discard_year]
                                ./ (thrown_back[discard_year] + exploitable[discard_year]);
      lp += normal_lpdf(log_discard | log(share), discard_sd);
      if (detail) {
        all_discards = share;
      }
    }

    if (n_sample > 0) {
      matrix[2 * n_bin, n_sample] expected;
      for (g in 1:n_group) {
        int from = group_start[g];
        int to = group_start[g + 1] - 1;
        int kind = group_kind[g];
        for (s in 1:2) {
          matrix[A, to - from + 1] there = numbers[(s - 1) * A + 1:s * A, sample_year[from:to]];
          if (kind != 2) {
            there = there .* rep_matrix(kind == 1 ? half : square(half), to - from + 1);
          }
          matrix[n_bin, to - from + 1] counted
              = to_matrix(binned[s, kind == 1 ? group_regime[g] : R + 1], A, n_bin)' * there;
          if (kind == 3) {
            counted -= (to_matrix(binned[s, n_seen - R + group_regime[g]], A, n_bin)' * there)
                       .* rep_matrix(fishing[sample_year[from:to]]', n_bin);
          }
          expected[(s - 1) * n_bin + 1:s * n_bin, from:to] = counted;
        }
      }
      vector[n_sample] total = (rep_row_vector(1, 2 * n_bin) * expected)';
      vector[n_cell] squares = cell_share .* square(
          log(to_vector(expected)[cell_place] ./ total[cell_sample]) - log_share);
      // Integrating a series' sd out, flat on its log, leaves the same term as maximising over it.
      for (i in 1:n_series) {
        int n = series_start[i + 1] - series_start[i];
        length_sd[i] = sqrt(sum(squares[series_start[i]:series_start[i + 1] - 1]) / n + 1e-8);
        lp += -series_weight[i] * n * log(length_sd[i]);
      }
      if (detail) {
        all_lengths = to_vector(diag_post_multiply(expected, inv(total)));
      }
    }
    if (detail) {
      all_numbers = to_vector(numbers);
    }
  }
}
model {
  target += lp;
}
