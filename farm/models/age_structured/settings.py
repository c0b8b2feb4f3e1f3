"""The age-structured model's settings, and their checks against the data."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from farm import priors
from farm.errors import suggest
from farm.inputs.lengths import LengthSource
from farm.inputs.stock import Stock
from farm.inputs.table import Source
from farm.models.age_structured import traits
from farm.models.age_structured.traits import BySex, Gear
from farm.models.biology import MOST_HARVEST, Steepness, check_depletion, checked_capacity
from farm.models.observation import IndexSettings
from farm.priors import PositivePrior, Prior, SdPrior
from farm.schema import Positive, SettingError, Settings, Share, YearSpan

SERIES = ("commercial", "survey_start", "survey_end")
"""The kinds of observation. Each may have indices, and one table of lengths."""

DISCARDS = "discards"
_MOST_CLASSES = 1000


def lengths_table(series: str) -> str:
    """The name of a series' lengths in `Stock.extra`."""
    return f"{series}_lengths"


def sampled_series(stock: Stock) -> tuple[str, ...]:
    """The series that have lengths. A peel may have emptied one."""
    return tuple(name for name in SERIES if stock.extra.get(lengths_table(name), {}).get("year"))


class LengthTables(Settings):
    """The files of length compositions."""

    commercial: LengthSource | None = None
    survey_start: LengthSource | None = None
    survey_end: LengthSource | None = None


class Discards(Settings):
    """Undersized animals as a percentage of the weight hauled. The values go into the stock."""

    file: Annotated[Source | None, Field(exclude=True)] = None
    column: Annotated[str | None, Field(exclude=True)] = None
    log_sd: Positive


class FishingPrior(Settings):
    """Outside knowledge of the fishing proportion in one year."""

    year: int
    median: Annotated[float, Field(gt=0, le=MOST_HARVEST)]
    log_sd: Positive


def _weights(given: Any) -> dict[str, float]:
    weights = given if isinstance(given, dict) else dict.fromkeys(SERIES, given)
    for name, weight in weights.items():
        if name not in SERIES:
            raise ValueError(f"unknown series '{name}'. {suggest(str(name), SERIES)}")
        if not priors.is_number(weight) or weight < 0:
            raise ValueError(f"must be a number, zero or more, but has {weight!r}.")
    return {name: float(weight) for name, weight in weights.items()}


