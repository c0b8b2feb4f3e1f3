"""A run's posterior twice over: by its fast program, and by its program in stan/reference.

Both are given as densities of the natural parameters, in the user's units. A prior that the
reference does not take as data is put in as a user would, by replacing its line.
"""

import re
from dataclasses import dataclass

import numpy as np
import pytest

from farm.engines import density_of
from farm.engines.program import Program
from farm.models.production.posterior import Posterior
from farm.priors import FLAT, inverse_gamma
from tests.support import ROOT, flat

_QUANTITY = {"B_K": 1, "B_Bmsy": 2, "F_Fmsy": 3, "effort": 4, "F": 5}
_SIGNED = ("log_misreport", "deviation", "unused")


@dataclass
class Fast:
    """One parameterisation of a fast program. `values` gives what is stored, for rows of points."""

    density: object
    mode: object
    values: object
    free: dict
    """For each natural parameter, the columns that are sampled."""

    def natural(self, points):
        """The free parameters end to end, as logs unless they have a sign."""
        return self._joined(self.values(points), len(points))

    def _joined(self, found, rows):
        columns = {k: np.reshape(found[k], (rows, -1))[:, at] for k, at in self.free.items()}
        return np.hstack([x if k in _SIGNED else np.log(x) for k, x in columns.items()])

    def slopes(self, point):
        steps = 1e-6 * np.eye(len(point))
        return (self.natural(point + steps) - self.natural(point - steps)).T / 2e-6

    def log_density(self, point):
        """The log density of `natural`, less a constant."""
        return self.density(point)[0] - np.linalg.slogdet(self.slopes(point))[1]

    def point_at(self, named):
        """The point at which the parameters have these values, by Newton's method."""
        point, natural = self.mode.point, self._joined(named, 1)[0]
        for _ in range(200):
            gap = natural - self.natural(point[None])[0]
            if np.abs(gap).max() < 1e-11:
                return point
            point = point + np.linalg.solve(self.slopes(point), gap / max(1, 3 * np.abs(gap).max()))
        raise AssertionError("The program cannot reach these values of its parameters.")


def _columns(priors, groups=None):
    """The first of each group that shares a parameter, unless that is fixed."""
    first = range(len(priors)) if groups is None else np.unique(groups, return_index=True)[1]
    return sorted(int(i) for i in first if not priors[i].fixed)


def _priors(model, observations):
    """The priors of each natural parameter, and which of its elements are free."""
    s, names = model.settings, model.stock.index_names
    extra = s.extra_obs_sd
    priors = {name: [prior] for name, prior in model.priors().items()} | {
        "q": [s.q.get(name, FLAT) for name in names],
        "extra_obs_sd": [extra[name] if isinstance(extra, dict) else extra for name in names],
    }
    groups = {"q": observations.q_group, "extra_obs_sd": observations.sd_group}
    return priors, {name: _columns(some, groups.get(name)) for name, some in priors.items()}


def _statement(x, prior, most):
    a, b = float(prior.a), float(prior.b)
    return {
        "flat": "",
        "lognormal": f"{x} ~ lognormal(log({a}), {b});",
        "normal": f"{x} ~ normal({a}, {b});",
        "beta": f"({x} - {prior.lower}) / ({prior.upper} - {prior.lower}) ~ beta({a}, {b});",
        "inverse_gamma": f"{x} ~ inv_gamma({a}, {b});",
        "inverse_gamma_variance": f"{x} ~ root_inv_gamma({a}, {b}, {most});",
    }[prior.kind]


def _indices(model):
    stock, fixed = model.stock, model.settings.fixed_obs_sd
    se = np.nan_to_num(stock.index * 0 if stock.index_se is None else stock.index_se)
    sds = np.array([fixed[name] for name in stock.index_names])
    return {
        "T": len(stock.catch),
        "I": len(sds),
        "index": np.nan_to_num(stock.index, nan=-1),
        "with_se": 1,
        "index_se": np.sqrt(se**2 + sds**2 - sds.min() ** 2),
        "fixed_obs_sd": sds.min(),
    }


