"""What a grid says about one table, and the lines that a refusal offers for it."""

import json
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from farm.schema import Settings

SERIES_KEYS = frozenset(
    {"year", "stock", "names", "values", "where", "add_up", "average", "blank"}
    | {"se", "cv", "natural_se"}
)
"""The keys that say how a table's rows make series by year."""

Scale = Literal["se", "cv", "natural_se"]
"""An error is an SE on the log scale, a coefficient of variation, or an SE in the index's units."""
SCALES: tuple[Scale, ...] = ("se", "cv", "natural_se")


def _texts(given: Any) -> Any:
    listed = given if isinstance(given, list) else [given]
    return [str(x) if isinstance(x, int | float) and not isinstance(x, bool) else x for x in listed]


Texts = Annotated[list[str], BeforeValidator(_texts), Field(min_length=1)]
"""One name or several. A code may be written without quotes."""


class ErrorColumn(Settings):
    """The keys that name an index's column of errors, each on its own scale."""

    se: str | None = None
    cv: str | None = None
    natural_se: str | None = None

    @model_validator(mode="after")
    def _one_scale(self) -> "ErrorColumn":
        if sum(getattr(self, scale) is not None for scale in SCALES) > 1:
            raise ValueError("takes only one of `se`, `cv` and `natural_se`.")
        return self

    @property
    def error_column(self) -> tuple[Scale, str] | None:
        """The scale and the name of the column, if one is named."""
        return next(((s, name) for s in SCALES if (name := getattr(self, s)) is not None), None)


class Source(ErrorColumn):
    """A table's file, with whatever the grid states about it.

    Runs' ids hold these settings, less those that are None. So a new key must default to None.
    """

    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: list[float] = []
    year: str | None = None
    stock: str | None = None
    names: Texts | None = None
    values: str | None = None
    where: dict[str, Texts] | None = None
    add_up: bool | None = None
    average: bool | None = None
    blank: Literal[0] | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, given: Any, check: Callable[[Any], "Source"]) -> "Source":
        if not isinstance(given, str | dict | Source):
            raise ValueError(f'must be a file name in quotes, such as "catch.csv", not {given!r}.')
        source = check({"file": given} if isinstance(given, str) else given)
        if source.add_up and source.average:
            raise ValueError("takes `add_up` or `average`, but not both.")
        return source

    def path(self, folder: Path) -> Path:
        """Where the file is, for a grid in `folder`. A path may be written as on Windows."""
        return folder / os.path.expanduser(self.file.replace("\\", "/"))

    def stated(self, keys: Iterable[str]) -> list[str]:
        """Those of `keys` that the grid sets."""
        return sorted(key for key in keys if getattr(self, key) not in (None, {}))

    def with_keys(self, **keys: object) -> dict[str, object]:
        """What the grid states, with these keys too."""
        return {"file": self.file} | self.model_dump(exclude_defaults=True) | keys

    def how_to_set(self, key: str, value: str) -> str:
        """The words that tell a user how to give one of these settings."""
        others = toml({k: v for k, v in self.with_keys().items() if k != key})
        return f"in the grid: {others.removesuffix(' }')}, {key} = {value} }}"


def toml(value: object) -> str:
    """A value as a grid file has it."""
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml(key) for key in value)
        pairs = (f"{key} = {toml(one)}" for key, one in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


def paste(key: str, *readings: object) -> str:
    """The end of a refusal: for each reading, the line of the grid that sets `key` to it."""
    lines = list(dict.fromkeys(f"\n    {key} = {toml(one)}" for one in readings if one))
    if not lines:
        return ""
    return f" Paste {'one of these lines' if lines[1:] else 'this line'} into the grid:" + "".join(
        lines[:12]
    )
