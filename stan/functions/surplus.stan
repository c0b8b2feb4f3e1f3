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

/**
 * next_depletion() as a recursion: the log median of each year's depletion given the year before,
 * when each year's log depletion is lean * (that log median) + shift.
 */
vector walk(real log_start, vector lean, vector shift, vector taken, real r, real m, int form,
            data real impaired) {
  int n = rows(lean);
  vector[n] log_median;
  real now = log_start;
  real rate = form == 1 ? r : r / (m - 1);
  real most = 1 + rate;
  real power = m - 1;
  for (t in 1:n - 1) {
    real log_P = lean[t] * now + shift[t];
    real P = exp(log_P);
    real kept = form == 1 ? 1 - rate * log_P : most - rate * (form == 2 ? P : exp(power * log_P));
    if (impaired > 0) {
      kept = 1 + (kept - 1) * fmin(1, P / impaired);
    }
    log_median[t] = now;
    now = log(fmax(P * kept - taken[t], 0.001));
  }
  log_median[n] = now;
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