class Pair:
    """A family's two programs, for one run."""

    def __init__(self, model):
        self.model, self.s = model, model.settings
        self.source = (ROOT / f"stan/reference/{model.name}.stan").read_text()
        self.data = _indices(model)
        self.priors, self.free = _priors(model, self.posterior.observations)

    def replace(self, name, statements=""):
        """Put other statements in the place of a parameter's own."""
        line = rf"(?m)^ +(for \(\w in 1:\w+\) )?(if \(.*\) )?{name}(\[\w\])? ~ .*$"
        self.source, count = re.subn(line, statements, self.source)
        assert count == 1, name

    def give_prior(self, name, as_data=None, written=None, most=1, called=None):
        """Pass a prior as data, keep the one that is `written`, or else replace its line."""
        priors, free, x = self.priors[name], self.free[name], called or name
        if as_data:
            kind, *keys = as_data
            given = priors[0].kind == kind
            self.data |= dict(zip(keys, (priors[0].a, priors[0].b) if given else (1, 1)))  # noqa: B905
            if given:
                return
        if priors == written and len(free) == len(priors):
            return
        vector = name not in self.model.priors()
        lines = " ".join(
            _statement(f"{x}[{i + 1}]" if vector else x, priors[i], most) for i in free
        )
        if name == "q":
            self.source = self.source.replace("\nmodel {", "\nmodel {" + lines)
        else:
            self.replace(x, lines)

    def give_index_priors(self):
        self.give_prior("q")
        self.give_prior("extra_obs_sd", written=[inverse_gamma(0.001, 0.001)] * self.data["I"])

    def fast(self, problem, mode):
        density, free = problem.density, {name: at for name, at in self.free.items() if at}
        return Fast(density, mode, lambda points: self.values(density.outputs(points[None])), free)

    def reference(self):
        """A function from one draw's values to the log density of `Fast.natural`, and the outputs."""
        density = density_of(Program("reference", self.source), self.data)

        def evaluate(values):
            named = self.named({name: x[0] for name, x in values.items()})
            point = density.unconstrain(named)
            tied = [np.delete(named[name], self.free[name]) for name in ("q", "extra_obs_sd")]
            jacobian = self.log_jacobian(named) + np.log(np.hstack(tied)).sum()
            return density(point)[0] - jacobian, density.outputs(point)

        return evaluate


def _lognormal(name):
    return "lognormal", f"{name}_median", f"{name}_log_sd"


def _positive(values):
    """An sd of zero, as near as a bounded parameter comes."""
    return {name: np.maximum(x, 1e-30) if name.endswith("sd") else x for name, x in values.items()}


