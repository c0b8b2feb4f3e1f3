"""The procedures file: how the loop is run, and the harvest rules to compare."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from farm.advice.rules import HockeyStickShape
from farm.ensemble.quantiles import Array
from farm.errors import suggest
from farm.schema import Interval, NonNegative, Positive, SettingError, Settings, Share


@dataclass(frozen=True)
class Seen:
    """What a harvest rule may know when it sets the TAC for `year`.

    `catch` and `index` run over `years`, the index being NaN where it is not, or not yet, observed.
    `biomass`, `K` and `Fmsy` are the estimator's, and NaN if it failed. A user's rule is given one
    replicate at a time; the built-in ones get all, along a last axis.
    """

    year: int
    years: range
    catch: Array
    index: Array
    last_tac: Any
    biomass: Any
    K: Any
    Fmsy: Any

    def replicate(self, i: int) -> "Seen":
        """One replicate's view."""
        numbers = (float(x[i]) for x in (self.last_tac, self.biomass, self.K, self.Fmsy))
        return Seen(
            self.year, self.years, self.catch[:, i].copy(), self.index[:, i].copy(), *numbers
        )


class Procedure(Settings):
    """What every procedure has. `lag` is the years from the latest index to the TAC's year."""

    max_change: NonNegative | None = None
    lag: Annotated[int, Field(ge=1, le=20)] = 1
    interval: Annotated[int, Field(ge=1, le=50)] = 1

    @abstractmethod
    def tac(self, seen: Seen, real_index: Array) -> Array:
        """The TAC before its change is capped, or NaN for none. `real_index` is that of the real years."""

    def changed(self, parameter: str, value: float) -> Self:
        """The same procedure with another value of one parameter."""
        numbers = [name for name, x in self if isinstance(x, float) or (name == "max_change")]
        if parameter not in numbers:
            raise SettingError(
                "tune.parameter", f"'{parameter}' cannot be tuned. {suggest(parameter, numbers)}"
            )
        return self.read(dict(self) | {parameter: value})


class Assessed(Procedure):
    """A procedure that sees an assessment. A perfect one is the operating model's truth."""

    estimator: Literal["schaefer", "perfect"] = "schaefer"


class HockeyStick(HockeyStickShape, Assessed):
    """The hockey stick, on the assessment's biomass and Fmsy."""

    rule: Literal["hockey_stick"] = "hockey_stick"

    def tac(self, seen: Seen, real_index: Array) -> Array:
        return np.asarray(self.F_Fmsy(seen.biomass / seen.K) * seen.Fmsy * seen.biomass)


class IndexRule(Procedure):
    """The TAC moves by `gain` times the relative gap between the recent index and its target,
    which is `target` times the index at the end of the real data."""

    rule: Literal["index"]
    gain: NonNegative = 0.5
    target: Positive = 1.0
    window: Annotated[int, Field(ge=1, le=30)] = 3

    def tac(self, seen: Seen, real_index: Array) -> Array:
        recent, past = (
            np.log(index[np.isfinite(index[:, 0])][-self.window :]).mean(axis=0)
            for index in (seen.index, real_index)
        )
        return np.asarray(
            seen.last_tac * (1 + self.gain * (np.exp(recent - past) / self.target - 1))
        )


class ConstantCatch(Procedure):
    """The same TAC in every year."""

    rule: Literal["constant"]
    catch: NonNegative

    def tac(self, seen: Seen, real_index: Array) -> Array:
        return np.full(len(seen.last_tac), self.catch)


class OwnRule(Assessed):
    """A user's function of `Seen` and of `parameters`, which gives the TAC."""

    rule: Annotated[
        Callable[..., float], PlainSerializer(lambda f: getattr(f, "__name__", "function"))
    ]
    parameters: dict[str, float] = {}

    def tac(self, seen: Seen, real_index: Array) -> Array:
        each = (self.rule(seen.replicate(i), **self.parameters) for i in range(len(seen.last_tac)))
        return np.array(list(each), dtype=float)

    def changed(self, parameter: str, value: float) -> Self:
        if parameter not in self.parameters:
            return super().changed(parameter, value)
        return self.model_copy(update={"parameters": self.parameters | {parameter: value}})


_RULES: dict[str, type[Procedure]] = {
    "hockey_stick": HockeyStick,
    "index": IndexRule,
    "constant": ConstantCatch,
}


def _procedures(given: Any) -> dict[str, Procedure]:
    if not isinstance(given, dict) or not 1 <= len(given) <= 100:
        raise ValueError("must be 1 to 100 named tables, such as [procedures.MP1].")
    found = {}
    for name, table in given.items():
        table = {"rule": table} if callable(table) else table
        rule = table.get("rule", "hockey_stick") if isinstance(table, dict) else "hockey_stick"
        if not callable(rule) and str(rule) not in _RULES:
            raise ValueError(f"{name}: there is no rule '{rule}'. {suggest(str(rule), _RULES)}")
        try:
            found[str(name)] = (OwnRule if callable(rule) else _RULES[rule]).read(table)
        except SettingError as error:
            raise ValueError(f"{name}: {error}") from None
    return found


class Tuning(Settings):
    """One parameter of one procedure, to be set so that a pooled probability meets a target."""

    procedure: str
    parameter: str
    between: Interval
    measure: Literal["p_green", "p_above_target"] = "p_green"
    probability: Annotated[float, Field(gt=0, lt=1)]


class Evaluation(Settings):
    """A procedures file. `limit` and `target` are the B/K of the performance measures."""

    procedures: Annotated[
        dict[str, Procedure],
        PlainValidator(_procedures),
        PlainSerializer(lambda found: {name: one.model_dump() for name, one in found.items()}),
    ]
    years: Annotated[int, Field(ge=2, le=300)] = 20
    replicates: Annotated[int, Field(ge=1, le=10_000)] = 100
    seed: Annotated[int, Field(ge=0)] = 1
    process_error: bool = True
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    index_sd: NonNegative | None = None
    catch_sd: NonNegative = 0.0
    implementation_sd: NonNegative = 0.0
    reported: bool = False
    limit: Share = 0.2
    limit_on: Literal["B_K", "B_Bmsy"] = "B_K"
    target: Share = 0.5
    tune: Tuning | None = None

    @model_validator(mode="after")
    def _tunable(self) -> Self:
        if (tune := self.tune) is None:
            return self
        if tune.procedure not in self.procedures:
            raise ValueError(
                f"tune: there is no procedure '{tune.procedure}'. {suggest(tune.procedure, self.procedures)}"
            )
        for end in tune.between:
            self.procedures[tune.procedure].changed(tune.parameter, end)
        return self
