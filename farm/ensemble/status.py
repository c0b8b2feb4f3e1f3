"""A definition of status, applied to draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from farm.ensemble import kobe, quantiles
from farm.ensemble.quantiles import Array
from farm.grid.status import StatusDefinition

RATIOS = ("B_Bmsy", "F_Fmsy", "B_K")
Ratios = Mapping[str, Array]
"""B/Bmsy, F/Fmsy and any B/K, with years on the last axis."""


@dataclass(frozen=True)
class RunStatus:
    """A run in one year. `risks` are its probabilities of passing any limits."""

    kobe: Array
    kobe_error: list[float]
    sketches: Mapping[str, NDArray[np.float32]]
    log_moments: Mapping[str, list[float]]
    risks: Mapping[str, float]


@dataclass(frozen=True)
class StatusRule:
    """A definition for the status in `year`. In other years, its spans move along with the year.

    A span is given by how many years before that year it starts and ends.
    """

    definition: StatusDefinition = StatusDefinition()  # noqa: RUF009
    year: int = 0
    biomass_span: tuple[int, int] = (0, 0)
    fishing_span: tuple[int, int] = (0, 0)

    @classmethod
    def of(cls, definition: StatusDefinition, last: int) -> Self:
        """The rule for runs that end in the year `last`."""
        B, F = (x or [last, last] for x in (definition.biomass_years, definition.fishing_years))
        year = max(B[1], F[1])
        return cls(definition, year, (year - B[0], year - B[1]), (year - F[0], year - F[1]))

    def for_run(self, last: int) -> Self:
        """The rule for one run alone. Unless the definition names years, it takes the run's last."""
        named = self.definition.biomass_years or self.definition.fishing_years
        return self if named else replace(self, year=last)

    @property
    def lead(self) -> int:
        """How many earlier years a year's status needs."""
        return max(self.biomass_span[0], self.fishing_span[0])

    @property
    def at_end(self) -> bool:
        """Whether a year's biomass is that at the start of the next."""
        return self.definition.biomass_at == "end"

    def means(self, ratios: Ratios) -> dict[str, Array]:
        """The ratios that decide each year after the first `lead`.

        If the rule is `at_end`, those of biomass must run a year longer than F/Fmsy.
        """
        years, found = ratios["F_Fmsy"].shape[-1], {}
        for name, x in ratios.items():
            first, last = self.fishing_span if name == "F_Fmsy" else self.biomass_span
            x = x[..., 1:] if self.at_end and name != "F_Fmsy" else x
            x = x[..., self.lead - first : years - last]
            if first > last:  # rounded, so that a mean of equal values is that value
                x = sliding_window_view(x, first - last + 1, -1).mean(-1, dtype=float).round(10)
            found[name] = x
        return found

    def quadrants(self, means: Ratios) -> NDArray[np.int8]:
        """Each draw's Kobe quadrant."""
        low, high = self.definition.overfished_below, self.definition.overfishing_above
        return kobe.quadrant(means[low.ratio], means["F_Fmsy"], low.level, high.level)

    def past_limits(self, means: Ratios) -> dict[str, NDArray[np.bool_]]:
        """Which draws are past each limit that the definition has."""
        found = {}
        if (low := self.definition.limit) and low.ratio in means:
            found["p_below_limit"] = means[low.ratio] < low.level
        if high := self.definition.fishing_limit:
            found["p_above_fishing_limit"] = means["F_Fmsy"] > high.level
        return found

    def status(self, ratios: Ratios) -> RunStatus:
        """The status in the last year of these ratios, which are by chain, draw and year."""
        means = {name: x[..., -1] for name, x in self.means(ratios).items()}
        quadrants = self.quadrants(means)
        logs = {name: np.log(means[name]) for name in RATIOS[:2] if means[name].min() > 0}
        return RunStatus(
            kobe.shares(quadrants, (0, 1)),
            kobe.monte_carlo_error(quadrants).tolist(),
            {name: quantiles.sketch(x).astype(np.float32) for name, x in means.items()},
            {name: [float(x.mean()), float(x.var())] for name, x in logs.items()},
            {name: float(past.mean()) for name, past in self.past_limits(means).items()},
        )


class StatusReader(Protocol):
    """Applies a rule to stored runs. It raises `InputError` for a run that lacks what that needs."""

    def in_year(self, run: int, rule: StatusRule) -> RunStatus:
        """The status in the rule's year."""
        ...

    def by_year(self, run: int, rule: StatusRule) -> Array:
        """The four probabilities in each of the run's years after the first `lead`."""
        ...
