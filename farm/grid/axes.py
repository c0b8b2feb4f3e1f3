"""The axes of a grid: lists of values, named levels, and Sobol points."""

import json
import re
from dataclasses import dataclass
from typing import Any

from farm import priors
from farm.errors import InputError
from farm.grid.design import SAMPLE_AXIS, Label
from farm.models import FAMILIES

MAX_RUNS = 250_000


@dataclass(frozen=True)
class Level:
    """A place on an axis, with the settings that it overrides. `where` names it in a message."""

    label: Label
    settings: dict[str, Any]
    weight: float
    where: str


@dataclass(frozen=True)
class Axis:
    """Levels that are crossed with those of every other axis."""

    name: str
    levels: list[Level]

    @property
    def keys(self) -> set[str]:
        """The settings that any level sets."""
        return {key for level in self.levels for key in level.settings}


def toml_text(value: Any) -> str:
    """A value as a grid file would write it."""
    if isinstance(value, dict):
        pairs = (f"{toml_key(key)} = {toml_text(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }" if value else "{}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_text, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def toml_key(key: str) -> str:
    """A key, in quotes if it needs them."""
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_text(key)


def read_axis(name: str, given: Any) -> Axis:
    """An entry of [axes]: a list of one setting's values, or a table of named levels."""
    if not isinstance(given, list | dict) or not given:
        raise InputError(
            f"[axes] {name}: must be a list of values, or a table of named levels, but is "
            f"{toml_text(given)}. A setting that does not vary belongs in [base]."
        )
    if isinstance(given, dict):
        return Axis(name, [_named_level(name, label, level) for label, level in given.items()])
    labels = [v if isinstance(v, str) or priors.is_number(v) else toml_text(v) for v in given]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(
            f"[axes] {name}: lists {twice} twice. To give a level more weight, name the levels."
        )
    pairs = zip(labels, given, strict=True)
    return Axis(name, [Level(label, {name: value}, 1.0, "[axes]") for label, value in pairs])


def _named_level(axis: str, label: str, given: Any) -> Level:
    where = f"[axes.{toml_key(axis)}] level {toml_key(label)},"
    if not isinstance(given, dict):
        raise InputError(
            f'{where} must be a table of settings, such as {{ shape = "fox", weight = 2 }}, but '
            f"is {toml_text(given)}. To vary one setting, list its values: {axis} = [..., ...]."
        )
    weight = given.get("weight", 1)
    if not priors.is_number(weight) or weight < 0:
        raise InputError(f"{where} weight: must be a number, zero or more, but is {weight!r}.")
    return Level(label, {k: v for k, v in given.items() if k != "weight"}, float(weight), where)


def _prior_of(key: str, given: Any) -> priors.Prior:
    """A prior as a family that takes one for this setting reads it, with the setting's own bounds."""
    for family in FAMILIES.usable():
        if field := family.Settings.__pydantic_fields__.get(key):
            for rule in field.metadata:
                if isinstance(rule, priors.PriorReader):
                    return rule.parse(given)
    return priors.parse(given, sd=key.endswith("_sd"))


def read_sampled(given: dict[str, Any], seed: int) -> Axis:
    """The [sampled] table, as one axis of scrambled Sobol points. More runs keep the earlier ones."""
    from scipy.stats import qmc

    runs, keys = given.get("runs"), sorted(given.keys() - {"runs"})
    if not isinstance(runs, int) or isinstance(runs, bool) or not 1 <= runs <= MAX_RUNS:
        raise InputError(
            f"[sampled] runs: must be a whole number from 1 to {MAX_RUNS:,}, but is {runs!r}."
        )
    if not keys:
        raise InputError("[sampled] names no setting. Give one a prior to sample it from.")
    sobol = qmc.Sobol(len(keys), seed=seed)
    points = sobol.random_base2((runs - 1).bit_length())[:runs].clip(1e-9, 1 - 1e-9)
    columns = {}
    for key, shares in zip(keys, points.T, strict=True):
        try:
            prior = _prior_of(key, given[key])
            if prior.fixed:
                raise ValueError("must be a prior. A fixed number belongs in [base].")
            columns[key] = [float(f"{value:.8g}") for value in prior.quantile(shares)]
            if not all(map(priors.is_number, columns[key])):
                raise ValueError("is too vague to sample from. Give it bounds.")
        except ValueError as error:
            raise InputError(f"[sampled] {key}: {error}") from None
    levels = [
        Level(i + 1, {key: columns[key][i] for key in keys}, 1.0, "[sampled]") for i in range(runs)
    ]
    return Axis(SAMPLE_AXIS, levels)
