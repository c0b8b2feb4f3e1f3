"""Pooling runs: who is in, with what weight, and what they say together."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm.ensemble import filters, kobe, quantiles, variance, weights
from farm.ensemble.filters import Filter
from farm.ensemble.member import UNSUMMARISED, Member
from farm.ensemble.quantiles import Array
from farm.errors import InputError, suggest
from farm.grid.design import SAMPLE_AXIS, Cell, Design, Label, by_run

ACROSS_FAMILIES = ("B_Bmsy", "F_Fmsy", "B_K", "MSY")
"""Families mean different things by biomass, so only these are pooled across them."""

StatusReader = Callable[[Member, int], dict[str, Any]]
"""Gives the part of a record that belongs to a year before the run's last."""


class Levels(NamedTuple):
    """The level of each cell on one axis, and the name of each level that a cell has."""

    of_cells: NDArray[np.intp]
    labels: dict[int, Label]


def _binned(values: Array) -> Levels:
    """Up to 6 levels of equal size, with 8 points or more in each, named by their range."""
    count = min(max(len(np.unique(values)) // 8, 2), 6)
    bins = np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)
    inside = {i: values[bins == i] for i in np.unique(bins).tolist()}
    return Levels(bins, {i: f"{x.min():.4g} to {x.max():.4g}" for i, x in inside.items()})


@dataclass(frozen=True)
class Ensemble:
    """The runs of one group. `members` are all those of the grid, in the design's order."""

    design: Design
    members: Sequence[Member]
    group: dict[str, Label]
    cells: list[Cell]
    scheme: str
    filters: Sequence[Filter]

    @cached_property
    def run_cells(self) -> dict[int, list[Cell]]:
        """The cells of each run."""
        return by_run(self.cells)

    @cached_property
    def planned(self) -> dict[int, float]:
        """Each run's design weight. They add up to 1."""
        total = sum(cell.weight for cell in self.cells) or 1
        return {run: sum(c.weight for c in cells) / total for run, cells in self.run_cells.items()}

    @cached_property
    def left_out(self) -> dict[int, str]:
        """Why each run that is not pooled is not."""
        unweighted = f"{self.scheme} weights give it none"
        return {
            run: self._barred.get(run, unweighted)
            for run in self.planned
            if run not in self.weights
        }

    @cached_property
    def _barred(self) -> dict[int, str]:
        reasons = {}
        for run, planned in self.planned.items():
            member = self.members[run]
            if member.state != "converged":
                reasons[run] = (
                    "; ".join(member.convergence.reasons) or member.error or "not fitted yet"
                )
            elif not planned:
                reasons[run] = "its design weight is 0"
            elif failed := [one.text for one in self.filters if not one.keeps(member)]:
                reasons[run] = f"fails the filter {' and '.join(failed)}"
        return reasons

    @cached_property
    def weights(self) -> dict[int, float]:
        """The weight of each run that has any. They add up to 1."""
        kept = [run for run in self.planned if run not in self._barred]
        planned = np.array([self.planned[run] for run in kept])
        found = weights.weigh(self.scheme, [self.members[run] for run in kept], planned)
        return {run: w for run, w in zip(kept, found.tolist(), strict=True) if w > 0}

    @cached_property
    def year(self) -> int:
        """The last year that every run with a design weight covers."""
        return min(self.last_years)

    @cached_property
    def last_years(self) -> set[int]:
        """The years in which the runs with a design weight end."""
        runs = [run for run, weight in self.planned.items() if weight] or self.planned
        return {self.design.runs[run].last_year for run in runs}

    def refusal(self, scheme: str) -> str | None:
        """Why a weighting scheme cannot be used here, if it cannot."""
        runs = [run for run, weight in self.planned.items() if weight]
        members = [self.members[run] for run in runs] if self.members else []
        return weights.refusal(scheme, self.design, [self.design.runs[r] for r in runs], members)

    def kobe(self) -> dict[str, float] | None:
        """The four probabilities in `year`."""
        shares = [w * self.members[run].kobe_in(self.year) for run, w in self.weights.items()]
        return kobe.named(np.sum(shares, axis=0)) if shares else None

    def kobe_by_year(self) -> tuple[list[int], Array, Array]:
        """The years, their probabilities, and the weight of the runs that cover each."""
        if not self.weights:
            return [], np.empty((0, 4)), np.empty(0)
        first = min(self.design.runs[run].first_year for run in self.weights)
        total = np.zeros(
            (max(self.design.runs[run].last_year for run in self.weights) - first + 1, 4)
        )
        for run, weight in self.weights.items():
            shares, start = self.members[run].kobe_by_year, self.design.runs[run].first_year - first
            total[start : start + len(shares)] += weight * shares
        cover = total.sum(axis=1)
        return list(range(first, first + len(total))), total / cover[:, None], cover

    def cell_weights(self) -> Array:
        """Each cell's part of its run's weight."""
        total = sum(cell.weight for cell in self.cells) or 1
        gains = {run: weight / self.planned[run] / total for run, weight in self.weights.items()}
        return np.array([cell.weight * gains.get(cell.run, 0) for cell in self.cells])

    def level_weights(self) -> list[dict[str, Any]]:
        """Each level's planned and retained weight, with its own Kobe probabilities."""
        planned, retained = np.array([cell.weight for cell in self.cells]), self.cell_weights()
        shares = np.zeros((len(self.cells), 4))
        for i in np.flatnonzero(retained).tolist():
            shares[i] = retained[i] * self.members[self.cells[i].run].kobe_in(self.year)
        rows = []
        for axis, (level, labels) in self.levels().items():
            for i, label in labels.items():
                kept = float(retained[level == i].sum())
                rows.append(
                    {
                        "axis": axis,
                        "level": label,
                        "planned": float(planned[level == i].sum() / (planned.sum() or 1)),
                        "retained": kept,
                        "kobe": kobe.named(shares[level == i].sum(axis=0) / kept) if kept else None,
                    }
                )
        return rows

    def levels(self, most: float = math.inf) -> dict[str, Levels]:
        """Every axis that is pooled. Sampled settings, and over `most` numbers, are put in bins."""
        design, found = self.design, dict[str, Levels]()
        places = np.array([cell.levels for cell in self.cells], dtype=int)
        columns = places.reshape(len(self.cells), -1).T
        for (axis, labels), at in zip(design.axes.items(), columns, strict=True):
            if axis in self.group:
                continue
            used = np.unique(at).tolist()
            if axis == SAMPLE_AXIS:
                found |= {key: _binned(np.array(x)[at]) for key, x in design.sampled.items()}
            elif len(used) > most and not any(isinstance(label, str) for label in labels):
                found[axis] = _binned(np.array(labels, dtype=float)[at])
            else:
                found[axis] = Levels(at, {i: labels[i] for i in used})
        return found

    def status(self, read: StatusReader) -> dict[str, Any]:
        """The pooled Kobe probabilities and quantiles, with their error and its sources."""
        if not self.weights:
            return {"kobe": None, "quantities": {}}
        members = {run: self.members[run] for run in self.weights}
        weight = np.array(list(self.weights.values()))
        records, sketches = {}, []
        for run, member in members.items():
            records[run] = (
                member.head if member.entry.last_year == self.year else read(member, self.year)
            )
            earlier = records[run].get("sketches", {})
            sketches.append(member.sketches | {k: quantiles.unpack(x) for k, x in earlier.items()})
        mixed = len({member.entry.model for member in members.values()}) > 1
        names = [
            n for n in (ACROSS_FAMILIES if mixed else sketches[0]) if all(n in s for s in sketches)
        ]
        if len(self.last_years) > 1:  # a family's variant of a ratio is of its own last year
            names = [name for name in names if not name.startswith(("B_Bmsy_", "F_Fmsy_"))]
        errors = np.array([record["kobe_error"] for record in records.values()])
        return {
            "kobe": self.kobe(),
            "quantities": {n: quantiles.pooled([s[n] for s in sketches], weight) for n in names},
            "kobe_error": kobe.named(np.sqrt(weight**2 @ errors**2)),
            "variance": self._variance(records),
        }

    def _variance(self, records: Mapping[int, dict[str, Any]]) -> dict[str, Any]:
        weight, found = self.cell_weights(), {}
        kept = np.flatnonzero(weight)
        levels = {axis: level.of_cells[kept] for axis, level in self.levels().items()}
        for name in ("B_Bmsy", "F_Fmsy"):
            moments = [records[self.cells[i].run]["log_moments"].get(name) for i in kept]
            if None not in moments:  # F has no log in a year without catch
                means, variances = np.array(moments).T
                found[name] = variance.split(means, variances, weight[kept], levels)
        return found

    def without_catch_only(self) -> "Ensemble | None":
        """The same ensemble less its catch-only runs, if it has both kinds."""
        if len({self.design.runs[run].catch_only for run in self.planned}) < 2:
            return None
        return replace(
            self, cells=[c for c in self.cells if not self.design.runs[c.run].catch_only]
        )


def pool(
    design: Design,
    members: Sequence[Member],
    variables: Iterable[filters.Described],
    scheme: str | None = None,
    conditions: Sequence[str] | None = None,
    only: Mapping[str, Sequence[Label]] | None = None,
) -> list[Ensemble]:
    """A grid's ensembles. `scheme` and `conditions` replace the grid's, and `only` picks levels."""
    scheme = scheme or design.pooling.weights
    variables = list(variables)
    named = (name for name, dim, _ in variables if dim not in UNSUMMARISED)
    known = [*dict.fromkeys(["B_Bmsy", "F_Fmsy", "B_K", *named]), *filters.DIAGNOSTICS]
    known += [
        *(filters.FROM_PEELS if design.peels else ()),
        *(filters.FROM_DROPS if design.drops else ()),
    ]
    texts = design.pooling.filters if conditions is None else conditions
    parsed = [Filter.parse(text, known) for text in texts]
    for one in parsed:
        one.check_part(members, variables)
    allowed = dict(_chosen(design, axis, labels) for axis, labels in (only or {}).items())
    ensembles = []
    for group, cells in design.groups():
        if cells := [c for c in cells if all(c.levels[at] in kept for at, kept in allowed.items())]:
            ensembles.append(Ensemble(design, members, group, cells, scheme, parsed))
            if reason := ensembles[-1].refusal(scheme):
                raise InputError(reason)
    return ensembles


def _chosen(design: Design, axis: str, labels: Sequence[Label]) -> tuple[int, set[int]]:
    if axis not in design.axes:
        raise InputError(f"The grid has no axis '{axis}'. {suggest(axis, design.axes)}")
    places = {str(label): i for i, label in enumerate(design.axes[axis])}
    if not labels:
        raise InputError(f"No run is chosen. Keep at least one level of '{axis}'.")
    for label in map(str, labels):
        if label not in places:
            raise InputError(f"The axis '{axis}' has no level '{label}'. {suggest(label, places)}")
    return list(design.axes).index(axis), {places[str(label)] for label in labels}
