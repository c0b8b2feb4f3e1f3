"""Pooling runs: who is in, with what weight, and what they say together."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from farm.ensemble import filters, kobe, quantiles, variance, weights
from farm.ensemble.filters import Filter
from farm.ensemble.member import Member, summarised
from farm.ensemble.quantiles import Array
from farm.ensemble.status import RATIOS, RunStatus, StatusReader, StatusRule
from farm.errors import InputError, suggest
from farm.grid.design import SAMPLE_AXIS, Cell, Design, Label, by_run
from farm.grid.status import StatusDefinition
from farm.models import FAMILIES
from farm.schema import SettingError

ACROSS_FAMILIES = ("B_Bmsy", "F_Fmsy", "B_K", "MSY")
"""Families mean different things by biomass, so only these are pooled across them."""


class PooledStatus(TypedDict, total=False):
    """What the runs say together. An empty ensemble has only `kobe`, as None, and `quantities`."""

    kobe: dict[str, float] | None
    quantities: dict[str, dict[str, float]]
    kobe_error: dict[str, float]
    variance: dict[str, variance.Split]
    p_below_limit: float
    p_above_fishing_limit: float


class LevelRow(TypedDict):
    """A level's planned and retained weight, and its own Kobe probabilities."""

    axis: str
    level: Label
    planned: float
    retained: float
    kobe: dict[str, float] | None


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
    definition: StatusDefinition
    reader: StatusReader | None = None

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
            elif objections := list(filter(None, (one.objection(member) for one in self.filters))):
                reasons[run] = " and ".join(objections)
        return reasons

    @cached_property
    def admitted(self) -> list[int]:
        """The runs that the scheme weighs: converged, planned for, and past the filters."""
        return [run for run in self.planned if run not in self._barred]

    @cached_property
    def weights(self) -> dict[int, float]:
        """The weight of each run that has any. They add up to 1."""
        kept = self.admitted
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
        members = [self.members[run] for run in self.admitted] if self.members else []
        return weights.refusal(scheme, self.design, [self.design.runs[r] for r in runs], members)

    @cached_property
    def rule(self) -> StatusRule:
        """The definition of status, for these runs' years."""
        return StatusRule.of(self.definition, self.year)

    def status_of(self, run: int) -> RunStatus:
        """A stored run's status in the ensemble's year of status."""
        assert self.reader
        return self.reader.in_year(run, self.rule)

    @cached_property
    def caveats(self) -> dict[str, float]:
        """What must be said beside the status, with the weight of the runs of which it is said."""
        found: dict[str, float] = {}
        for run, weight in self.weights.items():
            if caveat := self.members[run].caveat:
                found[caveat] = found.get(caveat, 0) + weight
        return found

    def ratio(self, name: str) -> dict[str, float] | None:
        """The pooled quantiles of one of the status's ratios, if every run has it."""
        sketches = [self.status_of(run).sketches for run in self.weights]
        if not sketches or not all(name in one for one in sketches):
            return None
        points = quantiles.reported(self.definition.points)
        return quantiles.pooled([one[name] for one in sketches], [*self.weights.values()], points)

    def kobe(self) -> dict[str, float] | None:
        """The four probabilities."""
        shares = [w * self.status_of(run).kobe for run, w in self.weights.items()]
        return kobe.named(np.sum(shares, axis=0)) if shares else None

    def risks(self) -> dict[str, float]:
        """The probability of being past each limit that the status has."""
        found: dict[str, float] = {}
        for run, weight in self.weights.items():
            for name, risk in self.status_of(run).risks.items():
                found[name] = min(found.get(name, 0) + weight * risk, 1.0)
        return found

    def kobe_by_year(self) -> tuple[list[int], Array, Array]:
        """The years, their probabilities, and the weight of the runs that cover each."""
        if not self.weights or not self.reader:
            return [], np.empty((0, 4)), np.empty(0)
        first = min(self.design.runs[run].first_year for run in self.weights) + self.rule.lead
        total = np.zeros(
            (max(self.design.runs[run].last_year for run in self.weights) - first + 1, 4)
        )
        for run, weight in self.weights.items():
            shares = self.reader.by_year(run, self.rule)
            start = self.design.runs[run].first_year + self.rule.lead - first
            total[start : start + len(shares)] += weight * shares
        cover = total.sum(axis=1)
        return list(range(first, first + len(total))), total / cover[:, None], cover

    def cell_weights(self) -> Array:
        """Each cell's part of its run's weight."""
        total = sum(cell.weight for cell in self.cells) or 1
        gains = {run: weight / self.planned[run] / total for run, weight in self.weights.items()}
        return np.array([cell.weight * gains.get(cell.run, 0) for cell in self.cells])

    def level_weights(self) -> list[LevelRow]:
        """Each level's planned and retained weight, with its own Kobe probabilities."""
        planned, retained = np.array([cell.weight for cell in self.cells]), self.cell_weights()
        shares = np.zeros((len(self.cells), 4))
        for i in np.flatnonzero(retained).tolist():
            shares[i] = retained[i] * self.status_of(self.cells[i].run).kobe
        rows: list[LevelRow] = []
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

    def status(self) -> PooledStatus:
        """The pooled Kobe probabilities and quantiles, with their error and its sources."""
        if not self.weights:
            return {"kobe": None, "quantities": {}}
        weight = np.array(list(self.weights.values()))
        own = {run: self.status_of(run) for run in self.weights}
        sketches = [(one.sketches, self.members[run].sketches) for run, one in own.items()]
        kinds = dict.fromkeys((*rest, *ratios) for ratios, rest in sketches)
        mixed = len({self.design.runs[run].model for run in own}) > 1
        names = list(dict.fromkeys(ACROSS_FAMILIES if mixed else next(iter(kinds))))
        names = [name for name in names if all(name in kind for kind in kinds)]
        if self.last_years != {self.rule.year} or self.rule.lead:
            lasts = {self.design.runs[run].model for run in own}
            stale = {x for f in map(FAMILIES.installed, lasts) if f for x in f.of_last_year}
            names = [name for name in names if name not in stale]
        points = quantiles.reported(self.definition.points)
        errors = np.array([one.kobe_error for one in own.values()])

        def stacked(name: str) -> NDArray[np.float32]:
            rows = (ratios[name] if name in ratios else rest[name] for ratios, rest in sketches)
            return np.fromiter(rows, (np.float32, len(quantiles.KNOTS)), len(sketches))

        found: PooledStatus = {
            "kobe": self.kobe(),
            "quantities": {name: quantiles.pooled(stacked(name), weight, points) for name in names},
            "kobe_error": kobe.named(np.sqrt(weight**2 @ errors**2)),
            "variance": self._variance(own),
        }
        return found | cast(PooledStatus, self.risks())

    def _variance(self, own: Mapping[int, RunStatus]) -> dict[str, variance.Split]:
        weight, found = self.cell_weights(), {}
        kept = np.flatnonzero(weight)
        levels = {axis: level.of_cells[kept] for axis, level in self.levels().items()}
        for name in ("B_Bmsy", "F_Fmsy"):
            moments = [own[self.cells[i].run].log_moments.get(name) for i in kept]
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
    definition: StatusDefinition | None = None,
    reader: StatusReader | None = None,
) -> list[Ensemble]:
    """A grid's ensembles. `scheme` and `conditions` replace the grid's, and `only` picks levels."""
    scheme, definition = scheme or design.pooling.weights, definition or design.status
    variables = list(variables)
    named = (name for name, dim, labels in variables if summarised(dim, labels))
    known = [*dict.fromkeys([*RATIOS, *named]), *filters.DIAGNOSTICS]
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
            ensembles.append(
                Ensemble(design, members, group, cells, scheme, parsed, definition, reader)
            )
            _check_years(ensembles[-1])
            if reason := ensembles[-1].refusal(scheme):
                raise InputError(reason)
    if not ensembles and all(allowed.values()):
        raise InputError("No run has these levels together, as the grid is a fraction. Keep more.")
    return ensembles


def _check_years(ensemble: Ensemble) -> None:
    runs = [run for run, weight in ensemble.planned.items() if weight] or ensemble.planned
    first = max(ensemble.design.runs[run].first_year for run in runs)
    for key in ("biomass_years", "fishing_years"):
        span = getattr(ensemble.definition, key)
        if span and not first <= span[0] <= span[1] <= ensemble.year:
            raise SettingError(
                key,
                f"must lie within {first} to {ensemble.year}, which all runs cover, but is {span}.",
            )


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