class AgeSettings(IndexSettings):
    """See docs/models/age-structured.md."""

    M: traits.Mortality
    steepness: Steepness
    growth: BySex[traits.Growth]
    weight_at_length: BySex[traits.Weight]
    maturity: traits.Maturity
    max_age: Annotated[int, Field(ge=2, le=100)] = 20
    length_classes: traits.Classes = traits.Classes()

    K: PositivePrior | None = None
    initial_depletion: PositivePrior = priors.lognormal(0.9, cv=0.25)
    initial_fishing: Annotated[float, Field(ge=0, le=MOST_HARVEST)] = 0.0
    recruitment_sd: SdPrior = Prior("fixed", 0.4)
    recruitment_years: YearSpan | None = None
    recruitment_autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    recruitment_sums_to_zero: bool = False

    minimum_size: traits.MinimumSize = {0: 0.0}
    discard_mortality: Share = 0.0
    max_fishing: Annotated[float, Field(gt=0, le=MOST_HARVEST)] = MOST_HARVEST
    fishing_prior: FishingPrior | None = None
    selectivity: Gear = Gear()
    selectivity_changes: list[int] = []
    survey_selectivity: Gear | None = None
    large_males: traits.LargeMales | None = None

    surveys: dict[str, Literal["start", "end"]] = {}
    lengths: Annotated[LengthTables, Field(exclude=True)] = LengthTables()
    length_bins: traits.Bins | None = None
    composition_weight: Annotated[dict[str, float], PlainValidator(_weights)] = {}
    discards: Discards | None = None

    def weight_of(self, series: str) -> float:
        """The weight on a series' lengths."""
        return self.composition_weight.get(series, 0.1)

    def resolved(self, stock: Stock) -> "AgeSettings":
        """The same settings, checked against the data and with nothing left to a default."""
        sampled = sampled_series(stock)
        if not stock.index_names and not sampled:
            raise SettingError("index", "or `lengths` is required by the age_structured model.")
        check_depletion(self.initial_depletion, 1.0)
        if isinstance(self.M, dict) and max(self.M) > self.max_age:
            raise SettingError("M", f"changes at age {max(self.M)}, past max_age ({self.max_age}).")
        if (prior := self.fishing_prior) and not stock.catch[
            stock.year_position(prior.year, "fishing_prior.year")
        ]:
            raise SettingError("fishing_prior", f"is for {prior.year}, which has no catch.")
        sizes = self._minimum_sizes(stock)
        surveys = {name: self.surveys[name] for name in stock.fitted(list(self.surveys), "surveys")}
        surveyed = bool(surveys or set(sampled) - {"commercial"})
        entry = max(sizes.values()) or min(sex.linf for sex in self.growth.both) / 2
        update = {
            "K": checked_capacity(self.K, stock),
            "length_classes": self._classes(),
            "minimum_size": sizes,
            "discard_mortality": self.discard_mortality if any(sizes.values()) else 0.0,
            "selectivity": self.selectivity.completed(entry),
            "selectivity_changes": self._changes(stock),
            "survey_selectivity": (self.survey_selectivity or Gear()).completed(entry)
            if surveyed
            else None,
            "surveys": surveys,
            "length_bins": self.length_bins if sampled else None,
            "composition_weight": {name: self.weight_of(name) for name in sampled},
            "discards": self.discards if stock.extra.get(DISCARDS, {}).get("year") else None,
        }
        return self.model_copy(update=self.for_indices(stock) | self._recruitment(stock) | update)

    def _classes(self) -> traits.Classes:
        width, last = self.length_classes.width, self.length_classes.last
        oldest = np.array([float(self.max_age)])
        if last is None:
            longest = max(g.mean_length(oldest)[0] * (1 + 3 * g.cv) for g in self.growth.both)
            last = max(longest, self.length_bins.last if self.length_bins else 0)
            last = width * math.ceil(last / width)
        if not traits.is_whole(last / width) or not 10 <= last / width <= _MOST_CLASSES:
            raise SettingError(
                "length_classes",
                f"must give a whole number of classes, 10 to {_MOST_CLASSES}, but {last:g} mm in "
                f"steps of {width:g} gives {last / width:g}. Lengths are in mm: check `growth`, or "
                "change the width.",
            )
        if (mean := max(g.mean_length(oldest)[0] for g in self.growth.both)) > last:
            raise SettingError(
                "length_classes.last",
                f"is {last:g} mm, but the oldest animals average {mean:.0f} mm. Raise it.",
            )
        bins = self.length_bins
        if bins and (bins.last > last or not all(map(traits.is_whole, bins.edges / width))):
            raise SettingError(
                "length_bins",
                f"must have edges that are multiples of {width:g} mm, up to {last:g}, as "
                "`length_classes` has. Change one of the two.",
            )
        return traits.Classes(width=width, last=float(last))

    def _minimum_sizes(self, stock: Stock) -> traits.Steps:
        if (first := min(self.minimum_size)) > stock.first_year:
            raise SettingError(
                "minimum_size",
                f"starts in {first}, but the catch in {stock.first_year}. Give the size from that "
                "year, with 0 for none.",
            )
        by_year = traits.stepped(self.minimum_size, stock.years).tolist()
        return traits.changes(dict(zip([0, *stock.years[1:]], by_year, strict=True)))

    def _changes(self, stock: Stock) -> list[int]:
        for year in self.selectivity_changes:
            if stock.year_position(year, "selectivity_changes") == 0:
                raise SettingError(
                    "selectivity_changes", f"{year} starts the first period. List only later ones."
                )
        return sorted(set(self.selectivity_changes))

    def _recruitment(self, stock: Stock) -> dict[str, Any]:
        first, last = self.recruitment_years or (stock.years[1], stock.years[-1])
        stock.year_position(last, "recruitment_years")
        if stock.year_position(first, "recruitment_years") == 0:
            raise SettingError(
                "recruitment_years",
                f"must start after {first}, whose recruits follow from initial_depletion.",
            )
        if self.recruitment_sd == Prior("fixed", 0.0):
            return {
                "recruitment_years": None,
                "recruitment_autocorrelation": 0.0,
                "recruitment_sums_to_zero": False,
            }
        if self.recruitment_sums_to_zero and first == last:
            raise SettingError("recruitment_years", "needs two years or more to sum to zero.")
        return {"recruitment_years": [first, last]}
