"""The age-structured model's one-year step and equilibrium, for all draws at once.

Arrays by age have the axes (sex, age, draw), with the males first.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from farm.engines.base import Array
from farm.models import biology
from farm.models.age_structured import selectivity
from farm.models.age_structured.structure import Structure
from farm.models.base import Values

_BRACKETS = 8


def survivorship(survival: Array) -> Array:
    """Numbers for each recruit at equilibrium, from yearly survival. Age is the last axis but one."""
    alive = np.ones(survival.shape)
    for age in range(1, survival.shape[-2]):  # several times quicker than cumprod on this axis
        np.multiply(alive[..., age - 1, :], survival[..., age - 1, :], out=alive[..., age, :])
    alive[..., -1, :] /= 1 - survival[..., -1, :]
    return alive


def _total(numbers: Array, each: Array) -> Array:
    return np.asarray(np.einsum("sad,sad->d", numbers, each))


@dataclass(frozen=True)
class Regime:
    """The stock's rates under one selectivity and minimum size, for a flat list of draws."""

    structure: Structure
    values: Values
    number: int = -1

    @cached_property
    def mortality(self) -> Array:
        """M by age and draw."""
        by_age = isinstance(self.structure.settings.M, dict)
        M = np.ones(len(self.values["K"])) if by_age else self.values["M"]
        return np.asarray(self.structure.mortality_pattern[:, None] * M)

    @cached_property
    def survival(self) -> Array:
        """The share that outlives a year with no fishing, by age and draw."""
        return np.exp(-self.mortality)

    @cached_property
    def hauled(self) -> Array:
        """The fishery's selectivity by sex, draw and class."""
        period = int(self.structure.period[self.number])
        return selectivity.curves(self.structure, self.values, selectivity.FISHERY, period)

    @cached_property
    def survey(self) -> Array:
        """The survey's selectivity by sex, draw and class."""
        return selectivity.curves(self.structure, self.values, selectivity.SURVEY)

    @property
    def kept(self) -> Array:
        """The part of `hauled` that is landed."""
        return np.asarray(self.hauled * self.structure.legal[self.number])

    @property
    def killed(self) -> Array:
        """The part of `hauled` that is landed, or dies after it is thrown back."""
        legal = self.structure.legal[self.number]
        return np.asarray(
            self.hauled * (legal + self.structure.settings.discard_mortality * (1 - legal))
        )

    @cached_property
    def landed(self) -> Array:
        """The exploitable biomass that one animal at the start of the year makes."""
        return self._weighed(self.kept) * np.sqrt(self.survival)

    @cached_property
    def survival_lost(self) -> Array:
        """The survival that a fishing proportion of 1 would take away."""
        return np.asarray(self.structure.key @ self.killed.mT * self.survival)

    @cached_property
    def cap(self) -> Array:
        """The largest fishing proportion. No length class ever loses more than `max_fishing`."""
        scale = self.values[f"{selectivity.FISHERY}_female_scale"]
        return np.asarray(self.structure.settings.max_fishing / np.maximum(scale, 1))

    @cached_property
    def unfished_recruits(self) -> Array:
        """The recruits of each sex at K."""
        return np.asarray(
            self.values["K"] / (self.structure.fecundity @ survivorship(self.survival))
        )

    def index_terms(self, kind: int) -> tuple[Array, Array]:
        """An animal's part in an index's biomass, and the part of that lost at full fishing."""
        if kind == 0:
            return self.landed, self._weighed(self.kept * self.hauled) * np.sqrt(self.survival) / 2
        seen = self._weighed(self.survey)
        if kind == 1:
            return seen, np.zeros(seen.shape)
        return seen * self.survival, self._weighed(self.survey * self.killed) * self.survival

    def expected_recruits(self, spawning: Array) -> Array:
        """The Beverton-Holt curve. Draws are on the last axis."""
        h, depletion = self.values["steepness"], spawning / self.values["K"]
        below = np.maximum(1 - h + (5 * h - 1) * depletion, 1e-300)
        return np.asarray(self.unfished_recruits * 4 * h * depletion / below)

    def first_numbers(self) -> Array:
        """The numbers at the start of the first year."""
        alive = survivorship(self.survival * np.exp(-self.structure.settings.initial_fishing))
        spawning = self.values["initial_depletion"] * self.values["K"]
        return np.array([alive * spawning / (self.structure.fecundity @ alive)] * 2)

    def aged(self, numbers: Array, harvest: Array) -> Array:
        """The survivors a year later, with no recruits yet."""
        left = numbers * (self.survival - harvest * self.survival_lost)
        older = np.concatenate([np.zeros(left[:, :1].shape), left[:, :-1]], axis=1)
        older[:, -1] += left[:, -1]
        return older

    def equilibrium(self, harvest: Array) -> tuple[Array, Array]:
        """Yield and spawning biomass under a constant fishing proportion: negative past collapse."""
        alive = survivorship(self.survival - harvest * self.survival_lost)
        spawning = self.structure.fecundity @ alive[1]
        ratio = spawning * self.unfished_recruits / self.values["K"]
        recruits = self.unfished_recruits * biology.relative_recruitment(
            ratio, self.values["steepness"]
        )
        return harvest * recruits * _total(alive, self.landed), recruits * spawning

    def reference_points(self) -> dict[str, Array]:
        """MSY, Bmsy and Fmsy. Two sexes can give two peaks, so a coarse grid picks one first."""
        step = self.cap / _BRACKETS
        best = np.argmax([self.equilibrium(i * step)[0] for i in range(_BRACKETS + 1)], axis=0)
        low, high = np.maximum(best - 1, 0) * step, np.minimum(best + 1, _BRACKETS) * step
        stretch = (high - low) / biology.MOST_HARVEST
        found = biology.best_harvest(lambda x: self.equilibrium(low + stretch * x)[0], step.shape)
        Fmsy = low + stretch * found
        MSY, Bmsy = self.equilibrium(Fmsy)
        return {"MSY": MSY, "Bmsy": Bmsy, "Fmsy": Fmsy}

    def _weighed(self, curve: Array) -> Array:
        return np.asarray((self.structure.key * self.structure.weight[:, None]) @ curve.mT)


