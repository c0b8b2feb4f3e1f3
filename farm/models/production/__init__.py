"""The state-space surplus production model, as in JABBA."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from farm import priors
from farm.engines.base import Array, Engine
from farm.inference import attempts
from farm.inference.problem import Fit
from farm.inference.settings import Sampler
from farm.inputs.assemble import DataSettings as DataSettings
from farm.inputs.assemble import Reader as Reader
from farm.inputs.stock import Stock
from farm.models import figures
from farm.models.abilities import (
    FigureData,
    FitsIndices,
    HasDeviations,
    HasFigures,
    IndexFit,
    Refits,
    StepsForward,
)
from farm.models.base import Family as Family
from farm.models.base import Quantities as Quantities
from farm.models.base import Tables, Values, Variable, biomass, harvest
from farm.models.biology import Recruits, Schedule, steepness_prior
from farm.models.observation import index_variables
from farm.models.production import auxiliary, dynamics
from farm.models.production.posterior import Posterior
from farm.models.production.settings import ProductionSettings, life_history_keys, with_life_history
from farm.priors import Prior
from farm.resources import shipped


class Production(
    FitsIndices[ProductionSettings],
    Refits[ProductionSettings],
    HasDeviations[ProductionSettings],
    StepsForward[ProductionSettings],
    HasFigures[ProductionSettings],
):
    """See docs/models/production.md."""

    name = "production"
    Settings = ProductionSettings
    stan_file = shipped("stan") / "production.stan"
    revision = 1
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
        return attempts.fit(
            posterior.parameterisations(rng),
            lambda draws: self.monitored(*posterior.values(draws)),
            sampler,
            engine,
            rng,
        )

    def population(self, values: Values) -> dynamics.Biomass:
        K, r, m, sd = (values[name] for name in ("K", "r", "m", "process_sd"))
        return dynamics.Biomass(
            biomass(values)[:, -1] / K, K, r, m, sd, self.settings.impaired_below
        )

    def index_fit(self, values: Values) -> IndexFit:
        observations = Posterior(self.settings, self.stock).observations
        return observations.index_fit(values, [biomass(values)], parameters=5)  # as JABBA counts

    def deviations(self, values: Values) -> Array:
        K, r, m, start = (values[name][:, None] for name in ("K", "r", "m", "initial_depletion"))
        P = biomass(values) / K
        after = dynamics.next_depletion(P, P * harvest(values), r, m, self.settings.impaired_below)
        return np.asarray(np.log(P / np.hstack([start, after[:, :-1]])))

    def deviation_sd(self, values: Values) -> Array:
        return values["process_sd"]

    def figures(self, values: Values) -> list[FigureData]:
        K, r, m, P = values["K"], values["r"], values["m"], np.linspace(0.002, 1, 101)
        rate = dynamics.growth_rate(P[:, None], r, m, self.settings.impaired_below)
        pressure = np.linspace(0, 3, 61)[:, None] * np.ones(len(K))
        steady = dynamics.equilibrium(pressure * values["Fmsy"], r, m)
        steady = np.where(steady < self.settings.impaired_below, 0, steady)
        return [
            figures.phase(self.stock, biomass(values) / K[:, None], P, rate * P[:, None] * K),
            figures.equilibrium_yield(pressure, pressure * values["Fmsy"] * steady * K),
        ]
