"""Harvest control rules for projections. See docs/advice.md."""

import json
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from farm.ensemble.quantiles import Array
from farm.errors import suggest
from farm.schema import NonNegative, Settings, Share


class Rule(Settings):
    """A rule, which goes by its name and the settings that differ from their defaults."""

    rule: str

    def __str__(self) -> str:
        stated = self.model_dump(exclude_defaults=True, exclude={"rule"})
        return " ".join(
            [self.rule, *(f"{key}={json.dumps(x).removesuffix('.0')}" for key, x in stated.items())]
        )


class HockeyStickShape(Settings):
    """F falls in a line from its full value at `target` to 0 at `limit`, both being B/K."""

    limit: Share = 0.2
    target: Share = 0.5
    f_multiplier: NonNegative = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.limit > self.target:
            raise ValueError(f"limit ({self.limit:g}) must not be above target ({self.target:g}).")
        return self

    def F_Fmsy(self, B_K: Array) -> Array:
        """The fishing that it allows."""
        share = np.clip((B_K - self.limit) / max(self.target - self.limit, 1e-12), 0, 1)
        return np.asarray(self.f_multiplier * share)


class HockeyStickRule(HockeyStickShape, Rule):
    """Each draw is fished by its own true state."""

    rule: Literal["hockey_stick"] = "hockey_stick"


class IcesRule(Rule):
    """One catch for the whole ensemble, as in SPiCT's `manage`. `trigger` and `limit` are B/Bmsy.

    The catch is predicted at each draw's Fmsy, or with `from_last_F` at its last F, scaled.
    """

    rule: Literal["ices"] = "ices"
    percentile: Annotated[float, Field(ge=1, le=99)] = 35.0
    trigger: NonNegative = 0.5
    limit: NonNegative = 0.3
    from_last_F: bool = False

    def catch(self, B_Bmsy: float, F_Fmsy: float, catch_at_that_F: float) -> float:
        """From the medians of B/Bmsy and of some F/Fmsy, and the percentile of the catch at that F."""
        if B_Bmsy < self.limit:
            return 0.0
        return catch_at_that_F / F_Fmsy * (B_Bmsy / self.trigger if B_Bmsy < self.trigger else 1)


RULES: dict[str, type[HockeyStickRule | IcesRule]] = {
    "hockey_stick": HockeyStickRule,
    "ices": IcesRule,
}


def read_rule(given: Any) -> HockeyStickRule | IcesRule:
    """From a table, or from text such as `ices` or `hockey_stick:limit=0.1,target=0.4`."""
    if isinstance(given, str):
        name, *pairs = given.replace(":", " ").replace(",", " ").split() or [""]
        try:
            given = {"rule": name} | {
                k: float(x) if x[-1:].isdigit() else json.loads(x)
                for k, _, x in (p.partition("=") for p in pairs)
            }
        except ValueError:
            raise ValueError(f"must be written as hockey_stick:limit=0.1, not '{given}'.") from None
    name = str(given.get("rule", "hockey_stick") if isinstance(given, dict) else given)
    if name not in RULES:
        raise ValueError(f"there is no rule '{name}'. {suggest(name, RULES)}")
    return RULES[name].read(given)