@dataclass(frozen=True)
class Cohorts:
    """Numbers at age at the start of a year.

    An index taken during or after the season depends on the year's fishing, which is not yet known.
    `harvest` stands in for it: the fitted value in the last year of the data, then the year before's.
    """

    regime: Regime
    numbers: Array
    deviation: Array
    harvest: Array
    index_terms: tuple[Array, Array]

    @property
    def biomass(self) -> Array:
        """Female spawning biomass."""
        return np.asarray(self.regime.structure.fecundity @ self.numbers[1])

    @property
    def exploitable(self) -> Array:
        """The selected biomass of legal size at mid-year, before the catch."""
        return _total(self.numbers, self.regime.landed)

    @property
    def indexed(self) -> Array:
        """The biomass that the main index follows."""
        seen, lost = (_total(self.numbers, term) for term in self.index_terms)
        return seen - self.harvest * lost

    @property
    def most_harvest(self) -> Array:
        """The cap on the fishing proportion."""
        return self.regime.cap

    def step(self, harvest: Array, noise: Array | None) -> Self:
        """A year later."""
        regime, deviation = self.regime, np.zeros(self.deviation.shape)
        numbers = regime.aged(self.numbers, harvest)
        recruits = regime.expected_recruits(regime.structure.fecundity @ numbers[1])
        if noise is not None:
            sd = regime.values["recruitment_sd"]
            rho = regime.structure.settings.recruitment_autocorrelation
            deviation = rho * self.deviation + np.sqrt(1 - rho**2) * sd * noise
            recruits = recruits * np.exp(deviation - sd**2 / 2)
        numbers[:, 0] = recruits
        return replace(self, numbers=numbers, deviation=deviation, harvest=harvest)
