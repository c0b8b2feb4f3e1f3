"""What a grid amounts to once it is expanded: all that the ensemble needs, and the store keeps."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator

from farm.grid.status import StatusDefinition
from farm.inputs.stock import Stock, content_hash
from farm.schema import Settings

Label = str | int | float
Scheme = Literal["design", "equal", "diagnostics", "hindcast", "stacking"]

SAMPLE_AXIS = "sample"
_MOST_WARNINGS = 12

_Texts = Annotated[list[str], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]


class Pooling(Settings):
    """The [ensemble] table of a grid."""

    weights: Scheme = "design"
    by: _Texts = []
    filters: _Texts = []


class Cell(NamedTuple):
    """One level of every axis: the run that results, the levels' places, and their joint weight."""

    run: int
    levels: tuple[int, ...]
    weight: float


class Entry(NamedTuple):
    """A run, as far as it is known before fitting. `data` is the hash of its data."""

    id: str
    model: str
    data: str
    first_year: int
    last_year: int
    catch_only: bool


@dataclass(frozen=True)
class Design:
    """The runs of a grid, and their places on its axes.

    The first `members` of `runs` make the ensemble, and the rest are refits for diagnostics.
    `peels` gives a member's refits as (last year observed, run), and `drops` as index: run.
    `run_warnings` gives the runs that each warning is about, and `index_digests` a hash of the
    indices alone for each hash of data, where there are peels.
    """

    name: str
    axes: dict[str, list[Label]]
    sampled: dict[str, list[float]]
    cells: list[Cell]
    runs: list[Entry]
    members: int
    pooling: Pooling
    peels: dict[int, list[tuple[int, int]]] = field(default_factory=dict)
    drops: dict[int, dict[str, int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    source: dict[str, Any] = field(default_factory=dict)
    run_warnings: dict[str, list[int]] = field(default_factory=dict)
    index_digests: dict[str, str] = field(default_factory=dict)

    @property
    def status(self) -> StatusDefinition:
        """The grid's definition of status."""
        return StatusDefinition.read(self.source.get("status", {}))

    def given(self, cell: Cell, key: str) -> Any:
        """A setting as the grid gives it in one cell, or None."""
        found = self.source.get("base", {}).get(key)
        for axis, place in zip(self.axes, cell.levels, strict=True):
            levels = self.source.get("axes", {}).get(axis)
            if isinstance(levels, dict):
                found = levels[self.axes[axis][place]].get(key, found)
            elif axis == key:
                found = levels[place]
            elif axis == SAMPLE_AXIS and key in self.sampled:
                found = self.sampled[key][place]
        return found

    def warnings_of(self, runs: Iterable[int]) -> list[str]:
        """The grid's warnings, and those of these runs. One that only a few have names a level."""
        chosen, found = set(runs), list(self.warnings)
        own = {
            text: hit for text, at in self.run_warnings.items() if (hit := chosen.intersection(at))
        }
        for text, hit in list(own.items())[:_MOST_WARNINGS]:
            levels = self.levels([cell for cell in self.cells if cell.run in hit])
            shared = [f"{axis} = {x}" for axis, x in levels.items() if not isinstance(x, list)]
            found.append(
                f"{text} (Runs with {', '.join(shared)}.)" if shared and hit != chosen else text
            )
        if (more := len(own) - _MOST_WARNINGS) > 0:
            found.append(f"Other runs have {more:,} more warnings. --only AXIS=LEVEL shows theirs.")
        return found

    def levels(self, cells: list[Cell]) -> dict[str, Any]:
        """The levels of a run's cells. Where cells that coincide differ, a list of their levels."""
        found: dict[str, Any] = {}
        for place, (axis, labels) in enumerate(self.axes.items()):
            chosen = sorted({cell.levels[place] for cell in cells})
            columns = {axis: labels} | (self.sampled if axis == SAMPLE_AXIS else {})
            for name, values in columns.items():
                found[name] = values[chosen[0]] if len(chosen) == 1 else [values[i] for i in chosen]
        return found

    def groups(self) -> list[tuple[dict[str, Label], list[Cell]]]:
        """The cells that are pooled together, for each mix of the levels of the `by` axes."""
        places = [list(self.axes).index(axis) for axis in self.pooling.by]
        grouped: dict[tuple[int, ...], list[Cell]] = {}
        for cell in self.cells:
            grouped.setdefault(tuple(cell.levels[place] for place in places), []).append(cell)
        return [
            (
                {axis: self.axes[axis][i] for axis, i in zip(self.pooling.by, key, strict=True)},
                cells,
            )
            for key, cells in grouped.items()
        ]

    def to_json(self) -> dict[str, Any]:
        """The design as the store keeps it."""
        return vars(self) | {"pooling": self.pooling.model_dump()}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        """The inverse of `to_json`."""
        typed: dict[str, Any] = {
            "cells": [Cell(run, tuple(levels), weight) for run, levels, weight in saved["cells"]],
            "runs": [Entry(*entry) for entry in saved["runs"]],
            "pooling": Pooling.read(saved["pooling"]),
            "peels": {int(run): [tuple(p) for p in peels] for run, peels in saved["peels"].items()},
            "drops": {int(run): drops for run, drops in saved["drops"].items()},
        }
        return cls(**(saved | typed))


def by_run(cells: list[Cell]) -> dict[int, list[Cell]]:
    """Cells gathered by the run that they come to."""
    gathered: dict[int, list[Cell]] = {}
    for cell in cells:
        gathered.setdefault(cell.run, []).append(cell)
    return gathered


def index_digest(stock: Stock) -> str:
    """A hash of a stock's index values, or nothing if it has none."""
    year, index = np.nonzero(np.isfinite(stock.index))
    values = [(year + stock.first_year).tolist(), stock.index[year, index].tolist()]
    return content_hash(values) if len(year) else ""
