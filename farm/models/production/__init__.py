"""The state-space surplus production model, as in JABBA."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farm import priors
from farm.engines.base import Array, Engine
from farm.inference import attempts
from farm.inference.problem import Fit
from farm.inference.settings import Sampler
from farm.inputs.stock import Stock
from farm.models import figures
from farm.models.abilities import (
    FigureData,
    FitsIndices,
    HasDeviations,
    HasFigures,
    HasProductionCurve,
    IndexFit,
    Refits,
    StepsForward,
)
from farm.models.base import Tables, Values, Variable, biomass, harvest
from farm.models.biology import Recruits, Schedule, steepness_prior
from farm.models.observation import index_variables
from farm.models.production import auxiliary, dynamics, left_out
from farm.models.production.posterior import Posterior
from farm.models.production.settings import ProductionSettings, life_history_keys, with_life_history
from farm.priors import Prior
from farm.resources import shipped

_OSCILLATING_R = 1.7  # cycles last for ever from 2, and die away slowly from here
_BOUND_R = (
    "Some draws have r near 2, where the model oscillates by itself and chains mix badly. Give r "
    'a prior with an upper bound, such as { dist = "normal", mean = 0.4, sd = 0.3, upper = 1.5 }.'
)


class Production(
    FitsIndices[ProductionSettings],
    Refits[ProductionSettings],
    HasDeviations[ProductionSettings],
    StepsForward[ProductionSettings],
    HasFigures[ProductionSettings],
    HasProductionCurve[ProductionSettings],
):
    """See docs/models/production.md."""

    name = "production"
    Settings = ProductionSettings
    stan_file = shipped("stan") / "production.stan"
    revision = 1
    description = (
        "a state-space surplus production model (Pella and Tomlinson 1969), as in JABBA (Winker et "
        "al. 2018), or its Fletcher-Schaefer hybrid where the shape says so"
    )
    references = ("Pella and Tomlinson 1969", "Winker et al. 2018")
    hints = dict.fromkeys(
        ("M", "steepness"),
        'To use them, set r = { from = "life_history", log_sd = 0.2 } and shape = "life_history".',
    )

    @classmethod
    def keys(cls, given: Mapping[str, Any] | None = None) -> frozenset[str]:
        biology = {*Recruits.model_fields, *Schedule.model_fields, "M", "steepness"}
        return super().keys() | (biology if given is None else life_history_keys(given))

    @classmethod
    def from_grid(cls, given: dict[str, Any], tables: Tables) -> Self:
        stock, reader = tables.stock, tables.reader
        s = ProductionSettings.read(with_life_history(given))
        stock = auxiliary.with_tables(s.auxiliary, stock, tables.settings, reader)
        if life_history_keys(given):
            M, h = priors.parse(given["M"]).median, steepness_prior(given["steepness"]).median
            reader.tell(
                f"life history: M {M:.3g} and steepness {h:.3g} give r {s.r.median:.3g} and "
                f"Bmsy/K {dynamics.bmsy_k(s.shape.a):.3g}"
            )
        if s.impaired_below and s.impaired_below > dynamics.bmsy_k(s.shape.a):
            reader.note("impaired_below is above Bmsy/K. MSY, Bmsy and Fmsy ignore the taper.")
        return cls(s.resolved(stock), stock)

    def refitted_to(self, stock: Stock) -> Self:
        return type(self)(self.settings.resolved(stock), stock)

    def peeled(self, last: int) -> Self:
        known = [prior for prior in self.settings.status_prior if prior.year <= last]
        settings = self.settings.model_copy(update={"status_prior": known})
        return type(self)(settings, self.stock).refitted_to(self.stock.observed_until(last))

    def variables(self) -> list[Variable]:
        own = [Variable(name) for name in ("r", "m", "initial_depletion", "process_sd")]
        own += index_variables(self.stock) + auxiliary.variables(self.settings.auxiliary)
        return self.with_status(own)

    def priors(self) -> dict[str, Prior]:
        s = self.settings
        return {
            "K": s.K or priors.FLAT,
            "r": s.r,
            "m": s.shape,
            "initial_depletion": s.initial_depletion,
            "process_sd": s.process_sd,
        }

    def fit(self, sampler: Sampler, engine: Engine, rng: np.random.Generator) -> Fit:
        posterior = Posterior(self.settings, self.stock, sampler.jacobian)
        found = attempts.fit(
            posterior.parameterisations(rng),
            lambda draws: self.monitored(*posterior.values(draws)),
            sampler,
            engine,
            rng,
        )
        oscillates = sampler.method != "mode" and found.values["r"].max() > _OSCILLATING_R
        if found.convergence.advice and oscillates:
            return replace(found, convergence=replace(found.convergence, advice=_BOUND_R))
        return found

    def population(self, values: Values) -> dynamics.Biomass:
        K, curve = values["K"], dynamics.Curve.of(values, self.settings)
        return dynamics.Biomass(biomass(values)[:, -1] / K, K, curve, values["process_sd"])

    def index_fit(self, values: Values) -> IndexFit:
        observations = Posterior(self.settings, self.stock).observations
        return observations.index_fit(values, [biomass(values)])

    def integrated_likelihood(
        self, values: Values, fit: IndexFit, year: NDArray[np.intp], index: NDArray[np.intp]
    ) -> Array | None:
        s = self.settings
        if s.status_prior or s.auxiliary or not values["process_sd"].all():
            return None  # other terms bear on the states, or there are none
        cells = zip(year.tolist(), index.tolist(), strict=True)
        return np.array([left_out.log_likelihood(s, self.stock, values, fit, *at) for at in cells])

    def removals(self, values: Values) -> Array:
        return biomass(values) * harvest(values) if self.settings.catch_error else self.stock.catch

    def deviations(self, values: Values) -> Array:
        P, curve = biomass(values).T / values["K"], dynamics.Curve.of(values, self.settings)
        after = curve.next_depletion(P, P * harvest(values).T)
        return np.asarray(np.log(P / np.vstack([values["initial_depletion"], after[:-1]])).T)

    def deviation_sd(self, values: Values) -> Array:
        return values["process_sd"]

    def production_curve(self, values: Values) -> tuple[Array, Array]:
        P = np.linspace(0.002, 1, 51)[:, None] * np.ones(len(values["K"]))
        return P, dynamics.Curve.of(values, self.settings).growth_rate(P) * P * values["K"]

    def figures(self, values: Values) -> list[FigureData]:
        pressure = np.linspace(0, 3, 61)[:, None]
        steady = dynamics.Curve.of(values, self.settings).equilibrium(pressure)
        steady = np.where(steady < self.settings.impaired_below, 0, steady)
        return [
            figures.equilibrium_yield(pressure, pressure * values["Fmsy"] * steady * values["K"])
        ]
