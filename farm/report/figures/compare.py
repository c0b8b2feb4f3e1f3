"""Figures of runs together: the levels of an axis, or chosen runs, laid over one another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from farm.ensemble import quantiles
from farm.ensemble.pooling import ACROSS_FAMILIES
from farm.errors import InputError, suggest
from farm.report import words as say
from farm.report.figures import production
from farm.report.figures.figure import (
    CATCH_UNITS,
    YEARS,
    Axis,
    Figure,
    Mark,
    NoFigure,
    Panel,
    band,
    box_plot,
    line,
    look,
    rows_axis,
    short,
)
from farm.report.figures.levels import MOST_LEVELS, levels_by_axis
from farm.report.figures.pool import DrawCache, Pool, run_name, run_notes
from farm.report.figures.status import ratio_axes
from farm.store.snapshot import Snapshot

_MOST_BOXES = 12
_CURVES_A_LEVEL = 8  # runs, which are picked by weight


@dataclass(frozen=True)
class Comparison:
    """Named sets of runs. `by` is their axis, or nothing for runs that were chosen one by one."""

    parts: Mapping[str, Pool]
    by: str
    stamp: str

    @classmethod
    def of_levels(cls, pool: Pool, axis: str) -> Self:
        """The levels of an axis that have any weight, and any imported comparison."""
        assert pool.ensemble
        axes = levels_by_axis(pool.ensemble)
        if axis not in axes:
            raise InputError(f"The ensemble has no axis '{axis}'. {suggest(axis, axes)}")
        parts = {level.name: pool.part(level.weights) for level in axes[axis] if level.weights}
        return cls(_few(parts | pool.comparisons()), axis, pool.stamp)

    @classmethod
    def of_runs(cls, snapshot: Snapshot, runs: Sequence[int], cache: DrawCache) -> Self:
        """These runs, whatever their weight."""
        parts = {}
        for run in runs:
            pool = Pool.of_run(snapshot, run, cache)
            parts[", ".join([run_name(snapshot, run), *run_notes(snapshot, run)])] = pool
        return cls(_few(parts), "", "")

    def figure(self, name: str, title: str, caption: str, panels: list[Panel]) -> Figure:
        """A figure of these parts."""
        name, title = (
            (f"{name}_by_{self.by}", f"{title}, by {self.by}") if self.by else (name, title)
        )
        made = Figure.tiled(name, title, caption, panels)
        return replace(made, stamp=self.stamp, legend_title=short(self.by))

    @property
    def mixed(self) -> bool:
        """Whether the runs are of several families."""
        pools = self.parts.values()
        return (
            len({one.snapshot.design.runs[run].model for one in pools for run in one.weights}) > 1
        )


def _few(parts: dict[str, Pool]) -> dict[str, Pool]:
    if not 0 < len(parts) <= MOST_LEVELS:
        raise NoFigure(f"From 1 to {MOST_LEVELS} runs or levels can be laid over one another.")
    return parts


def overlay(shown: Comparison) -> Figure:
    """The median trajectories of each part."""
    definition, panels = next(iter(shown.parts.values())).rule.definition, []
    banded, points = len(shown.parts) <= 3, list(definition.points.values())
    for name, y in ratio_axes(definition).items():
        marks: list[Mark] = []
        for place, (label, pool) in enumerate(shown.parts.items()):
            if pool.has(name):
                q, style = (
                    pool.quantiles(pool.series(name), [points[0], 0.5, points[-1]]),
                    look(place),
                )
                marks[:0] = [
                    band(pool.years, q[0], q[2], colour=style["colour"], alpha=0.1)
                ] * banded
                marks.append(line(pool.years, q[1], size=2, label=short(label), **style))
        panels += [Panel(marks, YEARS, y)] * bool(marks)
    caption = f"Medians{f', with {max(definition.intervals):g}% intervals' * banded}."
    caption += " The families mean different things by biomass." * shown.mixed
    return shown.figure("overlay", "Trajectories", caption, panels)


def production_curves(shown: Comparison) -> Figure:
    """The median production curve of each part."""
    marks = []
    for place, (label, pool) in enumerate(shown.parts.items()):
        mass = np.cumsum(list(pool.weights.values()))
        picked = np.searchsorted(
            mass, (np.arange(_CURVES_A_LEVEL) + 0.5) / _CURVES_A_LEVEL * mass[-1]
        )
        runs = [list(pool.weights)[at] for at in picked]
        try:
            drawn = np.concatenate(
                [production.some_curves(pool.snapshot, run, pool.cache) for run in runs]
            )
        except NoFigure:
            continue
        median = production.quantiles(drawn, [0.5])[0]
        marks.append(line(production.DEPLETION, median, size=2, label=short(label), **look(place)))
    if not marks:
        raise NoFigure("These models give no production curve.")
    panel = Panel(marks, Axis("B/K", 0, 1), Axis(f"Surplus production ({CATCH_UNITS})", 0))
    caption = (
        f"The median catch that holds the stock at each level. Up to {_CURVES_A_LEVEL} runs, picked "
        "by weight, stand for a level."
    )
    return shown.figure("production_curves", "Production curves", caption, [panel])


def box_plots(shown: Comparison) -> Figure:
    """The status, the reference points and the parameters of each part."""
    sketches = [
        [
            {**pool.snapshot.members[run].sketches, **pool.status_of(run).sketches}
            for run in pool.weights
        ]
        for pool in shown.parts.values()
    ]
    every = [one for part in sketches for one in part]
    names = [
        name
        for name in (ACROSS_FAMILIES if shown.mixed else every[0])
        if any(name in one and one[name][0] < one[name][-1] for one in every)
    ]
    first = next(iter(shown.parts.values())).rule.definition
    ends, axes, panels = list(first.points.values()), ratio_axes(first), list[Panel]()
    at = dict(zip("abcde", (ends[0], 0.25, 0.5, 0.75, ends[-1]), strict=True))
    columns = Figure.columns_for(min(len(names), _MOST_BOXES))
    for name in names[:_MOST_BOXES]:
        marks: list[Mark] = []
        for place, (pool, own) in enumerate(zip(shown.parts.values(), sketches, strict=True)):
            if all(name in one for one in own):
                five = quantiles.pooled([one[name] for one in own], [*pool.weights.values()], at)
                marks += box_plot(-place, list(five.values()), look(place)["colour"])
        rows = rows_axis([short(x, 22) for x in shown.parts], named=len(panels) % columns == 0)
        x = Axis(say.symbol(name).replace("_", " "), rule=axes[name].rule if name in axes else None)
        panels.append(Panel(marks, x, rows))
    caption = (
        f"Medians, quartiles and {max(first.intervals):g}% intervals. The ratios are the status's."
    )
    made = shown.figure("box_plots", "Status and parameters", caption, panels)
    return replace(made, size=(made.size[0], max(20 * len(shown.parts), 70)))
