"""Changes of the sampler's coordinates. They leave the posterior as it is, but nearer to normal."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from farm.engines.base import Array
from farm.models.age_structured import selectivity
from farm.models.age_structured.selectivity import FISHERY, SURVEY
from farm.models.age_structured.structure import Structure
from farm.models.base import Values
from farm.models.prior_table import Parameter, PriorTable

_SCALE = f"{FISHERY}_female_scale"
_SMALL_DECLINE = 0.3  # over the asymptotic length
_TYPICAL_FISHING = 0.1


class Tuning(NamedTuple):
    """K's coordinate at a mode and its sd there, and the value past which each decline is linear."""

    K_centre: float
    K_sd: float
    straight_unit: Array


@dataclass(frozen=True)
class Coordinates:
    """The table's coordinates, changed in three ways.

    - Lengths fix differences between declines, which are curves in their logs, so a sampled gear's
      declines move linearly once they are past a small value.
    - They also fix the sex ratio of the catch, so that stands in for the female scale.
    - A parameter with a wall on one side and a long tail on the other is skewed, to move slowly
      towards the wall.

    `tuning` fits the first and the last of these to a mode that has been found: see `tuned`.
    """

    table: PriorTable
    structure: Structure
    sampled: tuple[str, ...]
    tuning: Tuning | None = None

    def stan_data(self) -> dict[str, Any]:
        """Their part of Stan's data."""
        step = self.structure.male_step  # Stan shears before it applies the step
        return {
            "skew": self._skew,
            "n_straight": len(self._straight),
            "straight": np.array(self._straight, dtype=int) + 1,
            "straight_unit": self._straight_unit,
            "scale_coordinate": self._sheared[0] + 1 if self._sheared else 0,
            "typical_lengths": self._typical_lengths * [step, np.ones(len(step))],
        }

    def near(self, values: Values) -> Array:
        """The coordinates that come close to one value of each parameter."""
        point = self._changed(self.table.coordinates(values))
        periods = range(len(self.structure.period_starts))
        plain = {**values, _SCALE: np.ones(1)}
        curves = np.array([selectivity.curves(self.structure, plain, FISHERY, i) for i in periods])
        males, females = np.log(np.einsum("psdl,sl->sp", curves, self._typical_lengths))
        point[self._sheared] -= np.mean(males - females)
        return point

    def tuned(self, point: Array, sds: Array) -> Tuning:
        """The tuning for a mode at this point, with these sds. A decline's unit follows its sd,
        or the turn to its log would be a wall to the sampler."""
        spread = self._straight_unit * expit(point[self._straight]) * sds[self._straight]
        return Tuning(float(point[0]), float(sds[0]), np.maximum(0.6 * spread, self._straight_unit))

    def carried(self, point: Array, to: "Coordinates") -> Array:
        """The same point under another tuning."""
        centre, lean, turn = self._skew.T
        size = self.table.size
        plain = centre + point[:size] + lean * np.hypot(point[:size], turn)
        plain[self._straight] = np.log(self._straight_unit * np.logaddexp(0, point[self._straight]))
        return np.concatenate([to._changed(plain), point[size:]])

    def _changed(self, point: Array) -> Array:
        """From the table's coordinates to these, but for the shear."""
        centre, lean, turn = self._skew.T
        past, room = point - centre, 1 - lean**2
        point = np.asarray((past - lean * np.sqrt(past**2 + room * turn**2)) / room)
        linear = np.exp(point[self._straight]) / self._straight_unit
        point[self._straight] = linear + np.log(-np.expm1(-linear))
        return point

    @cached_property
    def _skew(self) -> Array:
        """Rows of (centre, lean, turn), under which v stands for centre + v + lean √(v² + turn²)."""
        skew = np.tile([0.0, 0.0, 1.0], (self.table.size, 1))
        smallest = min(self.structure.settings.minimum_size.values())
        for name, entry in self.table.named.items():
            if not (at := self._at(name)):
                continue
            one = entry if isinstance(entry, Parameter) else entry[0]
            if name == "K" and self.tuning:
                centre, sd, _ = self.tuning
                skew[at] = centre - 0.75 * sd, 0.5, 1.5 * sd
            elif name == "steepness":
                skew[at] = 0.0, 0.75, 1.0
            elif name == "extra_obs_sd" and one.box:
                skew[at] = one.coordinate(0.1), -0.5, 1.0
            elif smallest and name.startswith(f"{FISHERY}_slope") and one.box:
                skew[at] = one.coordinate(13 / smallest), 0.75, 1.0
            elif smallest and name.startswith(f"{FISHERY}_length50"):
                # The landings show little of the curve under the minimum size.
                near, far = (one.coordinate(share * smallest) for share in (0.98, 0.92))
                skew[at] = near, -0.75, max(near - far, 0.05)
        return skew

    @cached_property
    def _straight(self) -> list[int]:
        gears = {FISHERY if series == "commercial" else SURVEY for series in self.sampled}
        declines = tuple(f"{gear}_decline" for gear in gears)
        return [i for name in self.table.named if name.startswith(declines) for i in self._at(name)]

    @cached_property
    def _straight_unit(self) -> Array:
        if self.tuning:
            return self.tuning.straight_unit
        linf = max(sex.linf for sex in self.structure.settings.growth.both)
        return np.full(len(self._straight), _SMALL_DECLINE / linf)

    @cached_property
    def _sheared(self) -> list[int]:
        return self._at(_SCALE) if "commercial" in self.sampled else []

    @cached_property
    def _typical_lengths(self) -> Array:
        """Roughly, the numbers of legal size by sex and class."""
        structure, M = self.structure, self.structure.settings.M
        dying = structure.mortality_pattern * (1 if isinstance(M, dict) else M.median)
        alive = np.exp(dying - np.cumsum(dying + _TYPICAL_FISHING))
        return np.asarray(alive @ structure.key * structure.legal.mean(axis=0) + 1e-9)

    def _at(self, name: str) -> list[int]:
        return list(range(self.table.size)[self.table.place(name)])
