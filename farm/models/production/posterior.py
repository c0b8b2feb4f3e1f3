"""The production model as a problem for Stan, and Stan's draws in the user's terms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from farm import priors
from farm.engines.base import Array, Columns, FitError
from farm.engines.program import shipped_program
from farm.inference.modes import Mode, comparable_modes
from farm.inference.problem import Problem, SamplerArguments, reparameterised
from farm.inference.ridge import unwhitened
from farm.inputs.stock import Stock
from farm.models.observation import Observations
from farm.models.prior_table import Parameter, PriorTable, standard_deviation
from farm.models.production import auxiliary, parameterisation, ridges
from farm.models.production.dynamics import EARLY_SD, Curve, bmsy_k
from farm.models.production.settings import STATUS_ORDER, ProductionSettings

_STARTS = 8
_CLIFF = 0.05  # a share of divergences that shows the stock to be near collapse


@dataclass(frozen=True)
class Posterior:
    """One run's posterior. Inside Stan, biomass is in units of the largest catch."""

    settings: ProductionSettings
    stock: Stock
    jacobian: bool = True

    @cached_property
    def observations(self) -> Observations:
        """The indices."""
        return Observations(self.settings, self.stock, float(self.stock.catch.max()))

    @cached_property
    def table(self) -> PriorTable:
        """The parameters, in the program's order."""
        s, upper = self.settings, self.settings.depletion_bounds[1]
        early = self.data["n_early"] > 0  # only then does the bound on the states bear on the start
        return PriorTable(
            {
                "K": Parameter((s.K or priors.FLAT).scaled(1 / self.observations.unit)),
                "r": Parameter(s.r),
                "initial_depletion": Parameter(s.initial_depletion, edge=upper if early else None),
                "process_sd": standard_deviation(s.process_sd, bound=0.2, guess=0.06),
                "m": Parameter(s.shape),
                **self.observations.parameters(),
                **auxiliary.parameters(s.auxiliary, self.stock),
            }
        )

    @cached_property
    def data(self) -> dict[str, Any]:
        """Stan's data, with the states as their own coordinates."""
        s, stock, years = self.settings, self.stock, len(self.stock.catch)
        early_sd = [EARLY_SD] * (s.process_error_from - stock.first_year)
        if s.process_sd.fixed and s.process_sd.a == 0:
            early_sd += [0.0] * (years - len(early_sd))
        error = s.catch_error
        named_form = int(s.shape.a) if s.shape.fixed and s.shape.a in (1, 2) else 0
        return {
            "N": years,
            "log_reported": np.log(np.maximum(stock.catch / self.observations.unit, 1e-30)),
            "catch_error": 0 if error is None else 1 + error.under_reported,
            "catch_sd": 0.0 if error is None else error.log_sd,
            "n_early": len(early_sd),
            "n_unconditioned": len(early_sd),
            "early_sd": np.array(early_sd),
            "form": parameterisation.HYBRID if s.hybrid else named_form,
            "impaired": s.impaired_below,
            "log_bounds": np.log(np.maximum(s.depletion_bounds, 1e-30)),
            "n_status": len(s.status_prior),
            "status_place": [
                STATUS_ORDER.index(p.on) * years + p.year - stock.first_year + 1
                for p in s.status_prior
            ],
            "status_log_median": np.log([p.median for p in s.status_prior]),
            "status_sd": [p.log_sd for p in s.status_prior],
            **self.observations.stan_data(),
            **auxiliary.stan_data(s.auxiliary, stock),
            **parameterisation.centred(self.observations),
        }

    def parameterisations(self, rng: np.random.Generator) -> Iterator[SamplerArguments]:
        """The posterior with filtered states, then conditioned on survival too, then centred."""
        found = self._search(rng)
        try:
            filtered = self._filtered(found)
        except FitError:
            yield self._centred(comparable_modes(found), {})
            return
        data = dict(filtered.problem.data)
        yield filtered
        if data["n_filtered"] and parameterisation.must_survive(data):
            conditioned = self._problem(self.table, data | {"n_unconditioned": data["n_early"] + 1})
            yield from reparameterised(conditioned, filtered.modes, acceptance=0.95)
        yield self._centred(filtered.modes, {key: data[key] for key in ridges.unbent(0)})

    def _problem(self, table: PriorTable, changes: dict[str, Any]) -> Problem:
        plain = ridges.unbent(table.size) | unwhitened(table.size)
        data = self.data | table.stan_data(self.jacobian) | plain | changes
        # Centred states are correlated, so with any of those the whole metric must be dense.
        n_whitened = table.size if data["n_filtered"] or data["n_early"] == data["N"] else 0
        along = None
        if data["harvest_weights"].any():  # the ridge narrows with the ratio, r and the process sd
            axes = np.eye(table.size)
            narrowing = (axes[table.place(name)] for name in ("r", "process_sd"))
            along = np.vstack([data["harvest_weights"], *narrowing])
        return Problem(shipped_program("production"), data, n_whitened, along)

    def _search(self, rng: np.random.Generator) -> list[Mode]:
        """Modes with centred states. `process_sd` is held, or they would run down the funnel."""
        years, early = self.data["N"], self.data["n_early"]
        finals = [0.5, *rng.permutation(np.linspace(0.12, 0.95, _STARTS - 1))]
        starts, catch_errors = [], np.zeros(years if self.settings.catch_error else 0)
        for guess, final in zip(self._held.scattered(rng, _STARTS), finals, strict=True):
            path = np.linspace(np.log(min(guess["initial_depletion"][0], 1)), np.log(final), years)
            guess["q"] = self.observations.matching_q(path + np.log(guess["K"]))
            guess["m"] += 1e-3  # off m = 1, where Stan has 0 / 0
            shared = self._held.coordinates(guess)
            starts.append([*shared, *catch_errors, *np.zeros(early), *path[early:]])
        return self._problem(self._held, {}).search(np.array(starts))

    @cached_property
    def _held(self) -> PriorTable:
        return self.table.holding("process_sd")

    def _released(self, mode: Mode, factor: float = 1.0) -> Array:
        """A mode's point with a coordinate for `process_sd`, times `factor`, if it lacks one."""
        size = len(mode.point) - self.data["N"] * (1 + bool(self.settings.catch_error))
        if size == self.table.size:
            return mode.point.copy()
        found = self._held.values(mode.values["log_parameter"])
        found["process_sd"] = found["process_sd"] * factor
        place = self.table.place("process_sd")
        return np.insert(mode.point, place.start, self.table.coordinates(found)[place])

    def _filtered(self, found: list[Mode]) -> SamplerArguments:
        """Filtered, a mode is that of the parameters with the states integrated out."""
        best, early = found[0], self.data["n_early"]
        weight = auxiliary.state_precision(self.settings, self.stock)
        changes = parameterisation.filtered(self.data, self.observations, best.values, weight)
        if not changes and early < self.data["N"]:
            raise FitError("There are too few observed years to filter.")
        problem = self._problem(self.table, changes | self._ridges(best))
        others = (
            [] if self.settings.process_sd.fixed else [self._released(best, f) for f in (0.3, 3)]
        )
        starts = np.array([*map(self._released, found), *others])
        starts[:, starts.shape[1] - self.data["N"] + early :] = 0
        size = self.table.size  # each search must set out from its own solution, however far off
        starts[:, :size] = ridges.straightened(starts[:, :size], problem.data)
        modes = comparable_modes(problem.search(starts))
        return SamplerArguments(problem, modes, tolerance=_CLIFF)

    def _ridges(self, mode: Mode) -> dict[str, Any]:
        """From a mode at which `process_sd` is held. That is taken to have no part in them."""
        table, sd = self.table, self.table.place("process_sd")
        point, covariance = self._released(mode)[: table.size], np.eye(table.size)
        others = np.delete(np.arange(table.size), sd)
        covariance[np.ix_(others, others)] = mode.covariance[: len(others), : len(others)]
        found = ridges.harvest_ridge(
            table, point, covariance, self.data["level_weight"], self.jacobian
        )
        return found | (ridges.bent_by_bounds(table, point, covariance) if self.jacobian else {})

    def _centred(self, modes: list[Mode], ridge: dict[str, Any]) -> SamplerArguments:
        problem, early = self._problem(self.table, ridge), self.data["n_early"]
        points = [self._released(mode) for mode in modes]
        for point, mode in zip(points, modes, strict=True):
            point[len(point) - self.data["N"] + early :] = mode.values["log_P"][early:]
        return SamplerArguments(problem, [Mode(problem.density, point) for point in points])

    def values(self, draws: Columns) -> tuple[dict[str, Array], dict[str, Array]]:
        """The variables to store, and the other parameters that the convergence rule watches."""
        s, found = self.settings, self.table.values(draws["log_parameter"])
        K, m = found["K"] * self.observations.unit, found["m"]
        P, peak = np.exp(draws["log_P"]), bmsy_k(m)
        fmsy = Curve.of(found, s).fmsy
        catch = self.stock.catch * (np.exp(draws["log_misreport"]) if s.catch_error else 1)
        values = {
            **{name: found[name] for name in ("r", "m", "initial_depletion", "process_sd")},
            **self.observations.values(found),
            **auxiliary.values(s.auxiliary, self.stock, found),
            "K": K,
            "MSY": fmsy * peak * K,
            "Bmsy": peak * K,
            "Fmsy": fmsy,
            "B_Bmsy": P / peak[..., None],
            "F_Fmsy": catch / P / (fmsy * K)[..., None],
        }
        return values, {"catch_error": draws["log_misreport"]}
