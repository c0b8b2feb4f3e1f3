"""The Deriso-Schnute delay-difference model, after Gharsalli (2022, chapter 3)."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from farm.engines.base import Array, Columns, Engine
from farm.inference import attempts
from farm.inference.problem import Fit, Outputs
from farm.inference.settings import Sampler
from farm.inputs.stock import Stock
from farm.models import biology, figures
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
from farm.models.base import Quantities, Tables, Values, Variable, biomass, harvest
from farm.models.biology import MOST_HARVEST, check_depletion, checked_capacity
from farm.models.delay_difference.dynamics import Biology, Cohorts, capped
from farm.models.delay_difference.posterior import PARAMETERS, DelaySettings, Posterior
from farm.models.observation import index_variables, require_index
from farm.priors import Prior
from farm.resources import shipped


class DelayDifference(
    FitsIndices[DelaySettings],
    Refits[DelaySettings],
    HasDeviations[DelaySettings],
    StepsForward[DelaySettings],
    HasFigures[DelaySettings],
    HasProductionCurve[DelaySettings],
):
    """See docs/models/delay-difference.md."""

    name = "delay_difference"
    Settings = DelaySettings
    stan_file = shipped("stan") / "delay_difference.stan"
    revision = 1
    description = "a delay-difference model (Deriso 1980; Schnute 1985), after Gharsalli (2022)"
    references = ("Deriso 1980", "Schnute 1985", "Gharsalli 2022")
    fishing = "the catch over the recruited biomass"

    @classmethod
    def from_grid(cls, given: dict[str, Any], tables: Tables) -> Self:
        return super().from_grid(given, tables).refitted_to(tables.stock)

    @classmethod
    def caveat(cls, quantities: Quantities) -> str | None:
        return biology.cap_caveat(quantities)

    def refitted_to(self, stock: Stock) -> Self:
        s = self.settings
        require_index(stock, self.name)
        check_depletion(s.initial_depletion, 1.3)
        s.weight_ratio()
        update = s.for_indices(stock) | {"K": checked_capacity(s.K, stock)}
        return type(self)(s.model_copy(update=update), stock)

    def variables(self) -> list[Variable]:
        own = [*map(Variable, (*PARAMETERS, "R0")), *index_variables(self.stock)]
        return self.with_status([*own, Variable("recruitment", "year", self.stock.years)])

    def priors(self) -> dict[str, Prior]:
        return {name: getattr(self.settings, name) for name in ("K", *PARAMETERS)}

    @cached_property
    def posterior(self) -> Posterior:
        """The model as a problem for Stan."""
        return Posterior(self.settings, self.stock)

    def fit(self, sampler: Sampler, engine: Engine, rng: np.random.Generator) -> Fit:
        parameterisations = self.posterior.parameterisations(rng, sampler.jacobian)
        fit = attempts.fit(parameterisations, self.translate, sampler, engine, rng)
        at_cap = float((fit.values["Fmsy"] > 0.999 * MOST_HARVEST).mean())
        return replace(fit, estimates=fit.estimates | {"share_Fmsy_at_cap": {"50": at_cap}})

    def translate(self, draws: Columns) -> Outputs:
        """Stan's draws in the user's terms."""
        found = self.posterior.table.values(draws["log_parameter"])
        K, life = found["K"] * self.posterior.observations.unit, self._biology(found)
        P, recruits = np.split(draws["path"], 2, axis=-1)
        fmsy, numbers = life.fmsy(), K / self.settings.weight_at_recruitment
        peak = life.equilibrium(fmsy)
        values = {
            **{name: found[name] for name in PARAMETERS},
            **self.posterior.observations.values(found),
            "K": K,
            "MSY": fmsy * peak * K,
            "Bmsy": peak * K,
            "Fmsy": fmsy,
            "R0": life.unfished_recruits * numbers,
            "recruitment": recruits * numbers[..., None],
            "B_Bmsy": P / peak[..., None],
            "F_Fmsy": self.stock.catch / P / (K * fmsy)[..., None],
        }
        return self.monitored(values)

    def _biology(self, values: Values) -> Biology:
        s = self.settings
        return Biology(values["M"], values["steepness"], s.brody, s.weight_ratio())

    def _shares(self, values: Values, lag: int) -> tuple[Array, Array]:
        """By year and draw, as shares of K: the biomass `lag` years before, and the recruits."""
        years = np.maximum(np.arange(len(self.stock.catch)) - lag, 0)
        recruits = values["recruitment"].T * self.settings.weight_at_recruitment
        return biomass(values).T[years] / values["K"], recruits / values["K"]

    def population(self, values: Values) -> Cohorts:
        life, (P, recruits) = self._biology(values), self._shares(values, 0)
        past = tuple(P[max(len(P) - 1 - back, 0)] for back in range(self.settings.recruitment_age))
        left = np.exp(-life.M) * (1 - capped(harvest(values)[:, -2]))
        before = left * P[-2] + life.ratio * recruits[-1]
        return Cohorts(life, values["K"], values["recruitment_sd"], past[::-1], before)

    def index_fit(self, values: Values) -> IndexFit:
        return self.posterior.observations.index_fit(values, [biomass(values)])

    def deviations(self, values: Values) -> Array:
        parents, recruits = self._shares(values, self.settings.recruitment_age)
        found = np.log(recruits / self._biology(values).recruits(parents))
        found[1:] += values["recruitment_sd"] ** 2 / 2
        found[0] = 0
        return np.asarray(found.T)

    def deviation_sd(self, values: Values) -> Array:
        return values["recruitment_sd"]

    def production_curve(self, values: Values) -> tuple[Array, Array]:
        rates = np.linspace(0, 1, 61)[:, None] ** 2 * np.minimum(5 * values["Fmsy"], 0.99)
        P = np.maximum(self._biology(values).equilibrium(rates), 0)
        return P, rates * P * values["K"]

    def figures(self, values: Values) -> list[FigureData]:
        life = self._biology(values)
        rates = np.linspace(0, 3, 61)[:, None] * values["Fmsy"]
        stock = np.maximum(life.equilibrium(np.minimum(rates, 0.99)), 0) * values["K"]
        return [
            figures.equilibrium_yield(rates / values["Fmsy"], rates * stock),
            figures.by_year(
                "recruitment",
                "Recruitment",
                "Recruits (catch unit / weight unit)",
                self.stock,
                values["recruitment"],
            ),
        ]
