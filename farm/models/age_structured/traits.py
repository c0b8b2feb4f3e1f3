"""The forms of the settings that describe the animal and the gear. Lengths are in mm."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from farm import priors
from farm.engines.base import Array
from farm.inputs.lengths import SEXES
from farm.models.biology import Ogive
from farm.priors import PositivePrior, Prior
from farm.schema import NonNegative, Positive, Settings

T = TypeVar("T")


class BySex(Settings, Generic[T]):
    """A value for each sex. One value alone stands for both."""

    male: T
    female: T

    @model_validator(mode="wrap")
    @classmethod
    def _for_both(cls, given: Any, check: Callable[[Any], Any]) -> Any:
        split = isinstance(given, dict) and given.keys() & set(SEXES)
        return check(given if split else dict.fromkeys(SEXES, given))

    @property
    def both(self) -> tuple[T, T]:
        """The males', then the females'."""
        return self.male, self.female


class Pivot(Settings):
    """Another asymptotic length, with the yearly increment at `length` kept as it was."""

    length: Positive
    linf: Positive


class Growth(Settings):
    """Von Bertalanffy growth. `cv` is the spread of length at each age."""

    linf: Positive
    k: Positive
    t0: float = 0.0
    cv: Annotated[float, Field(ge=0.01, le=0.33)]
    pivot: Pivot | None = None

    @model_validator(mode="after")
    def _pivoted(self) -> Self:
        if self.pivot is None:
            return self
        length, linf = self.pivot.length, self.pivot.linf
        if length >= min(linf, self.linf):
            raise ValueError(f"the pivot's length, {length:g}, must be below both values of linf.")
        k = self.k * (self.linf - length) / (linf - length)
        return self.model_copy(update={"linf": linf, "k": k, "pivot": None})

    def mean_length(self, ages: Array) -> Array:
        """The mean length at each age, and 0 before t0."""
        return np.asarray(-self.linf * np.expm1(-self.k * np.maximum(ages - self.t0, 0)))


class Weight(Settings):
    """Weight is a length^b, with the length in `unit`."""

    a: Positive
    b: Annotated[float, Field(ge=1, le=5)]
    unit: Literal["mm", "cm"]


class Maturity(Settings):
    """A logistic curve by age or by length. Without its 95% point it is a step."""

    age50: NonNegative | None = None
    age95: Positive | None = None
    length50: Positive | None = None
    length95: Positive | None = None

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        by_age, by_length = (self.age50, self.age95), (self.length50, self.length95)
        (half, most), other = (by_length, by_age) if self.age50 is None else (by_age, by_length)
        if half is None or other != (None, None):
            raise ValueError(
                "must be by age, such as { age50 = 6 }, or by length, such as "
                "{ length50 = 60, length95 = 70 }."
            )
        if most is not None and most <= half:
            raise ValueError(f"its 95% point, {most:g}, must be above its 50% point, {half:g}.")
        return self

    def at(self, ages: Array, lengths: Array) -> Array:
        """The share that is mature, in a shape that broadcasts over age and length."""
        if self.age50 is not None:
            return Ogive(age50=self.age50, age95=self.age95).at(ages)[:, None]
        return Ogive(age50=self.length50 or 0, age95=self.length95).at(lengths)[None, :]


class Gear(Settings):
    """The priors of a selectivity curve."""

    length50: BySex[PositivePrior] | None = None
    slope: BySex[PositivePrior] | None = None
    decline: BySex[priors.NonNegativePrior] | None = None
    female_scale: PositivePrior | None = None

    def completed(self, length: float) -> "Gear":
        """The same, with wide priors for a gear that starts to catch near `length`."""
        defaults = {
            "length50": {"median": length, "log_sd": 0.25},
            "slope": {"median": 15 / length, "log_sd": 0.6},
            "decline": {"median": 0.7 / length, "log_sd": 1.0},
            "female_scale": {"median": 1.0, "log_sd": 0.7},
        }
        return Gear.read(defaults | self.model_dump(exclude_none=True))


class LargeMales(Settings):
    """A factor on the selectivity of males from a length upwards."""

    from_length: Positive
    factor: Annotated[float, Field(gt=0, le=1)]


class Classes(Settings):
    """The model's own length classes, from 0 up to an open-ended one that starts at `last`."""

    width: Positive = 1.0
    last: Positive | None = None


class Bins(Settings):
    """The bins in which lengths are compared, by lower edge. The outer two are open-ended."""

    first: NonNegative
    last: Positive
    width: Positive

    @model_validator(mode="after")
    def _whole(self) -> Self:
        count = (self.last - self.first) / self.width
        if not 2 <= count <= 200 or not is_whole(count):
            raise ValueError("last must lie above first by a whole number of widths, 2 to 200.")
        return self

    @property
    def edges(self) -> Array:
        """Each bin's lower edge."""
        return self.first + self.width * np.arange(
            round((self.last - self.first) / self.width) + 1.0
        )


def is_whole(number: float) -> bool:
    """Whether a ratio of lengths is a whole number, but for rounding."""
    return abs(number - round(number)) < 1e-6


Steps = dict[int, float]
"""Values that each hold from an age or a year until the next."""


def _steps(given: dict[Any, Any], what: str, example: str) -> Steps:
    if not given or not all(str(key).isdecimal() for key in given):
        raise ValueError(f"must be a number, or a value from each {what}, such as {example}.")
    for key, value in given.items():
        if not priors.is_number(value) or value < 0:
            raise ValueError(f"must be a number, zero or more, from {what} {key}, not {value!r}.")
    return dict(sorted((int(key), float(value)) for key, value in given.items()))


def changes(steps: Steps) -> Steps:
    """The steps less those that repeat the value before."""
    before = [None, *steps.values()]
    return {at: x for (at, x), last in zip(steps.items(), before, strict=False) if x != last}


def stepped(steps: Steps, at: Any) -> Array:
    """The value at each age or year."""
    places = np.searchsorted(list(steps), at, side="right") - 1
    return np.asarray(np.array(list(steps.values()))[places])


def _rate(given: Any) -> Prior:
    if not 0.01 <= (prior := priors.parse(given)).median <= 5:
        raise ValueError(f"is a rate a year, between 0.01 and 5, but is {given!r}.")
    return prior


def _mortality(given: Any) -> Prior | Steps:
    if not isinstance(given, dict | list) or (
        isinstance(given, dict) and given.keys() & priors.PRIOR_KEYS
    ):
        return _rate(given)
    given = dict(enumerate(given)) if isinstance(given, list) else given
    steps = changes(_steps(given, "age", "{ 0 = 0.1, 10 = 1.5 }"))
    if 0 not in steps:
        raise ValueError("by age must start at age 0.")
    for value in steps.values():
        _rate(value)
    return steps if len(steps) > 1 else Prior("fixed", steps[0])


def _minimum_size(given: Any) -> Steps:
    steps = given if isinstance(given, dict) else {0: given} if priors.is_number(given) else {}
    if priors.is_number(given) and given < 0:
        raise ValueError(f"must be zero or more, but is {given}.")
    return _steps(steps, "year", "{ 1990 = 70, 2004 = 68 }")


def _to_json(value: Prior | Steps) -> Any:
    if isinstance(value, Prior):
        return value.to_json()
    return value[0] if list(value) == [0] else {str(at): x for at, x in value.items()}


Mortality = Annotated[Prior | Steps, PlainValidator(_mortality), PlainSerializer(_to_json)]
MinimumSize = Annotated[Steps, PlainValidator(_minimum_size), PlainSerializer(_to_json)]
