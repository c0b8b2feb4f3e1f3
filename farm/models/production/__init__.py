"""The state-space surplus production model, as in JABBA."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from farm import priors
from farm.engines.base import Array, Engine
from farm.inference import attempts
from farm.inference.problem import Fit
from farm.inference.settings import Sampler
from farm.inputs.assemble import DataSettings, Reader
from farm.inputs.stock import Stock
from farm.models import figures
from farm.models.base import Family, FigureData, IndexFit, Values, Variable, biomass, harvest
from farm.models.biology import Recruits, Schedule, steepness_prior
from farm.models.observation import index_variables
from farm.models.production import auxiliary, dynamics
from farm.models.production.posterior import Posterior
from farm.models.production.settings import ProductionSettings, life_history_keys, with_life_history
from farm.priors import Prior


class Production(Family[ProductionSettings]):
    """See docs/models/production.md."""

    name = "production"
    Settings = ProductionSettings
    revision = 1

    @classmethod
    def all_keys(cls) -> frozenset[str]:
        biology = (*Recruits.model_fields, *Schedule.model_fields, "M", "steepness")
        return super().all_keys() | set(biology)

    @classmethod
    def keys(cls, given: Mapping[str, Any]) -> frozenset[str]:
        return super().all_keys() | life_history_keys(given)

    @classmethod
    def read(cls, given: dict[str, Any]) -> ProductionSettings:
        return ProductionSettings.read(with_life_history(given))

    @classmethod
    def with_tables(
        cls, settings: ProductionSettings, stock: Stock, data: DataSettings, reader: Reader
    ) -> Stock:
        return auxiliary.with_tables(settings.auxiliary, stock, data, reader)

    @classmethod
    def resolve(cls, settings: ProductionSettings, stock: Stock) -> Self:
        return cls(settings.resolved(stock), stock)

    @classmethod
    def without(cls, keys: list[str]) -> str:
        cure = ' To use them, set r = { from = "life_history", log_sd = 0.2 } and shape = "life_history".'
        return super().without(keys) + cure * bool({"M", "steepness"}.intersection(keys))

    def derived(self, given: Mapping[str, Any]) -> str | None:
        if not life_history_keys(given):
            return None
        M, h = priors.parse(given["M"]).median, steepness_prior(given["steepness"]).median
        r, peak = self.settings.r.median, dynamics.bmsy_k(self.settings.shape.a)
        return f"life history: M {M:.3g} and steepness {h:.3g} give r {r:.3g} and Bmsy/K {peak:.3g}"

    def observed_until(self, last: int) -> Self:
        known = [prior for prior in self.settings.status_prior if prior.year <= last]
        settings = self.settings.model_copy(update={"status_prior": known})
        return self.resolve(settings, self.stock.observed_until(last))

    def notes(self) -> list[str]:
        s = self.settings
        if s.impaired_below and s.impaired_below > dynamics.bmsy_k(s.shape.a):
            return ["impaired_below is above Bmsy/K. MSY, Bmsy and Fmsy ignore the taper."]
        return []

    def own_variables(self) -> list[Variable]:
        own = [Variable(name) for name in ("r", "m", "initial_depletion", "process_sd")]
        return own + index_variables(self.stock) + auxiliary.variables(self.settings.auxiliary)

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
            posterior.launches(rng),
            lambda draws: self.outputs(*posterior.values(draws)),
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
