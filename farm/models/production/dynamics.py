"""The production model's one-year step and equilibrium, for all draws at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from farm.engines.base import Array
from farm.models.base import Values
from farm.models.biology import MOST_HARVEST
from farm.models.production.settings import ProductionSettings

FLOOR = 0.001
EARLY_SD = 0.01
"""Process error in the years before `process_error_from`."""


def bmsy_k(m: ArrayLike) -> Array:
    """Bmsy / K, which is m^(-1/(m-1)), and 1/e at m = 1."""
    return np.asarray(np.exp(-1 / exprel(np.log(m))))


@dataclass(frozen=True)
class Curve:
    """Pella and Tomlinson's production curve, or Fletcher's `hybrid`, which is logistic below Bmsy."""

    r: Array
    m: Array
    impaired: float = 0.0
    hybrid: bool = False

    @classmethod
    def of(cls, values: Values, settings: ProductionSettings) -> Self:
        """The curve of each of a run's draws."""
        return cls(values["r"], values["m"], settings.impaired_below, settings.hybrid)

    @property
    def fmsy(self) -> Array:
        """The harvest rate at the curve's peak."""
        return self.r / (2 if self.hybrid else self.m)

    def growth_rate(self, P: Array) -> Array:
        """Surplus production for each unit of biomass."""
        upper = np.maximum(P, bmsy_k(self.m)) if self.hybrid else P
        log_P, slope = np.log(upper), self.r * self.m / 2 if self.hybrid else self.r
        rate = -slope * log_P * exprel((self.m - 1) * log_P)
        rate = rate + self.fmsy * (1 - P / upper) if self.hybrid else rate
        return np.asarray(rate * np.minimum(1, P / self.impaired) if self.impaired else rate)

    def next_depletion(self, P: Array, taken: Array) -> Array:
        """Next year's median depletion in the fitted model. `taken` is the catch over K."""
        return np.asarray(np.maximum(P * (1 + self.growth_rate(P)) - taken, FLOOR))

    def equilibrium(self, F_Fmsy: Array) -> Array:
        """The B/K at which untapered production replaces a steady harvest, or 0 if none does."""
        power = np.where(self.m == 1, 1e-9, self.m - 1)
        P = np.exp(np.log1p(np.maximum(-power * F_Fmsy / self.m, 1e-12 - 1)) / power)
        logistic = bmsy_k(self.m) * np.maximum(2 - F_Fmsy, 0)
        return np.where(self.hybrid & (F_Fmsy > 1), logistic, P)


@dataclass(frozen=True)
class Biomass:
    """One pool of biomass. Ahead of the data the harvest is capped, so it needs no real floor."""

    P: Array
    K: Array
    curve: Curve
    process_sd: Array

    @property
    def biomass(self) -> Array:
        """The B of B/Bmsy and B/K. All of it is fished, and is seen by the indices."""
        return self.P * self.K

    exploitable = indexed = biomass

    @property
    def most_harvest(self) -> Array:
        """The catch comes out of the biomass and the year's production together."""
        return MOST_HARVEST * self._unfished

    @cached_property
    def _unfished(self) -> Array:
        return np.maximum(1 + self.curve.growth_rate(self.P), 0)

    def step(self, harvest: Array, noise: Array | None) -> Self:
        """A year later."""
        P = np.maximum(self.P * (self._unfished - harvest), 1e-12)
        return replace(self, P=P if noise is None else P * np.exp(self.process_sd * noise))
