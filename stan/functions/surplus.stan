// Pella-Tomlinson surplus production, with biomass and catch as shares of K.
// `form` is 1 when m is fixed at 1 (Fox), 2 when it is fixed at 2 (Schaefer), and 0 otherwise.

/** (1 - P^(m-1)) / (m-1): production for each unit of r P. It stays accurate as m crosses 1. */
vector headroom(vector log_P, real m, int form) {
  if (form == 1) {
    return -log_P;
  } else if (form == 2) {
    return 1 - exp(log_P);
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
vector next_depletion(vector log_P, vector taken, real r, real m, int form, data real impaired) {
  vector[rows(log_P)] P = exp(log_P);
  return 0.001 + positive_part(P + capacity(P, r, impaired) .* headroom(log_P, m, form)
                               - taken - 0.001);
}

/** The coefficient of production that grown() takes. */
real growth_slope(real r, real m, int form) {
  return form == 0 ? r / (1 - m) : -r;
}

/** What each unit of biomass becomes through a year's production. `power` is m - 1. */
real grown(real log_P, real P, real slope, real power, int form, data real impaired) {
  real kept = fma(slope, form == 1 ? log_P : (form == 2 ? P - 1 : expm1(power * log_P)), 1);
  return impaired > 0 ? fma(kept - 1, fmin(1, P / impaired), 1) : kept;
}

/**
 * next_depletion() as a recursion over the first `years`: the log median of each year's depletion
 * given the year before, when each year's log depletion is lean * (that log median) + shift.
 */
vector walk(real log_start, vector lean, vector shift, vector taken, data int years, real r, real m,
            int form, data real impaired) {
  int n = rows(lean);
  // stanli runs a loop as one operation only if it has few inputs.
  vector[3 * n] given = append_row(append_row(lean, shift), -taken);
  vector[n] log_median = rep_vector(log_start, n);
  real now = log_start;
  real power = m - 1;
  real slope = growth_slope(r, m, form);
  for (t in 1:years - 1) {
    real log_P = fma(given[t], now, given[n + t]);
    real P = exp(log_P);
    now = log(fmax(fma(P, grown(log_P, P, slope, power, form, impaired), given[2 * n + t]), 0.001));
    log_median[t + 1] = now;
  }
  return log_median;
}

/** log(Bmsy / K). */
real log_bmsy_k(real m, int form) {
  return form == 1 ? -1 : log(m) / (1 - m);
}

/** The logs of F, F/Fmsy, B/K and B/Bmsy, each for every year, end to end. */
vector log_status(vector log_P, vector log_taken, real r, real m, int form) {
  vector[rows(log_P)] log_F = log_taken - log_P;
  return append_row(append_row(log_F, log_F - log(r / m)),
                    append_row(log_P, log_P - log_bmsy_k(m, form)));
}
