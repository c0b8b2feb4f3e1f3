"""What a figure of the status is about: an ensemble or one run, with enough of its draws."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farm.ensemble import kobe, quantiles
from farm.ensemble.pooling import ACROSS_FAMILIES, Ensemble
from farm.ensemble.quantiles import Array, joined
from farm.ensemble.series import SERIES, by_year, sources
from farm.ensemble.status import RATIOS, RunStatus, StatusRule
from farm.ensemble.warnings import caveat_sentences
from farm.errors import InputError
from farm.grid.status import StatusDefinition
from farm.report.figures.figure import NoFigure, short
from farm.report.tables.summary import run_label
from farm.report.words import percent
from farm.store.snapshot import Snapshot
from farm.store.status import at_end

DRAWS = 20_000
"""The draws behind a figure's bands and regions. Its probabilities come from all of them."""

_LEAST_KEPT, _LEAST_DRAWS = 128, 2000

Draws = dict[str, NDArray[Any]]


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


def stored_for(snapshot: Snapshot, run: int, names: Sequence[str]) -> Draws:
    """The stored draws that some series follow from, with the chains joined."""
    shard = snapshot.grid.shard(run)
    return joined(shard.read([x for name in names for x in sources(name, shard.block.places)]))


@dataclass
class DrawCache:
    """Some draws of each run that has been read. A run's id fixes its draws, so none goes stale.

    `curves` keeps the production curves that have been worked out, by id too.
    """

    _kept: dict[str, Draws] = field(default_factory=dict)
    _ends: dict[str, Draws] = field(default_factory=dict)
    curves: dict[str, Array] = field(default_factory=dict)

    def at_end(self, snapshot: Snapshot, run: int, count: int) -> Draws:
        """B/Bmsy and B/K after the last catch, in the draws that `take` gives."""
        id = snapshot.design.runs[run].id
        if id not in self._ends:
            ends = joined(at_end(snapshot.grid, run))
            self._ends[id] = {name: x[spread(len(x), id)] for name, x in ends.items()}
        return {name: x[:count] for name, x in self._ends[id].items()}

    def take(self, snapshot: Snapshot, run: int, count: int) -> Draws:
        """So many of the draws that a run's series follow from, always the same ones."""
        id = snapshot.design.runs[run].id
        if id not in self._kept or len(self._kept[id]["B_Bmsy"]) < count:
            draws = stored_for(snapshot, run, SERIES)
            chosen = spread(len(draws["B_Bmsy"]), id)[: max(2 * count, _LEAST_KEPT)]
            self._kept[id] = {name: x[chosen] for name, x in draws.items()}
        return {name: x[:count] for name, x in self._kept[id].items()}


def run_name(snapshot: Snapshot, run: int) -> str:
    """A run's levels in words. A refit, or a grid's only run, has its family's name."""
    design = snapshot.design
    cells = [cell for cell in design.cells if cell.run == run]
    return (run_label(design.levels(cells), brief=True) if cells else "") or design.runs[run].model


def run_notes(snapshot: Snapshot, run: int) -> list[str]:
    """What must be said beside a stored run's name."""
    member = snapshot.members[run]
    notes = ["NOT CONVERGED"] * (member.state != "converged")
    notes += ["approximate"] * member.convergence.approximate
    return notes + ["imported"] * member.imported + [member.caveat or ""] * bool(member.caveat)


def run_stamp(snapshot: Snapshot, run: int) -> str:
    """Which run a figure shows, and any reason not to trust it."""
    member = snapshot.members[run]
    name = f"{short(run_name(snapshot, run), 70)} ({member.entry.id[:8]})"
    return ", ".join([name, *(run_notes(snapshot, run) if member.head else [])])


def need_draws(snapshot: Snapshot, run: int) -> None:
    """Refuse a figure of a run that is not stored."""
    if not (member := snapshot.members[run]).head:
        raise NoFigure(f"Run {member.entry.id[:8]} is {member.state}, so it has no draws to show.")


def ensemble_stamp(ensemble: Ensemble) -> str:
    """Which group a figure shows, and any reason not to trust it."""
    notes = [short(run_label(ensemble.group), 60)] if ensemble.group else []
    if pending := sum(ensemble.members[run].state == "pending" for run in ensemble.planned):
        notes.append(f"Unfinished: {pending:,} of {len(ensemble.planned):,} runs to come")
    if any(ensemble.members[run].convergence.approximate for run in ensemble.weights):
        notes.append("Approximate")
    if share := sum(w for run, w in ensemble.weights.items() if ensemble.members[run].imported):
        notes.append(f"Imported results have {percent(share)} of the weight")
    if (kept := sum(ensemble.planned[run] for run in ensemble.admitted)) < 1 - 1e-9 and not pending:
        notes.append(f"{percent(1 - kept)} of the planned weight is left out")
    notes += [sentence.removesuffix(".") for sentence in caveat_sentences(ensemble)]
    if not ensemble.definition.colours_alike(StatusDefinition()):
        notes.append(str(ensemble.definition).removesuffix("."))
    return ". ".join(notes)


