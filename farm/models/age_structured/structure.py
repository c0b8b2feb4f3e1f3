"""What the settings fix before any fitting: the age-length key, weights, regimes and deviations."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from farm.engines.base import Array
from farm.inputs.lengths import MILLIMETRES
from farm.models.age_structured import traits
from farm.models.age_structured.settings import AgeSettings
from farm.schema import SettingError

_TRUNCATION = 3.0  # standard deviations of length at age


@lru_cache(maxsize=64)
def age_length_key(growth: traits.Growth, max_age: int, width: float, count: int) -> Array:
    """The share of each age in each length class. The last class is open-ended."""
    mean = growth.mean_length(np.arange(max_age + 1.0))[:, None]
    edges = np.concatenate([[-np.inf], width * np.arange(1, count), [np.inf]])
    scores = (edges - mean) / np.maximum(growth.cv * mean, 1e-9)
    shares = np.diff(ndtr(np.clip(scores, -_TRUNCATION, _TRUNCATION)))
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Structure:
    """Arrays from resolved settings. Where there is an axis of sex, the males come first.

    A regime is a run of years with one selectivity period and one minimum size.
    """

    settings: AgeSettings
    years: range

    @cached_property
    def ages(self) -> Array:
        """From 0 to the plus group."""
        return np.arange(self.settings.max_age + 1.0)

    @cached_property
    def midpoints(self) -> Array:
        """The middle of each length class, in mm."""
        classes = self.settings.length_classes
        return classes.width * (np.arange(round((classes.last or 0) / classes.width) + 1) + 0.5)

    @cached_property
    def key(self) -> Array:
        """The age-length key, by sex, age and class."""
        s = self.settings
        shape = (s.max_age, s.length_classes.width, len(self.midpoints))
        return np.array([age_length_key(growth, *shape) for growth in s.growth.both])

    @cached_property
    def weight(self) -> Array:
        """By sex and class."""
        curves = self.settings.weight_at_length.both
        return np.array([w.a * (self.midpoints / MILLIMETRES[w.unit]) ** w.b for w in curves])

    @cached_property
    def fecundity(self) -> Array:
        """The mature weight of a female at each age. Age 0 does not spawn."""
        mature = self.settings.maturity.at(self.ages, self.midpoints)
        return np.asarray((self.key[1] * mature) @ self.weight[1] * (self.ages > 0))

    @cached_property
    def mortality_pattern(self) -> Array:
        """M at each age, or ones where a single M multiplies them."""
        M = self.settings.M
        return traits.stepped(M, self.ages) if isinstance(M, dict) else np.ones(len(self.ages))

    @cached_property
    def male_step(self) -> Array:
        """The factor on male selectivity in each class."""
        step = self.settings.large_males
        if step is None:
            return np.ones(len(self.midpoints))
        return 1 - (1 - step.factor) * self._above(step.from_length)

    @cached_property
    def period_starts(self) -> list[int]:
        """The first year of each selectivity period."""
        return [self.years[0], *self.settings.selectivity_changes]

    @cached_property
    def regime_starts(self) -> list[int]:
        """The first year of each regime."""
        return sorted({*self.period_starts, *self.settings.minimum_size} - {0})

    @cached_property
    def regime(self) -> NDArray[np.intp]:
        """Each year's regime."""
        return np.searchsorted(self.regime_starts, self.years, side="right") - 1

    @cached_property
    def period(self) -> NDArray[np.intp]:
        """Each regime's selectivity period."""
        return np.searchsorted(self.period_starts, self.regime_starts, side="right") - 1

    @cached_property
    def legal(self) -> Array:
        """The share of each class that may be landed, by regime."""
        sizes = traits.stepped(self.settings.minimum_size, self.regime_starts)
        return np.array([self._above(size) for size in sizes])

    @cached_property
    def deviates(self) -> NDArray[np.bool_]:
        """Whether each year's recruitment has a deviation."""
        first, last = self.settings.recruitment_years or (0, 0)
        return np.array([first <= year <= last for year in self.years])

    @cached_property
    def deviation_basis(self) -> Array:
        """The matrix that turns independent standard normals into each year's deviation over its sd.

        They are a stationary AR(1) series, conditioned on a zero sum if the settings ask for one.
        """
        steps = np.arange(self.deviates.sum())
        covariance = self.settings.recruitment_autocorrelation ** np.abs(steps[:, None] - steps)
        root = np.linalg.cholesky(covariance)
        if self.settings.recruitment_sums_to_zero:
            root = root @ np.linalg.svd(root.sum(axis=0, keepdims=True))[2][1:].T
        basis = np.zeros((len(self.years), root.shape[1]))
        basis[self.deviates] = root
        return basis

    def check(self) -> None:
        """Refuse biology under which nothing spawns or nothing can be landed."""
        s = self.settings
        if self.fecundity.max() < 0.01 * (self.key[1] @ self.weight[1]).max():
            raise SettingError(
                "maturity",
                "leaves almost no female mature. Lengths are in mm: check it against `growth` and "
                "`max_age`.",
            )
        if (self.key[:, -1] @ self.legal.T).max(axis=0).min() < 0.01:
            raise SettingError(
                "minimum_size",
                f"is {max(s.minimum_size.values()):g} mm, which almost no animal reaches. Lengths "
                "are in mm: check it against `growth`.",
            )
        linf = max(growth.linf for growth in s.growth.both)
        lengths = {
            "minimum_size": list(s.minimum_size.values()),
            "maturity.length50": [s.maturity.length50 or 0],
            "large_males.from_length": [s.large_males.from_length] if s.large_males else [],
        }
        for key, gear in (
            ("selectivity", s.selectivity),
            ("survey_selectivity", s.survey_selectivity),
        ):
            if gear and gear.length50:
                lengths[f"{key}.length50"] = [prior.median for prior in gear.length50.both]
        for key, values in lengths.items():
            for value in values:
                if value and not linf / 10 < value < 2 * linf:
                    raise SettingError(
                        key,
                        f"is near {value:g}, but `growth` has linf = {linf:g}. Give both in mm.",
                    )

    def _above(self, length: float) -> Array:
        """The share of each class at or above a length."""
        return np.clip((self.midpoints - length) / self.settings.length_classes.width + 0.5, 0, 1)
