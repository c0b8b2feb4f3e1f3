"""What a figure of the status is about: an ensemble or one run, with enough of its draws."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from farm.ensemble import kobe, quantiles
from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import Array, joined
from farm.report.figures.figure import NoFigure, short
from farm.report.tables.summary import run_label
from farm.store.snapshot import Snapshot

DRAWS = 20_000
"""The draws behind a figure's bands and regions. Its probabilities come from all of them."""

_LEAST_KEPT = 128
_STORED = ["B_Bmsy", "F_Fmsy", "Bmsy", "K"]

Draws = dict[str, NDArray[np.float32]]


def _start(id: str) -> float:
    """A number from 0 to 1 that is random between runs, and fixed for each."""
    return int(id[:8], 16) / 16**8


def spread(count: int, id: str) -> NDArray[np.intp]:
    """An order of a run's draws, any first part of which is spread evenly over the chains."""
    return np.argsort((_start(id) + np.arange(count) * (math.sqrt(5) - 1) / 2) % 1)


def stratified(
    B_Bmsy: NDArray[np.float32], F_Fmsy: NDArray[np.float32], count: int, id: str
) -> NDArray[np.intp]:
    """`count` of a run's draws, in which each Kobe quadrant has its share to within one draw.

    The random start gives every draw the same chance, even in a run that gives only one.
    """
    order = np.lexsort((B_Bmsy, kobe.quadrant(B_Bmsy, F_Fmsy)))
    return order[(int(_start(id) * len(order)) + spread(count, id) * len(order)) // count]


def flat(snapshot: Snapshot, run: int, names: list[str] | None = None) -> Draws:
    """A run's draws as stored, with the chains joined."""
    return joined(snapshot.grid.shard(run).read(names))


def path(draws: Draws, name: str) -> NDArray[np.float32]:
    """B, B/K, B/Bmsy or F/Fmsy, by draw and year."""
    if name in draws:
        return draws[name]
    scale = draws["Bmsy"] / draws["K"] if name == "B_K" else draws["Bmsy"]
    return draws["B_Bmsy"] * scale[:, None]


@dataclass
class Shelf:
    """Some draws of each run that has been read. A run's id fixes its draws, so none goes stale."""

    _kept: dict[str, Draws] = field(default_factory=dict)

    def take(self, snapshot: Snapshot, run: int, count: int) -> Draws:
        """So many of a run's draws of the status, always the same ones."""
        id = snapshot.design.runs[run].id
        if id not in self._kept or len(self._kept[id]["K"]) < count:
            draws = flat(snapshot, run, _STORED)
            chosen = spread(len(draws["K"]), id)[: max(2 * count, _LEAST_KEPT)]
            self._kept[id] = {name: x[chosen] for name, x in draws.items()}
        return {name: x[:count] for name, x in self._kept[id].items()}


def run_stamp(snapshot: Snapshot, run: int) -> str:
    """Which run a figure shows, and any reason not to trust it."""
    member = snapshot.members[run]
    if not member.head:
        raise NoFigure(f"Run {member.entry.id[:8]} is {member.state}, so it has no draws to show.")
    notes = ["NOT CONVERGED"] * (member.state != "converged")
    notes += ["approximate"] * member.convergence.approximate
    return ", ".join([f"Run {member.entry.id[:8]}", *notes])


def ensemble_stamp(ensemble: Ensemble) -> str:
    """Which group a figure shows, and any reason not to trust it."""
    notes = [short(run_label(ensemble.group), 60)] if ensemble.group else []
    if pending := sum(ensemble.members[run].state == "pending" for run in ensemble.planned):
        notes.append(f"Unfinished: {pending:,} of {len(ensemble.planned):,} runs to come")
    if any(ensemble.members[run].convergence.approximate for run in ensemble.weights):
        notes.append("Approximate")
    return ". ".join(notes)


@dataclass(frozen=True)
class Pool:
    """Weighted runs, over the years up to `year` that they all cover."""

    snapshot: Snapshot
    weights: Mapping[int, float]
    year: int
    stamp: str
    shelf: Shelf
    ensemble: Ensemble | None = None

    @classmethod
    def of_ensemble(cls, snapshot: Snapshot, ensemble: Ensemble, shelf: Shelf) -> Self:
        """The runs of an ensemble."""
        if not ensemble.weights:
            raise NoFigure("No run is in the ensemble, so there is no status to draw.")
        stamp = ensemble_stamp(ensemble)
        return cls(snapshot, ensemble.weights, ensemble.year, stamp, shelf, ensemble)

    @classmethod
    def of_run(cls, snapshot: Snapshot, run: int, shelf: Shelf) -> Self:
        """One stored run."""
        year = snapshot.design.runs[run].last_year
        return cls(snapshot, {run: 1.0}, year, run_stamp(snapshot, run), shelf)

    @cached_property
    def years(self) -> range:
        """The years that every run covers. In others, a trend could be only a change of runs."""
        first = max(self.snapshot.design.runs[run].first_year for run in self.weights)
        if first > self.year:
            raise NoFigure("The runs have no year in common.")
        return range(first, self.year + 1)

    @property
    def years_note(self) -> str:
        """A sentence for a caption, if some years are not shown."""
        entries = [self.snapshot.design.runs[run] for run in self.weights]
        if all(e.last_year - e.first_year + 1 == len(self.years) for e in entries):
            return ""
        return f" The runs cover different years, and only {self.years[0]}-{self.year} are pooled."

    @property
    def mixed(self) -> bool:
        """Whether the runs are of several families, whose biomasses cannot be pooled."""
        return len({self.snapshot.design.runs[run].model for run in self.weights}) > 1

    def columns(self, run: int) -> slice:
        """The place of `years` among a run's own."""
        start = self.years[0] - self.snapshot.design.runs[run].first_year
        return slice(start, start + len(self.years))

    @cached_property
    def kobe(self) -> Array:
        """The four probabilities by year, from every draw."""
        members = self.snapshot.members
        parts = [w * members[r].kobe_by_year[self.columns(r)] for r, w in self.weights.items()]
        return np.asarray(np.sum(parts, axis=0))

    @cached_property
    def sample(self) -> tuple[Draws, Array]:
        """Draws from each run in proportion to its weight, and the weight of each draw."""
        parts, shares = [], []
        for run, weight in self.weights.items():
            count = min(math.ceil(weight * DRAWS), self.snapshot.members[run].head["draws"])
            draws, columns = self.shelf.take(self.snapshot, run, count), self.columns(run)
            parts.append({k: x[:, columns] if x.ndim > 1 else x for k, x in draws.items()})
            shares.append(np.full(count, weight / count))
        joined = {name: np.concatenate([part[name] for part in parts]) for name in _STORED}
        return joined, np.concatenate(shares)

    def bands(self, name: str) -> Array:
        """A quantity's five quantiles, by year."""
        draws, weights = self.sample
        values = np.asfortranarray(path(draws, name), dtype=float)
        return quantiles.weighted(values, weights, list(quantiles.POINTS.values()))

    def sketch(self, run: int, name: str) -> Array:
        """A run's distribution of B/Bmsy or F/Fmsy in `year`."""
        member = self.snapshot.members[run]
        if member.entry.last_year == self.year:
            return member.sketches[name].astype(float)
        return self._earlier[run][name]

    @cached_property
    def _earlier(self) -> dict[int, dict[str, Array]]:
        return {
            run: {
                name: quantiles.sketch(x[:, self.year - entry.first_year])
                for name, x in flat(self.snapshot, run, ["B_Bmsy", "F_Fmsy"]).items()
            }
            for run in self.weights
            if (entry := self.snapshot.design.runs[run]).last_year != self.year
        }
