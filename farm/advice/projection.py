"""One run's projections under catches, rates of fishing and harvest control rules."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from farm.advice.future import RECENT_YEARS, Future, Path, Terms, first_future, removed_per_reported
from farm.advice.rules import HockeyStickRule, IcesRule, read_rule
from farm.ensemble import quantiles
from farm.ensemble.quantiles import Array
from farm.ensemble.status import RATIOS
from farm.models.abilities import StepsForward
from farm.models.base import Values, harvest
from farm.schema import NonNegative, Positive, Settings

CRASHED_BELOW = 0.01
"""A draw has crashed once B/K falls below this, or a catch asked of it cannot be taken."""
MEANS = (
    *("p_B_above_Bmsy", "p_F_below_Fmsy", "p_green", "p_below_limit", "p_crashed"),
    *("realised_catch", "p_overfished", "p_overfishing", "p_above_fishing_limit"),
)
DIMS = {
    **dict.fromkeys(MEANS, ("option", "year")),
    **dict.fromkeys(RATIOS, ("option", "year", "slice")),
    "level": ("option",),
    "largest_green_catch": ("knot",),
    "largest_safe_catch": ("year", "knot"),
}
_LOWER = np.array([0, 0.01, 0.02, 0.03, 0.05, 0.08, 0.12, 0.18, 0.25, 0.32, 0.39, 0.46])
SLICES = np.concatenate([_LOWER, 1 - _LOWER[::-1]])
"""A run keeps the median of its draws between each two of these shares."""
_Levels = Annotated[list[NonNegative], Field(max_length=200)]
_Probability = Annotated[float, Field(gt=0, lt=1)]
_Rule = Annotated[
    HockeyStickRule | IcesRule, PlainValidator(read_rule), PlainSerializer(lambda x: x.model_dump())
]


class Option(NamedTuple):
    """One way to fish. `kind` is `catch`, `F` or `Fmsy` with a level, or `rule` with a rule."""

    kind: str
    given: Any


class Projection(Settings):
    """What to project. See docs/advice.md."""

    catch: _Levels = []
    F: _Levels = []
    Fmsy: _Levels = []
    rules: Annotated[list[_Rule], Field(max_length=20)] = []
    relative: bool = False
    reported: bool = False
    years: Annotated[int, Field(ge=1, le=300)] = 10
    interim: _Levels = []
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    limit: Positive = 0.5
    limit_on: Literal["B_Bmsy", "B_K"] = "B_Bmsy"
    target: _Probability | None = None
    by: int | None = None
    risk: Annotated[list[_Probability], Field(max_length=99)] = []
    rebuild: _Probability | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems = {
            "Give something to project, such as --catch 100,150, --Fmsy 0.75 or --target 0.6.": not (
                self.options or self.target or self.risk
            ),
            "`by` is the year of a target. Give the target too, such as --target 0.6.": (
                self.by is not None and self.target is None
            ),
            "The interim catches fill every year. Project more years.": (
                len(self.interim) >= self.years and self.by is None
            ),
            "`rebuild` gives a year for each catch, F or rule. Give one, such as --catch 0.": (
                self.rebuild and not self.options
            ),
            "`risk` gives a catch for each year, up to 30. Project fewer years.": (
                self.risk and self.years > 30
            ),
        }
        if problem := next((text for text, found in problems.items() if found), None):
            raise ValueError(problem)
        return self

    @property
    def options(self) -> list[Option]:
        """The rows of the strategy matrix."""
        kinds: dict[str, Sequence[Any]] = {
            "catch": self.catch,
            "F": self.F,
            "Fmsy": self.Fmsy,
            "rule": self.rules,
        }
        return [Option(kind, given) for kind, levels in kinds.items() for given in levels]


Demand = Callable[[Future, int], Array | float]
"""The removals that are asked of a stock, in a year counted from the end of the interim."""


class _Projector:
    """Every option meets the same draws and errors."""

    def __init__(
        self, model: StepsForward[Any], values: Values, asked: Projection, terms: Terms
    ) -> None:
        self.model, self.values, self.asked, self.terms = model, values, asked, terms
        self.start, self.errors = first_future(
            model, values, asked.years, asked.autocorrelation, terms.seed
        )
        self.per_catch = removed_per_reported(model, values, terms) if asked.reported else 1.0

    def path(self, demand: Demand, years: int) -> Path:
        """Crashed draws stay in."""
        path, interim = Path([self.start], []), self.asked.interim
        for year, error in enumerate(self.errors[:years]):
            now, late = path.stocks[-1], year - len(interim)
            taken = now.take(interim[year] * self.per_catch if late < 0 else demand(now, late))
            path.taken.append(taken)
            path.stocks.append(now.after(taken.rate, error))
        return path

    def demand(self, option: Option) -> tuple[Demand, float]:
        """What an option asks for, and its level as a table shows it."""
        given, values, relative = option.given, self.values, self.asked.relative
        if isinstance(given, IcesRule):
            catches = self.terms.advised.get(str(given), ())
            return lambda _, year: catches[year] * self.per_catch, 0
        if isinstance(given, HockeyStickRule):
            return (
                lambda now, _: given.F_Fmsy(now.B_K) * values["Fmsy"] * now.population.exploitable,
                0,
            )
        if option.kind == "catch":
            recent = self.model.removals(values)[..., -RECENT_YEARS:].mean(axis=-1)
            removed = given * (recent if relative else self.per_catch)
            return lambda *_: removed, float(np.mean(removed / self.per_catch))
        if option.kind == "Fmsy":
            return lambda now, _: given * values["Fmsy"] * now.population.exploitable, given
        rate = given * (harvest(values)[:, -RECENT_YEARS:].mean(axis=1) if relative else 1)
        return lambda now, _: rate * now.population.exploitable, float(np.mean(rate))

    def outcome(self, option: Option) -> dict[str, Any]:
        """An option's part of the arrays named in `DIMS`."""
        (demand, level), asked = self.demand(option), self.asked
        path = self.path(demand, asked.years)
        status, short = path.status(self.terms.status), path.yearly("short")
        draws = {
            "p_B_above_Bmsy": status["B_Bmsy"] >= 1,
            "p_F_below_Fmsy": (status["F_Fmsy"] <= 1) & ~short,
            "p_green": ~status["overfished"] & ~status["overfishing"],
            "p_below_limit": status[asked.limit_on] < asked.limit,
            "p_crashed": np.maximum.accumulate(
                short | (path.yearly("B_K") < CRASHED_BELOW), axis=1
            ),
            "realised_catch": path.yearly("catch"),
            "p_overfished": status["overfished"],
            "p_overfishing": status["overfishing"],
        } | {key: status[key] for key in status.keys() & {"p_above_fishing_limit"}}
        middles = (SLICES[1:] + SLICES[:-1]) / 2
        bands = {name: quantiles.quantiles(status[name], middles).T for name in RATIOS}
        return {name: x.mean(axis=0) for name, x in draws.items()} | bands | {"level": level}

    def largest_catch(self, years: int, faults: Sequence[str]) -> Array:
        """For each draw, the most constant catch without these faults in the last year, or -1."""

        def safe(catch: Array) -> Any:
            status = self.path(lambda *_: catch * self.per_catch, years).status(self.terms.status)
            return ~np.any([status[fault][:, -1] for fault in faults], axis=0)

        most = np.maximum(10 * self.values["MSY"], 2 * self.start.population.exploitable)
        low, high = np.zeros(len(most)), most
        possible = safe(low)
        for _ in range(20):
            fine = safe(middle := (low + high) / 2)
            low, high = np.where(fine, middle, low), np.where(fine, high, middle)
        return np.where(possible, low, -1.0)