@dataclass(frozen=True)
class Pool:
    """Weighted runs, over the years up to `year` that they all cover."""

    snapshot: Snapshot
    weights: Mapping[int, float]
    year: int
    stamp: str
    cache: DrawCache
    rule: StatusRule
    ensemble: Ensemble | None = None
    share: float = 1.0
    """The part of `DRAWS` that it takes."""
    _series: dict[str, Array] = field(default_factory=dict, init=False)

    @classmethod
    def of_ensemble(cls, snapshot: Snapshot, ensemble: Ensemble, cache: DrawCache) -> Self:
        """The runs of an ensemble."""
        if not ensemble.weights:
            raise NoFigure("No run is in the ensemble, so there is no status to draw.")
        stamp = ensemble_stamp(ensemble)
        return cls(snapshot, ensemble.weights, ensemble.year, stamp, cache, ensemble.rule, ensemble)

    @classmethod
    def of_run(cls, snapshot: Snapshot, run: int, cache: DrawCache) -> Self:
        """One stored run."""
        need_draws(snapshot, run)
        year = snapshot.design.runs[run].last_year
        rule = StatusRule.of(snapshot.ensembles[0].definition, year)
        return cls(snapshot, {run: 1.0}, year, run_stamp(snapshot, run), cache, rule)

    def part(self, weights: Mapping[int, float]) -> Self:
        """Some of its runs, with the weights that they have in it."""
        total = sum(weights.values())
        own = {run: weight / total for run, weight in weights.items()}
        return replace(self, weights=own, ensemble=None, share=total)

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

    def status_of(self, run: int) -> RunStatus:
        """A run in the year of the status."""
        try:
            return self.snapshot.statuses.in_year(run, self.rule)
        except InputError as error:
            raise NoFigure(str(error)) from None

    @property
    def kobe(self) -> Array:
        """The four probabilities in the year of the status, from every draw."""
        return np.asarray(sum(w * self.status_of(run).kobe for run, w in self.weights.items()))

    @property
    def status_years(self) -> range:
        """The years that have a status, which may need earlier ones."""
        return self.years[self.rule.lead :]

    def kobe_by_year(self) -> Array:
        """The four probabilities in each of `status_years`, from every draw."""
        total = np.zeros((len(self.status_years), 4))
        for run, weight in self.weights.items():
            self.status_of(run)
            shares = self.snapshot.statuses.by_year(run, self.rule)
            total += weight * shares[self.columns(run).start :][: len(total)]
        return total

    @cached_property
    def deciding(self) -> dict[str, Array]:
        """The ratios that decide the status, by draw and by year up to that of the status."""
        parts, end = [], self.rule.at_end
        for run, draws in self._taken.items():
            self.status_of(run)
            found, span = by_year(draws, RATIOS), self.columns(run)
            if end and span.stop == found["F_Fmsy"].shape[1]:
                after = self.cache.at_end(self.snapshot, run, len(draws["B_Bmsy"]))
                found |= {name: np.column_stack([found[name], x]) for name, x in after.items()}
            stop = span.stop - (self.year - self.rule.year)
            parts.append(
                {k: x[:, span.start : stop + (end and k != "F_Fmsy")] for k, x in found.items()}
            )
        names = [name for name in RATIOS if all(name in part for part in parts)]
        return self.rule.means({k: np.concatenate([part[k] for part in parts]) for k in names})

    def has(self, name: str) -> bool:
        """Whether a series can be pooled: every run has it, and means the same by it."""
        if self.mixed and name not in ACROSS_FAMILIES:
            return False
        return all(sources(name, draws) for draws in self._taken.values())

    @cached_property
    def _taken(self) -> dict[int, Draws]:
        """Draws from each run, in proportion to its weight."""
        total, members = max(DRAWS * self.share, min(_LEAST_DRAWS, DRAWS)), self.snapshot.members
        return {
            run: self.cache.take(
                self.snapshot, run, min(math.ceil(weight * total), members[run].head["draws"])
            )
            for run, weight in self.weights.items()
        }

    @cached_property
    def mass(self) -> Array:
        """The weight of each draw that it takes."""
        counts = np.array([len(draws["B_Bmsy"]) for draws in self._taken.values()])
        return np.repeat(np.array(list(self.weights.values())) / counts, counts)

    def series(self, name: str) -> Array:
        """A series that it `has`, by draw and year."""
        if name not in self._series:
            parts = [by_year(x, [name], self.columns(run))[name] for run, x in self._taken.items()]
            self._series[name] = np.concatenate(parts)
        return self._series[name]

    def bands(self, name: str) -> Array:
        """A series' median and the ends of its intervals, by year."""
        return self.quantiles(self.series(name), list(self.rule.definition.points.values()))

    def quantiles(self, draws: Array, shares: Sequence[float]) -> Array:
        """The quantiles of each column of some of its draws."""
        return quantiles.weighted(np.asfortranarray(draws, dtype=float), self.mass, shares)

    def comparisons(self) -> dict[str, "Pool"]:
        """The imported runs that have no weight, by name, to be drawn beside the ensemble."""
        ensemble, members = self.ensemble, self.snapshot.members
        runs = [run for run, w in ensemble.planned.items() if not w] if ensemble else []
        return {
            run_name(self.snapshot, run): Pool.of_run(self.snapshot, run, self.cache)
            for run in runs[:50]
            if members[run].head and members[run].imported
        }

    def from_every_draw(self, name: str) -> list[dict[str, float]]:
        """A series' quantiles in each year, pooled as the summary pools its last year."""
        sketches = np.empty((len(self.weights), len(quantiles.KNOTS), len(self.years)), "f4")
        for sketch, run in zip(sketches, self.weights, strict=True):
            draws = by_year(stored_for(self.snapshot, run, [name]), [name], self.columns(run))
            sketch[:] = quantiles.quantiles(draws[name], quantiles.KNOTS)
        weights = list(self.weights.values())
        points = quantiles.reported(self.rule.definition.points)
        return [
            quantiles.pooled(sketches[..., at], weights, points) for at in range(len(self.years))
        ]
