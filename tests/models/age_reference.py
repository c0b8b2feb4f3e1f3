"""An age-structured run's posterior twice over, as tests/models/reference.py has the others'."""

from dataclasses import replace

import numpy as np

from farm.engines import density_of
from farm.engines.program import Program
from farm.inputs.lengths import MILLIMETRES, SEXES
from farm.models.age_structured import search
from farm.models.age_structured.settings import SERIES
from farm.priors import Prior, inverse_gamma
from tests.models.reference import Fast, _indices, _priors, _statement
from tests.support import ROOT, flat

_AS_DATA = {"initial_depletion": "depletion"}


def reference_data(model):
    """All of the reference program's data but its priors, from the settings as a user gives them."""
    s, stock, compositions = model.settings, model.stock, model.posterior.compositions
    years, growth, weight = np.array(stock.years), s.growth.both, s.weight_at_length.both
    ages, width = np.arange(s.max_age + 1.0), s.length_classes.width
    lengths = np.arange(width / 2, s.length_classes.last + width, width)
    mature, by_age = s.maturity.at(ages, lengths).ravel(), s.maturity.age50 is not None
    first, last = s.recruitment_years or (years[1], years[0])
    discards = stock.extra.get("discards", {"year": [], "percent": []})
    percent = dict(zip(discards["year"], discards["percent"], strict=True))
    fishing, large, samples = s.fishing_prior, s.large_males, compositions.samples

    def stepped(steps, at):
        return [steps[max(start for start in steps if start <= x)] for x in at]

    none = {"T": len(years), "I": 0, "index": [], "index_se": [], "fixed_obs_sd": 0}
    return (_indices(model) if stock.index_names else none) | {
        "with_se": 1,
        "A": len(ages),
        "L": len(lengths),
        "class_width": width,
        **{name: [getattr(one, name) for one in growth] for name in ("linf", "k", "t0")},
        "length_cv": [one.cv for one in growth],
        "weight_a": [one.a / MILLIMETRES[one.unit] ** one.b for one in weight],
        "weight_b": [one.b for one in weight],
        "mature_by_age": mature if by_age else np.ones(len(ages)),
        "mature_by_length": np.ones(len(lengths)) if by_age else mature,
        "M_pattern": stepped(s.M, ages) if isinstance(s.M, dict) else np.ones(len(ages)),
        "initial_fishing": s.initial_fishing,
        "D": int(last - first + 1),
        "first_deviation": int(first - years[0] + 1),
        "rho": s.recruitment_autocorrelation,
        "sum_to_zero": int(s.recruitment_sums_to_zero),
        "C": stock.catch,
        "minimum_size": stepped(s.minimum_size, years),
        "discard_mortality": s.discard_mortality,
        "max_fishing": s.max_fishing,
        "large_male_length": large.from_length if large else 0,
        "large_male_factor": large.factor if large else 1,
        "G": 2 if s.survey_selectivity else 1,
        "P": len(s.selectivity_changes) + 1,
        "period": np.searchsorted(s.selectivity_changes, years, side="right") + 1,
        "index_kind": [{"start": 2, "end": 3}.get(s.surveys.get(x), 1) for x in stock.index_names],
        "n_bin": len(compositions.edges),
        "n_sample": len(samples),
        "bin_edge": compositions.edges,
        "sample_year": [one.year + 1 for one in samples],
        "sample_kind": [one.kind + 1 for one in samples],
        "sample_count": np.array([one.shares for one in samples]),
        "composition_weight": [s.weight_of(name) for name in SERIES],
        "discard_percent": [percent.get(year, -1) for year in stock.years],
        "discard_log_sd": s.discards.log_sd if s.discards else 1,
        "F_year": fishing.year - stock.first_year + 1 if fishing else 0,
        "F_median": fishing.median if fishing else 1,
        "F_log_sd": fishing.log_sd if fishing else 1,
    }


def _elements(settings):
    """For each of the reference's parameters, the family's names for its elements."""
    gears = ["selectivity"] + ["survey_selectivity"] * bool(settings.survey_selectivity)
    periods = [("selectivity", x) for x in ["", *(f"_{x}" for x in settings.selectivity_changes)]]
    names = {x: x for x in ("K", "initial_depletion", "M", "steepness", "recruitment_sd")} | {
        part: [[f"{gear}_{part}_{sex}" for sex in SEXES] for gear in gears]
        for part in ("length50", "slope")
    }
    names["decline"] = [
        [f"{gear}_decline_{sex}{year}" for sex in SEXES]
        for gear, year in periods + [(gear, "") for gear in gears[1:]]
    ]
    names["female_scale"] = [f"{gear}_female_scale" for gear in gears]
    return {name: np.array(some) for name, some in names.items()}


