"""A run's draws carried past the data, year by year: what projections and the MSE share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from farm.ensemble.quantiles import Array
from farm.ensemble.series import by_year
from farm.ensemble.status import RATIOS, StatusRule
from farm.errors import InputError
from farm.models.abilities import HasDeviations, Population, StepsForward
from farm.models.base import Values

RECENT_YEARS = 3
_ROUNDING = 1e-6  # above that of the stored draws, which are float32


@dataclass(frozen=True)
class Terms:
    """What advice needs of a run beyond its draws.

    `multiplier` is its `catch_multiplier` by year. `advised` holds, by the name of a rule that works
    on the whole ensemble, the catches that the rule has set so far.
    """

    seed: int
    status: StatusRule = StatusRule()  # noqa: RUF009
    multiplier: Array | float = 1.0
    advised: Mapping[str, Sequence[float]] = field(default_factory=dict)


def removed_per_reported(model: StepsForward[Any], values: Values, terms: Terms) -> Array:
    """For each draw, its true removals over the reported catch, in the last years with a catch."""
    recent = np.flatnonzero(model.stock.catch)[-RECENT_YEARS:]
    reported = (model.stock.catch / terms.multiplier)[recent].sum()
    return np.asarray(model.removals(values)[..., recent].sum(axis=-1) / reported)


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
    if not autocorrelation:
        return errors
    if isinstance(model, HasDeviations) and (sd := model.deviation_sd(values)).all():
        before = model.deviations(values)[:, -1] / sd
    for year in range(years):
        errors[year] = before = (
            autocorrelation * before + np.sqrt(1 - autocorrelation**2) * errors[year]
        )
    return errors


class Taken(NamedTuple):
    """A year's fishing, by draw. A draw is `short` if it cannot supply the catch that is asked."""

    rate: Array
    catch: Array
    F_Fmsy: Array
    short: NDArray[np.bool_]


@dataclass(frozen=True)
class Future:
    """A stock at the start of a year, with its reference points and the year before's harvest rate."""

    population: Population
    values: Values
    last_rate: Array

    @classmethod
    def after_data(cls, model: StepsForward[Any], values: Values, error: Array | None) -> Self:
        """The stock in the first year after the data, the last year's catch having been taken."""
        last = model.population(values)
        rate = np.minimum(values["F_Fmsy"][:, -1] * values["Fmsy"], last.most_harvest)
        return cls(last.step(rate, error), values, rate)

    @property
    def B_Bmsy(self) -> Array:
        """Biomass over Bmsy."""
        return self.population.biomass / self.values["Bmsy"]

    @property
    def B_K(self) -> Array:
        """Biomass over K."""
        return self.population.biomass / self.values["K"]

    def take(self, catch: Array | float) -> Taken:
        """What comes of asking for a catch, under the cap on fishing."""
        there = np.maximum(self.population.exploitable, 1e-300)
        rate = np.minimum(catch, self.population.most_harvest * there) / there
        ratio = (rate / self.values["Fmsy"]).round(10)  # so that fishing at Fmsy is not above it
        return Taken(rate, rate * there, ratio, rate * there < catch * (1 - _ROUNDING))

    def after(self, rate: Array, error: Array | None) -> Self:
        """A year later."""
        return replace(self, population=self.population.step(rate, error), last_rate=rate)


def first_future(
    model: StepsForward[Any], values: Values, years: int, autocorrelation: float, seed: int
) -> tuple[Future, Array]:
    """The stock in the year after the data, and the process errors of so many years from there."""
    errors = process_errors(
        model, values, years + 1, autocorrelation, np.random.default_rng([seed, 1])
    )
    return Future.after_data(model, values, errors[0]), errors[1:]


@dataclass(frozen=True)
class Path:
    """The stock at the start of each year and after the last, and what was taken in each."""

    stocks: list[Future]
    taken: list[Taken]

    def yearly(self, name: str) -> NDArray[Any]:
        """`B_Bmsy`, `B_K` or a part of `Taken`, by draw and year."""
        steps = self.taken if name in Taken._fields else self.stocks[:-1]
        return np.array([getattr(step, name) for step in steps]).T

    def status(self, rule: StatusRule) -> dict[str, NDArray[Any]]:
        """By draw and year: the rule's ratios, `overfished`, `overfishing`, and any limits passed.

        A catch that cannot be taken is overfishing, even where the cap keeps F at or below Fmsy.
        """
        future = {name: self.yearly(name) for name in RATIOS}
        for name in ("B_Bmsy", "B_K") if rule.at_end else ():
            future[name] = np.column_stack([future[name], getattr(self.stocks[-1], name)])
        if rule.lead:
            past = by_year(self.stocks[0].values, RATIOS, slice(-rule.lead, None))
            future = {name: np.hstack([past[name], x]) for name, x in future.items()}
        means, short = rule.means(future), self.yearly("short")
        quadrants, limits = rule.quadrants(means), rule.past_limits(means)
        if "p_above_fishing_limit" in limits:
            limits["p_above_fishing_limit"] |= short
        return (
            means
            | limits
            | {"overfished": quadrants % 2 == 1, "overfishing": (quadrants > 1) | short}
        )
