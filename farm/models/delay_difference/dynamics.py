"""The delay-difference model's one-year step and equilibrium, for all draws at once.

Biomass, and the weight of recruits, are shares of K.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from farm.engines.base import Array
from farm.models.biology import (
    MOST_HARVEST,
    best_harvest,
    biomass_per_recruit,
    relative_recruitment,
)


def capped(wanted: Array) -> Array:
    """The harvest rate that the fitted model takes: as asked up to 0.8, then easing into 0.9."""
    over = np.maximum(wanted - 0.8, 0)
    return np.asarray(wanted - over + over / (1 + 10 * over))


@dataclass(frozen=True)
class Biology:
    """`ratio` is the weight a year before recruitment over the weight at it."""

    M: Array
    steepness: Array
    brody: float
    ratio: float

    @property
    def unfished_recruits(self) -> Array:
        """The weight of recruits at K."""
        return 1 / biomass_per_recruit(np.exp(-self.M), self.brody, self.ratio)

    def recruits(self, parents: Array) -> Array:
        """The mean weight of recruits, by Beverton and Holt."""
        h = self.steepness
        return np.asarray(
            self.unfished_recruits * 4 * h * parents / (1 - h + parents * (5 * h - 1))
        )

    def equilibrium(self, harvest: ArrayLike) -> Array:
        """The biomass under a steady harvest rate. It is negative where the stock dies out."""
        survival = np.exp(-self.M) * (1 - np.asarray(harvest))
        per_recruit = biomass_per_recruit(survival, self.brody, self.ratio) * self.unfished_recruits
        return per_recruit * relative_recruitment(per_recruit, self.steepness)

    def fmsy(self) -> Array:
        """The harvest rate with the most yield at equilibrium."""
        return best_harvest(lambda rate: rate * self.equilibrium(rate), self.M.shape)


@dataclass(frozen=True)
class Cohorts:
    """`past` is the biomass of as many years as recruits take to grow, this year's last.
    `before` is what this year's animals weighed a year ago."""

    biology: Biology
    K: Array
    recruitment_sd: Array
    past: tuple[Array, ...]
    before: Array

    @property
    def biomass(self) -> Array:
        """The B of B/Bmsy and B/K. All of it spawns, is fished, and is seen by the indices."""
        return self.past[-1] * self.K

    exploitable = indexed = biomass
    most_harvest = MOST_HARVEST

    def step(self, harvest: Array, noise: Array | None) -> Self:
        """A year later."""
        life, now, sd = self.biology, self.past[-1], self.recruitment_sd
        recruits = life.recruits(self.past[0]) * (
            1 if noise is None else np.exp(sd * noise - sd**2 / 2)
        )
        left = np.exp(-life.M) * (1 - harvest)
        grown = np.maximum(left * (now + life.brody * (now - self.before)) + recruits, 1e-12)
        return replace(
            self, past=(*self.past[1:], grown), before=left * now + life.ratio * recruits
        )