class ProductionPair(Pair):
    def __init__(self, model):
        self.posterior = Posterior(model.settings, model.stock)
        super().__init__(model)
        s, stock, years = self.s, model.stock, list(range(len(model.stock.catch)))
        error, early = s.catch_error, s.process_error_from - stock.first_year
        self.data |= {
            "reported_catch": stock.catch,
            "m_median": s.shape.a,
            "m_log_sd": s.shape.b,
            "hybrid": int(s.hybrid),
            "impaired_below": s.impaired_below,
            "depletion_bounds": s.depletion_bounds,
            "early_years": early,
            "catch_log_sd": error.log_sd if error else 0.0,
            "under_reported": int(bool(error and error.under_reported)),
            "n_status": len(s.status_prior),
            "status_on": [_QUANTITY[p.on] for p in s.status_prior],
            "status_year": [p.year - stock.first_year + 1 for p in s.status_prior],
            "status_median": [p.median for p in s.status_prior],
            "status_log_sd": [p.log_sd for p in s.status_prior],
        }
        self.give_prior("K", _lognormal("K"))
        self.give_prior("r", _lognormal("r"))
        self.give_prior("initial_depletion", _lognormal("depletion"))
        self.give_prior("process_sd", written=[inverse_gamma(4, 0.01)], most=0.2)
        self.give_index_priors()
        self._give_auxiliary()
        self.free |= {"log_misreport": years if error else [], "P": years}
        if s.process_sd.fixed and s.process_sd.a == 0:  # then the later states are no parameters
            self.source = self.source.replace("P[t] ~", "if (t <= early_years) P[t] ~")
            self.free |= {"P": years[:early], "unused": years[early:]}

    def _give_auxiliary(self):
        series, stock, rows = self.s.auxiliary, self.model.stock, []
        for number, one in enumerate(series, 1):
            table = stock.extra[f"auxiliary_{number}"]
            for year, value, se in zip(table["year"], table["value"], table["se"], strict=True):
                t = year - stock.first_year + 1
                span = (max(t - one.lag, 1), max(t - 1, 1)) if one.lag else (t, t)
                rows.append((number, *span, value, np.hypot(se, one.fixed_obs_sd)))
        names = ("aux_series", "aux_from", "aux_to", "aux", "aux_known_sd")
        self.data |= {name: [row[i] for row in rows] for i, name in enumerate(names)}
        self.data |= {"n_series": len(series), "n_aux": len(rows)}
        self.data["series_on"] = [_QUANTITY[one.on] for one in series]
        self.priors["auxiliary_q"] = [one.q or FLAT for one in series]
        self.priors["auxiliary_sd"] = [one.extra_obs_sd for one in series]
        self.free |= {name: _columns(self.priors[name]) for name in ("auxiliary_q", "auxiliary_sd")}
        if any(one.q for one in series):
            self.give_prior("auxiliary_q", called="aux_q")
        written = [inverse_gamma(0.001, 0.001)] * len(series)
        self.give_prior("auxiliary_sd", written=written, called="aux_extra_sd")

    def parameterisations(self, rng):
        return self.posterior.parameterisations(rng)

    def values(self, draws):
        found = flat(self.posterior.values(draws)[0])
        P = found["B_Bmsy"] * (found["Bmsy"] / found["K"])[:, None]
        misreport = draws["log_misreport"].reshape(len(P), -1)
        return found | {"P": P, "log_misreport": misreport, "unused": draws["z"][0]}

    def named(self, v):
        return _positive(v) | {
            "estimated_m": [] if self.s.shape.fixed else [v["m"]],
            "aux_q": v.get("auxiliary_q", []),
            "aux_extra_sd": np.maximum(v.get("auxiliary_sd", []), 1e-30),
        }

    def log_jacobian(self, v):
        """Of the reference's coordinates, beyond the logs."""
        unused = v["unused"][self.free.get("unused", [])]
        states = np.log(v["P"][self.free.get("unused", [])])
        half = np.log(v["log_misreport"]).sum() if self.data["under_reported"] else 0
        return half + states.sum() + 0.5 * unused @ unused


class DelayPair(Pair):
    def __init__(self, model):
        self.posterior = model.posterior
        super().__init__(model)
        s = self.s
        self.data |= {"C": model.stock.catch, "k": s.recruitment_age, "rho": s.brody}
        self.data |= {"W": s.weight_at_recruitment, "W_before": s.weight_before_recruitment}
        self.give_prior("K", _lognormal("K"))
        self.give_prior("initial_depletion", _lognormal("depletion"))
        self.give_prior("M", _lognormal("M"))
        self.give_prior("steepness", ("normal", "steepness_mean", "steepness_sd"))
        self.give_prior("recruitment_sd", _lognormal("recruitment_sd"), most=1.5)
        self.give_index_priors()
        if s.recruitment_sd.fixed and s.recruitment_sd.a == 0:
            self.replace("deviation")
        else:
            self.free["deviation"] = list(range(len(model.stock.catch) - 1))

    def parameterisations(self, rng):
        return self.posterior.parameterisations(rng, True)

    def values(self, draws):
        found = flat(self.model.translate(draws).values)
        return found | {"deviation": self.model.deviations(found)[:, 1:]}

    def named(self, v):
        return _positive(v)

    def log_jacobian(self, v):
        """Of the reference's coordinates, beyond the logs."""
        return np.log((v["steepness"] - 0.2) * (1 - v["steepness"]) / v["steepness"])


PAIRS = {"production": ProductionPair, "delay_difference": DelayPair}


def assert_agree(fast, reference, mode, rng):
    """The two programs agree at three points about the mode, whose values are returned."""
    gaps, seen = [], []
    for point in mode.point + 0.7 * mode.offsets(rng, 3):
        seen.append(values := fast.values(point[None]))
        log_density, outputs = reference(values)
        gaps.append(fast.log_density(point) - log_density)
        for name in ("MSY", "Bmsy", "Fmsy", "B_Bmsy", "F_Fmsy"):
            assert outputs[name] == pytest.approx(values[name][0], rel=2e-5), name
    assert np.ptp(gaps) < 1e-5, gaps
    return seen
