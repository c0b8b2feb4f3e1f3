"""The [status] table of a grid: what overfished and overfishing mean. See docs/status.md."""

import re
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from farm.priors import is_number
from farm.schema import Positive, SettingError, Settings, YearSpan

SYMBOLS = {"B_Bmsy": "B/Bmsy", "F_Fmsy": "F/Fmsy", "B_K": "B/K"}


class Threshold(Settings):
    """A level of one ratio. A bare number is of the first that it may name."""

    @model_validator(mode="wrap")
    @classmethod
    def _one_ratio(cls, given: Any, check: Any) -> Any:
        names = list(cls.model_fields)
        found = check({names[0]: given} if is_number(given) else given)
        if sum(level is not None for _, level in found) != 1:
            raise ValueError(f"takes one level, of {' or '.join(names)}: {{ {names[0]} = 0.5 }}.")
        return found

    @property
    def ratio(self) -> str:
        """The name of the ratio."""
        return next(name for name, level in self if level is not None)

    @property
    def level(self) -> float:
        """Its level."""
        return float(getattr(self, self.ratio))

    def __str__(self) -> str:
        return f"{self.level:g} {SYMBOLS[self.ratio][2:]}".removeprefix("1 ")


class BiomassThreshold(Threshold):
    """A biomass, as a multiple of Bmsy or of K."""

    B_Bmsy: Positive | None = None
    B_K: Annotated[float, Field(gt=0, le=1)] | None = None


class FishingThreshold(Threshold):
    """A rate of fishing, as a multiple of Fmsy."""

    F_Fmsy: Positive | None = None


_Years = Annotated[YearSpan, BeforeValidator(lambda x: [x, x] if isinstance(x, int) else x)]
_Intervals = Annotated[
    list[Annotated[float, Field(ge=10, le=99)]],
    BeforeValidator(lambda x: [x] if is_number(x) else x),
    Field(min_length=1, max_length=3),
]


class StatusDefinition(Settings):
    """It is applied to stored draws, so it is no part of a run's id."""

    biomass_years: _Years | None = Field(
        default=None,
        description="The first and last year of the mean biomass. Default: the last year.",
    )
    fishing_years: _Years | None = Field(default=None, description="The same for the mean F/Fmsy.")
    biomass_at: Literal["start", "end"] = Field(
        default="start", description="Whether biomass is that at the start or at the end of a year."
    )
    overfished_below: BiomassThreshold = Field(
        default=BiomassThreshold(B_Bmsy=1), description="A level of `B_Bmsy` or of `B_K`."
    )
    overfishing_above: FishingThreshold = Field(
        default=FishingThreshold(F_Fmsy=1), description="A level of `F_Fmsy`."
    )
    limit: BiomassThreshold | None = Field(default=None, description="Adds `p_below_limit`.")
    fishing_limit: FishingThreshold | None = Field(
        default=None, description="Adds `p_above_fishing_limit`."
    )
    intervals: _Intervals = Field(
        default=[80, 95], description="The intervals to show, in percent."
    )

    def to_json(self) -> dict[str, Any]:
        """The definition as a grid would write it."""
        return self.model_dump(exclude_none=True)

    def as_text(self) -> dict[str, str]:
        """Each key as `from_text` reads it."""

        def text(value: Any) -> str:
            if isinstance(value, Threshold):
                return f"{value.ratio}={value.level:g}"
            return ",".join(f"{x:g}" for x in value) if isinstance(value, list) else value or "none"

        return {key: text(value) for key, value in self}

    def colours_alike(self, other: Self) -> bool:
        """Whether two definitions put every draw in the same Kobe quadrant."""
        return self._colouring == other._colouring

    @cached_property
    def _colouring(self) -> dict[str, Any]:
        return self.model_dump(exclude={"limit", "fishing_limit", "intervals"})

    @property
    def needs_B_K(self) -> bool:
        """Whether a threshold is a share of K."""
        return any(one and one.B_K for one in (self.overfished_below, self.limit))

    @property
    def points(self) -> dict[str, float]:
        """The median and the ends of the intervals, in order, by their names in a summary."""
        ends = {50.0, *(50 + side * width / 2 for width in self.intervals for side in (-1, 1))}
        return {f"{end:g}": end / 100 for end in sorted(ends)}

    def __str__(self) -> str:
        B, F = _mean("B", self.biomass_years), _mean("F", self.fishing_years)
        B += " at the end of the year" * (self.biomass_at == "end")
        limits = [f"{B} below {self.limit}"] * bool(self.limit)
        limits += [f"{F} above {self.fishing_limit}"] * bool(self.fishing_limit)
        return (
            f"Overfished is {B} below {self.overfished_below}, and overfishing is {F} above "
            f"{self.overfishing_above}." + f" The limit is {', or '.join(limits)}." * bool(limits)
        )


def _mean(symbol: str, years: list[int] | None) -> str:
    if years is None:
        return symbol
    first, last = years
    return f"{symbol} in {last}" if first == last else f"mean {symbol} in {first}-{last}"


def from_text(key: str, text: str) -> Any:
    """A key's value, as a command's option or the explorer's box has it. `none` clears it."""
    name, _, number = text.strip("{} ").rpartition("=")
    parts = re.split(r"[,:\s-]+" if key.endswith("years") else r"[,\s]+", number.strip("[] "))
    try:
        if key == "biomass_at" or text == "none":
            return None if text == "none" else text
        if key.endswith("years"):
            return [int(part) for part in (parts * 2 if len(parts) == 1 else parts)]
        if key == "intervals":
            return [float(part.removesuffix("%")) for part in parts]
        return {name.strip().replace("/", "_"): float(number)} if name else float(number)
    except ValueError:
        example = "2019,2022" if key.endswith("years") else "80,95" if key == "intervals" else "0.5"
        raise SettingError(key, f"must be written as {example}, not '{text}'.") from None
