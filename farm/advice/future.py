"""A run's draws carried past the data, year by year: what projections and the MSE share."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from farm.ensemble.quantiles import Array
from farm.errors import InputError
from farm.models.abilities import HasDeviations, Population, StepsForward
from farm.models.base import Values, harvest


def process_errors(
    model: StepsForward[Any],
    values: Values,
    years: int,
    autocorrelation: float,
    rng: np.random.Generator,
) -> Array:
    """Standard normal errors by year and draw. More years keep the earlier ones."""
    if autocorrelation and model.autocorrelated:
        raise InputError(
            "autocorrelation: some runs already correlate their recruitment, as their grid says, "
            "and the two would compound. Leave it at 0."
        )
    first = rng.standard_normal(len(values["K"]))
    errors, before = rng.standard_normal((years, len(first))), first
    if isinstance(model, HasDeviations) and (sd := model.deviation_sd(values)).all():
        before = model.deviations(values)[:, -1] / sd
    for year in range(years):
        errors[year] = before = (
            autocorrelation * before + np.sqrt(1 - autocorrelation**2) * errors[year]
        )
    return errors


@dataclass(frozen=True)
class Future:
    """A stock at the start of a year, with its reference points."""

    population: Population
    values: Values

    @classmethod
    def after_data(cls, model: StepsForward[Any], values: Values, error: Array | None) -> Self:
        """The stock in the first year after the data, the last year's catch having been taken."""
        last = cls(model.population(values), values)
        return last.after(np.minimum(harvest(values)[:, -1], last.population.most_harvest), error)

    @property
    def B_Bmsy(self) -> Array:
        """Biomass over Bmsy."""
        return self.population.biomass / self.values["Bmsy"]

    @property
    def B_K(self) -> Array:
        """Biomass over K."""
        return self.population.biomass / self.values["K"]

    def take(self, catch: Array | float) -> tuple[Array, Array]:
        """The harvest rate that a catch comes to under the cap, and the catch that is realised."""
        there = np.maximum(self.population.exploitable, 1e-300)
        rate = np.minimum(catch, self.population.most_harvest * there) / there
        return rate, rate * there

    def after(self, rate: Array, error: Array | None) -> Self:
        """A year later."""
        return replace(self, population=self.population.step(rate, error))