def project(
    model: StepsForward[Any], values: Values, asked: Projection, terms: Terms
) -> dict[str, Array]:
    """One run's projections, as those of the arrays named in `DIMS` that are asked for."""
    run = _Projector(model, values, asked, terms)
    outcomes = [run.outcome(option) for option in asked.options]
    arrays = (
        {name: np.array([one[name] for one in outcomes]) for name in outcomes[0]}
        if outcomes
        else {}
    )
    if asked.target:
        years = asked.by - model.stock.years[-1] if asked.by else asked.years
        largest = run.largest_catch(years, ("overfished", "overfishing"))
        arrays["largest_green_catch"] = evenly(largest)
    if asked.risk:
        ends = range(1, asked.years + 1)
        arrays["largest_safe_catch"] = np.array(
            [evenly(run.largest_catch(n, ["overfishing"])) for n in ends]
        )
    return arrays


def evenly(draws: Array, count: int = 4000) -> Array:
    """Evenly ranked draws, so that runs of any length give as many."""
    return np.sort(draws).take(((np.arange(count) + 0.5) * len(draws) / count).astype(int))


def ices_evidence(
    model: StepsForward[Any], values: Values, asked: Projection, terms: Terms
) -> dict[str, Array]:
    """For each ICES rule, sketches of what it needs to set the first catch that it has not yet set."""
    run, found = _Projector(model, values, asked, terms), {}
    for option in (one for one in asked.options if isinstance(one.given, IcesRule)):
        years = len(asked.interim) + len(terms.advised.get(str(option.given), ()))
        now = run.path(run.demand(option)[0], years).stocks[-1]
        rate = now.last_rate if option.given.from_last_F and now.last_rate.any() else values["Fmsy"]
        parts = now.B_Bmsy, rate / values["Fmsy"], rate * now.population.exploitable / run.per_catch
        found[str(option.given)] = np.array([quantiles.sketch(x) for x in parts])
    return found
