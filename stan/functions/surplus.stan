// Pella-Tomlinson surplus production, with biomass and catch as shares of K. `form` is 1 when m is
// fixed at 1 (Fox), 2 when it is fixed at 2 (Schaefer), 3 for Fletcher's hybrid, and 0 otherwise.

/** log(Bmsy / K). */
real log_bmsy_k(real m, data int form) {
  return form == 1 ? -1 : log(m) / (1 - m);
}

/** Production for each unit of r P, which is (1 - P^(m-1)) / (m-1). It is accurate as m crosses 1. */
vector headroom(vector log_P, real m, data int form) {
  if (form == 1) {
    return -log_P;
  } else if (form == 2) {
    return 1 - exp(log_P);
  } else if (form == 3) {
    vector[rows(log_P)] below_bmsy = positive_part(log_bmsy_k(m, form) - log_P);
    return 0.5 * (m / (1 - m) * expm1((m - 1) * (log_P + below_bmsy)) - expm1(-below_bmsy));
  } else {
    return expm1((m - 1) * log_P) / (1 - m);
  }
}

/** r P, tapered in proportion to P below `impaired`. */
vector capacity(vector P, real r, data real impaired) {
  if (impaired > 0) {
    return r * P .* (1 - positive_part(1 - P / impaired));
  } else {
    return r * P;
  }
}

/** Next year's median depletion, with its floor of 0.001. */
vector next_depletion(vector log_P, vector taken, real r, real m, data int form, data real impaired) {
  vector[rows(log_P)] P = exp(log_P);
  return 0.001 + positive_part(P + capacity(P, r, impaired) .* headroom(log_P, m, form)
                               - taken - 0.001);
}

/** The coefficient of production that grown() takes. */
real growth_coefficient(real r, real m, data int form) {
  return form == 0 ? r / (1 - m) : (form == 3 ? r / 2 : -r);
}

/** 1 + r headroom() for one year: what each unit of biomass becomes. `power` is m - 1. */
real grown(real log_P, real P, real coefficient, real power, data int form, data real impaired) {
  real change;
  if (form == 3) {
    real upper_part = fmax(log_P, -log1p(power) / power);
    change = -(1 + power) / power * expm1(power * upper_part) - expm1(log_P - upper_part);
  } else {
    change = form == 1 ? log_P : (form == 2 ? P - 1 : expm1(power * log_P));
  }
  real kept = fma(coefficient, change, 1);
  return impaired > 0 ? fma(kept - 1, fmin(1, P / impaired), 1) : kept;
}

/**
 * next_depletion() as a recursion over the first `years`: the log median of each year's depletion
 * given the year before, when each year's log depletion is slope * (that log median) + intercept.
 */
vector log_medians(real log_start, vector slope, vector intercept, vector taken, data int years,
                   real r, real m, data int form, data real impaired) {
  int n = rows(slope);
  // stanli runs a loop as one operation only if it has few inputs.
  vector[3 * n] given = append_row(append_row(slope, intercept), -taken);
  vector[n] log_median = rep_vector(log_start, n);
  real now = log_start;
  real power = m - 1;
  real coefficient = growth_coefficient(r, m, form);
  for (t in 1:years - 1) {
    real log_P = fma(given[t], now, given[n + t]);
    real P = exp(log_P);
    real kept = grown(log_P, P, coefficient, power, form, impaired);
    now = log(fmax(fma(P, kept, given[2 * n + t]), 0.001));
    log_median[t + 1] = now;
  }
  return log_median;
}

/** The logs of F, F/Fmsy, B/K and B/Bmsy, each for every year, end to end. */
vector log_status(vector log_P, vector log_taken, real r, real m, data int form) {
  vector[rows(log_P)] log_F = log_taken - log_P;
  return append_row(append_row(log_F, log_F - log(form == 3 ? r / 2 : r / m)),
                    append_row(log_P, log_P - log_bmsy_k(m, form)));
}

/** The log of true over reported catch: normal, or half-normal if it is `under_reported`. */
vector log_misreports(vector z, data real sd, data int under_reported) {
  return sd * (under_reported ? log(1 + exp(z)) : z);
}

/** The log prior density of the `z` of log_misreports(). */
real misreport_log_prior(vector z, data int under_reported) {
  if (under_reported) {
    vector[rows(z)] half_normal = log(1 + exp(z));
    return sum(z - half_normal) - 0.5 * dot_self(half_normal);
  } else {
    return -0.5 * dot_self(z);
  }
}
