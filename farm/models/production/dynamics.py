"""The production model's one-year step and equilibrium, for all draws at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from farm.engines.base import Array
from farm.models.biology import MOST_HARVEST

FLOOR = 0.001
QUIET_SD = 0.01
"""Process error before `process_error_from`."""


def growth_rate(P: Array, r: ArrayLike, m: ArrayLike, impaired: float) -> Array:
    """Surplus production for each unit of biomass."""
    log_P = np.log(P)
    rate = -np.asarray(r) * log_P * exprel((np.asarray(m) - 1) * log_P)
    return np.asarray(rate * np.minimum(1, P / impaired) if impaired else rate)


def next_depletion(P: Array, taken: Array, r: ArrayLike, m: ArrayLike, impaired: float) -> Array:
    """Next year's median depletion in the fitted model. `taken` is the catch over K."""
    return np.asarray(np.maximum(P * (1 + growth_rate(P, r, m, impaired)) - taken, FLOOR))


def bmsy_k(m: ArrayLike) -> Array:
    """Bmsy / K, which is m^(-1/(m-1)), and 1/e at m = 1."""
    return np.asarray(np.exp(-1 / exprel(np.log(m))))


def equilibrium(harvest: Array, r: Array, m: Array) -> Array:
    """The B/K at which untapered production replaces a steady harvest rate, or 0 if none does."""
    bent = np.where(m == 1, 1e-9, m - 1)
    return np.asarray(np.exp(np.log1p(np.maximum(-bent * harvest / r, 1e-12 - 1)) / bent))


@dataclass(frozen=True)
class Biomass:
    """One pool of biomass. Ahead of the data the harvest is capped, so it needs no real floor."""

    P: Array
    K: Array
    r: Array
    m: Array
    process_sd: Array
    impaired: float

    @property
    def biomass(self) -> Array:
        """The B of B/Bmsy and B/K."""
        return self.P * self.K

    @property
    def exploitable(self) -> Array:
        """The biomass open to the catch: all of it."""
        return self.biomass

    @property
    def indexed(self) -> Array:
        """The biomass that an index follows."""
        return self.biomass

    @property
    def most_harvest(self) -> Array:
        """The catch comes out of the biomass and the year's production together."""
        return MOST_HARVEST * self._unfished

    @cached_property
    def _unfished(self) -> Array:
        return np.maximum(1 + growth_rate(self.P, self.r, self.m, self.impaired), 0)

    def step(self, harvest: Array, noise: Array | None) -> Self:
        """A year later."""
        P = np.maximum(self.P * (self._unfished - harvest), 1e-12)
        return replace(self, P=P if noise is None else P * np.exp(self.process_sd * noise))