class AgePair:
    """The two programs, for one run. `replaced` names the priors that did not go in as data."""

    def __init__(self, model):
        self.model, self.data, self.replaced = model, reference_data(model), []
        self.source = (ROOT / "stan/reference/age_structured.stan").read_text()
        self.elements = _elements(model.settings)
        priors, self.free = _priors(model, model.posterior.observations)
        priors.setdefault("M", [Prior("fixed", 1.0)])
        for name, elements in self.elements.items():
            places = {
                name + (str([i + 1 for i in at]) if at else ""): priors[one][0]
                for at, one in np.ndenumerate(elements)
            }
            first, stem = next(iter(places.values())), _AS_DATA.get(name, name)
            normal = name == "steepness"
            keys = ("mean", "sd") if normal else ("median", "log_sd")
            same = all(prior == first for prior in places.values())
            same &= first.kind == ("normal" if normal else "lognormal")
            given = (first.a, first.b) if same else (1, 1)
            self.data |= {f"{stem}_{key}": x for key, x in zip(keys, given, strict=True)}
            if not same:
                lines = [_statement(x, p, 1.5) for x, p in places.items() if not p.fixed]
                self._replace(name, f"({stem}_{keys[0]}", lines)
        for name, line, written in (
            ("q", "-log(q[i])", lambda prior: prior.kind == "flat"),
            ("extra_obs_sd", "extra_obs_sd[i] ~", inverse_gamma(0.001, 0.001).__eq__),
        ):
            if len(self.free[name]) < self.data["I"] or not all(map(written, priors[name])):
                places = {f"{name}[{i + 1}]": priors[name][i] for i in self.free[name]}
                lines = [_statement(x, p, 1) or f"target += -log({x});" for x, p in places.items()]
                self._replace(name, line, lines)
        deviating = self.data["first_deviation"] - 1
        self.free["deviation"] = list(
            range(deviating, deviating + self.data["D"] - self.data["sum_to_zero"])
        )

    def _replace(self, name, mark, statements):
        (line,) = (line for line in self.source.splitlines() if mark in line)
        self.source = self.source.replace(line, " ".join(statements))
        self.replaced.append(name)

    def parameterisations(self, rng):
        """Problems with a mode each: those of the search, and those that are tuned for sampling."""
        tuned = search.sampler_arguments(self.model.posterior, rng)
        yield tuned.problem, tuned.modes[0]
        yield self.untuned(rng)

    def untuned(self, rng, jacobian=True):
        problem = search.problem_of(posterior := self.model.posterior)
        mode = problem.search(search.starts(posterior, problem.density, rng)[:1])[0]
        return search.problem_of(replace(posterior, jacobian=jacobian)), mode

    def fast(self, problem, mode):
        def values(points):
            found = flat(self.model.posterior.values(problem.density.outputs(points[None]))[0])
            return found | {"deviation": self.model.deviations(found)}

        return Fast(problem.density, mode, values, {k: at for k, at in self.free.items() if at})

    def reference(self):
        """A function from one draw's values to the log density of `Fast.natural`, and the outputs."""
        density = density_of(Program("reference", self.source), self.data)

        def evaluate(values):
            v = {"M": 1.0, "q": [], "extra_obs_sd": []} | {k: x[0] for k, x in values.items()}
            named = {name: np.vectorize(v.get)(x) for name, x in self.elements.items()}
            named |= {name: v[name] for name in ("q", "extra_obs_sd")}
            named = {name: np.maximum(x, 1e-30) for name, x in named.items()}
            point = density.unconstrain(
                named | {"free_deviation": v["deviation"][self.free["deviation"]]}
            )
            tied = [np.delete(named[name], self.free[name]) for name in ("q", "extra_obs_sd")]
            h = v["steepness"]
            jacobian = np.log((h - 0.2) * (1 - h) / h) + np.log(np.hstack(tied)).sum()
            return density(point)[0] - jacobian, density.outputs(point)

        return evaluate
