"""Small programs of a user's own, and grids of them."""

import json

import pytest

from farm.models.own_stan import planner, trial
from tests.support import STARTER

NORMAL = """data { int T; real y; real prior_mean; vector[T] C; }
parameters { real a; }
transformed parameters { vector[T] x = rep_vector(exp(a), T); }
model {
  a ~ normal(prior_mean, 1);
  y ~ normal(a, 1);
}
"""
"""The posterior of `a` is normal, with the mean of `y` and `prior_mean`, and a variance of 1/2."""

PUBLISHED = """# A Schaefer model, in the syntax of 2016
functions {
#include /include/growth.stan
}
data {
  int T; int I;
  real C[T]; real cpue[T, I]; real r_median; real<lower=0> obs_sd;
}
parameters { real<lower=8, upper=11> logK; real<lower=0> r; real log_q[I]; }
transformed parameters {
  real x[T + 1]; real expected[T, I]; real seen;
  x[1] <- 0.9;
  seen <- 0;
  for (t in 1:T) {
    x[t + 1] <- x[t] * exp(growth(x[t], r) - C[t] / exp(logK) / x[t]);
    for (i in 1:I) {
      expected[t, i] <- exp(log_q[i]) * x[t];
      if (cpue[t, i] > 0 && x[t] > 0) seen <- seen + 1;
    }
  }
}
model {
  logK ~ normal(9.4, 0.2);
  r ~ lognormal(log(r_median), 0.1);
  if (seen > 2) for (t in 1:T) for (i in 1:I) if (cpue[t, i] > 0)
    increment_log_prob(lognormal_log(cpue[t, i], log(expected[t, i]), obs_sd));
}
"""
GROWTH = "real growth(real x, real r) { return r * (1 - x); }\n"


def normal(folder, source=NORMAL, name="normal.stan", **settings):
    """The settings of a run of `NORMAL`. A setting that is None is left out."""
    (folder / name).write_text(source)
    (folder / "fixed.json").write_text(json.dumps({"T": 3, "C": [1, 1, 1], "prior_mean": 0}))
    given = {
        "model": "stan",
        "program": str(folder / name),
        "data": str(folder / "fixed.json"),
        "first_year": 2022,
        "set.y": 1.0,
        "outputs.B_Bmsy": "x",
        "outputs.F_Fmsy": "C / x",
    }
    return {key: x for key, x in (given | settings).items() if x is not None}


def published(folder, source=PUBLISHED, **settings):
    """The settings of a run of `PUBLISHED` on the simulated starter stock."""
    (folder / "include").mkdir(parents=True, exist_ok=True)
    (folder / "include/growth.stan").write_text(GROWTH)
    (folder / "old.stan").write_text(source)
    given = {
        "model": "stan",
        "program": str(folder / "old.stan"),
        "catch": STARTER["catch"],
        "index": STARTER["index"],
        "set.T": {"from": "n_years"},
        "set.I": {"from": "n_indices"},
        "set.C": {"from": "catch"},
        "set.cpue": {"from": "index", "missing": -1},
        "set.r_median": 0.35,
        "set.obs_sd": 0.3,
        "outputs.K": "exp(logK)",
        "outputs.MSY": "r * K / 4",
        "outputs.B_Bmsy": "2 * x[1:T]",
        "outputs.F_Fmsy": "C / (x[1:T] * K) / (r / 2)",
        "outputs.index_fit": "expected",
        "outputs.index_sd": "obs_sd",
    }
    return {key: x for key, x in (given | settings).items() if x is not None}


@pytest.fixture(scope="module", autouse=True)
def stanli_alone():
    """No native Stan is asked, as a compile takes a minute. All plans share one child process."""
    trials = trial.Trials()
    kept = type("Kept", (), {"ask": staticmethod(trials.ask), "close": staticmethod(lambda: None)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "_natives", list)
        patch.setattr(planner, "Trials", kept)
        yield
    trials.close()
