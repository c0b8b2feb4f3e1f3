"""Changes of the sampler's coordinates. They leave the posterior as it is, but nearer to normal.

stan/functions/age_coordinates.stan applies them. This has their data, and their inverses.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from farm.engines.base import Array
from farm.inputs.lengths import SEXES
from farm.models.age_structured import selectivity
from farm.models.age_structured.compositions import Compositions
from farm.models.age_structured.selectivity import FISHERY, SURVEY
from farm.models.age_structured.structure import Structure
from farm.models.base import Values
from farm.models.prior_table import Parameter, PriorTable

_GEARS = (FISHERY, SURVEY)
_SMALL_DECLINE = 0.3  # over the asymptotic length
_SMALL_LOG_SCALE = 0.05
_ROUNDING = 0.6  # at a bound, in sds: any sharper would be a wall to the sampler
_NO_BOUND = 1e6
_TYPICAL_FISHING = 0.1


class Tuning(NamedTuple):
    """What a mode says of the coordinates: K's there and its sd, and the rounding at each bound."""

    K_centre: float
    K_sd: float
    decline_unit: Array
    scale_unit: Array


class _Decline(NamedTuple):
    name: str
    gear: str
    sex: int


@dataclass(frozen=True)
class Coordinates:
    """The prior table's coordinates, changed to follow what length samples can tell.

    - They fix how fast a curve goes up or down across the lengths seen: its rise less its decline.
      So that stands in for the decline, on a linear scale.
    - They fix the sex ratio of a gear's haul, so that stands in for the female scale.
    - A parameter with a wall on one side and a long tail on the other is skewed, to move slowly
      towards the wall.

    `tuning` fits these to a mode that has been found: see `tuned`.
    """

    table: PriorTable
    compositions: Compositions
    tuning: Tuning | None = None

    def stan_data(self) -> dict[str, Any]:
        """What stan/data/age_coordinates.stan declares."""
        step, lengths = self._structure.male_step, self._bin_lengths
        curves = sorted({(one.gear, one.sex) for one in self._declines})
        regression = np.zeros((len(self._declines), len(curves), len(lengths)))
        for row, (_, gear, sex) in zip(regression, self._declines, strict=True):
            row[curves.index((gear, sex))] = self._regression(gear, sex)
        names = list(self.table.named)
        length50 = [names.index(f"{gear}_length50_{SEXES[sex]}") + 1 for gear, sex in curves]
        widths = self._widths([one.name for one in self._declines])
        return {
            "skew": self._skew,
            "n_decline": len(self._declines),
            "decline_coordinate": np.array(self._decline_places, dtype=int) + 1,
            "decline_unit": self._decline_unit,
            "decline_room": self._decline_room,
            "decline_boxed": np.isfinite(widths).astype(float),
            "n_point": len(curves) * len(lengths),
            "point_length": np.tile(lengths, len(curves)),
            "point_length50": np.repeat(np.array(length50, dtype=int), len(lengths)),
            "point_slope": np.repeat(np.array(length50, dtype=int) + 2, len(lengths)),
            "rise_regression": regression.reshape(len(regression), len(curves) * len(lengths)),
            "scale_coordinate": [self._scale_places.get(gear, -1) + 1 for gear in _GEARS],
            "scale_unit": self._scale_unit,
            # Stan finds the sex ratio before it applies the step.
            "typical_lengths": np.array([self._typical_lengths(gear) for gear in _GEARS])
            * [step, np.ones(len(step))],
        }

    def near(self, values: Values) -> Array:
        """The point that comes close to one value of each parameter."""
        return self.point(self.table.coordinates(values), values)

    def point(self, plain: Array, values: Values) -> Array:
        """The point with these coordinates in the prior table, which give these values."""
        point, lengths = plain.copy(), self._bin_lengths
        unit, room = self._decline_unit, self._decline_room
        declines = plain[self._decline_places]
        above = np.where(room < _NO_BOUND, room * expit(declines), np.exp(declines) / unit)
        point[self._decline_places] = above + np.log(np.expm1(-above) / np.expm1(above - room))
        for at, each, (_, gear, sex) in zip(
            self._decline_places, unit, self._declines, strict=True
        ):
            length50, slope = (values[f"{gear}_{x}_{SEXES[sex]}"] for x in ("length50", "slope"))
            point[at] -= (
                self._regression(gear, sex) @ log_expit(slope * (lengths - length50)) / each
            )
        for gear, at in self._scale_places.items():
            if each := self._scale_unit[_GEARS.index(gear)]:
                log_share = log_expit(point[at])
                point[at] = log_share - each * np.log(-np.expm1(log_share / each))
            point[at] -= self._log_sex_ratio(gear, values)
        centre, skewness, turn = self._skew.T
        past, rest = point - centre, 1 - skewness**2
        return np.asarray((past - skewness * np.sqrt(past**2 + rest * turn**2)) / rest)

    def tuned(self, point: Array, sds: Array) -> Tuning:
        """The tuning for a mode at this point, with these sds."""
        declines = self._decline_unit * np.maximum(_ROUNDING * sds[self._decline_places], 1)
        scales = [_ROUNDING * sds[self._scale_places.get(gear, 0)] for gear in _GEARS]
        return Tuning(
            float(point[0]), float(sds[0]), declines, np.maximum(scales, _SMALL_LOG_SCALE)
        )

    @property
    def rises(self) -> list[list[int]]:
        """The coordinates of length50 and slope, for each curve that has either free."""
        pairs = [
            self._at(f"{gear}_length50_{sex}") + self._at(f"{gear}_slope_{sex}")
            for gear in self._shares
            for sex in SEXES
        ]
        return [pair for pair in pairs if pair]

    @property
    def _structure(self) -> Structure:
        return self.compositions.structure

    @cached_property
    def _skew(self) -> Array:
        """Rows of (centre, skewness, turn), for Stan's `skewed`."""
        skew = np.tile([0.0, 0.0, 1.0], (self.table.size, 1))
        for name, entry in self.table.named.items():
            if not (at := self._at(name)):
                continue
            one = entry if isinstance(entry, Parameter) else entry[0]
            if name == "K" and self.tuning:
                centre, sd = self.tuning.K_centre, self.tuning.K_sd
                skew[at] = centre - 0.75 * sd, 0.5, 1.5 * sd
            elif name == "steepness":
                skew[at] = 0.0, 0.75, 1.0
            elif name == "extra_obs_sd" and one.box:
                skew[at] = one.coordinate(0.1), -0.5, 1.0
        return skew

    @cached_property
    def _shares(self) -> dict[str, Array]:
        """For each gear that has samples, their sum by sex and bin."""
        shares: dict[str, Array] = {}
        for sample in self.compositions.samples:
            gear = SURVEY if sample.kind else FISHERY
            shares[gear] = shares.get(gear, 1e-9) + sample.shares
        return shares

    @cached_property
    def _bin_lengths(self) -> Array:
        bins = self._structure.settings.length_bins
        return self.compositions.edges + (bins.width / 2 if bins else 0)

    def _regression(self, gear: str, sex: int) -> Array:
        """What turns values by bin into their slope on length, weighted as the samples are."""
        shares = self._shares[gear][sex]
        offsets = self._bin_lengths - np.average(self._bin_lengths, weights=shares)
        return np.asarray(shares * offsets / (shares @ (offsets**2 + 1)))

    @cached_property
    def _declines(self) -> list[_Decline]:
        return [
            _Decline(name, gear, sex)
            for gear in self._shares
            for name in self.table.named
            for sex, word in enumerate(SEXES)
            if name.startswith(f"{gear}_decline_{word}") and self._at(name)
        ]

    @cached_property
    def _decline_places(self) -> list[int]:
        return [self._at(one.name)[0] for one in self._declines]

    @cached_property
    def _decline_unit(self) -> Array:
        widths = self._widths([one.name for one in self._declines])
        linf = max(sex.linf for sex in self._structure.settings.growth.both)
        unit = self.tuning.decline_unit if self.tuning else _SMALL_DECLINE / linf
        return np.minimum(unit, widths / 4)

    @cached_property
    def _decline_room(self) -> Array:
        widths = self._widths([one.name for one in self._declines])
        return np.minimum(widths / self._decline_unit, _NO_BOUND)

    @cached_property
    def _scale_places(self) -> dict[str, int]:
        return {gear: at for gear in self._shares for at in self._at(f"{gear}_female_scale")}

    @cached_property
    def _scale_unit(self) -> Array:
        """By gear: the rounding at the female scale's upper bound, or 0 where it needs none."""
        boxed = [
            gear in self._scale_places and bool(self.table.parameter(f"{gear}_female_scale").box)
            for gear in _GEARS
        ]
        return np.where(boxed, self.tuning.scale_unit if self.tuning else 0.3, 0.0)

    def _log_sex_ratio(self, gear: str, values: Values) -> float:
        """Roughly, males over females in the gear's samples, at a female scale of 1."""
        periods = range(len(self._structure.period_starts) if gear == FISHERY else 1)
        plain = {**values, f"{gear}_female_scale": np.ones(1)}
        curves = np.array([selectivity.curves(self._structure, plain, gear, i) for i in periods])
        males, females = np.log(np.einsum("psdl,sl->sp", curves, self._typical_lengths(gear)))
        return float(np.mean(males - females))

    def _typical_lengths(self, gear: str) -> Array:
        """Roughly, the numbers by sex and class that the gear's samples are drawn from."""
        structure, M = self._structure, self._structure.settings.M
        dying = structure.mortality_pattern * (1 if isinstance(M, dict) else M.median)
        alive = np.exp(dying - np.cumsum(dying + _TYPICAL_FISHING))
        seen = structure.legal.mean(axis=0) if gear == FISHERY else 1
        return np.asarray(alive @ structure.key * seen + 1e-9)

    def _widths(self, names: list[str]) -> Array:
        return np.array([(self.table.parameter(name).box or (0, np.inf))[1] for name in names])

    def _at(self, name: str) -> list[int]:
        return list(range(self.table.size)[self.table.place(name)])
