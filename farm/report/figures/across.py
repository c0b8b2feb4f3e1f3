"""Figures across the grid: what each level says, which axes matter, and what weight was lost."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from farm.ensemble import quantiles
from farm.ensemble.pooling import Ensemble
from farm.ensemble.variance import by_source
from farm.errors import listing
from farm.report import words as say
from farm.report.figures.figure import (
    BLUE,
    GREY,
    PALE,
    Axis,
    Figure,
    NoFigure,
    Panel,
    boxes,
    dots,
    rows_axis,
    short,
    strokes,
    words,
)
from farm.report.figures.levels import Level, levels_by_axis
from farm.report.figures.pool import Pool, ensemble_stamp
from farm.report.figures.status import stacked

_MOST_ROWS = 40


def _rows(ensemble: Ensemble) -> tuple[list[tuple[str, Level]], str]:
    """The levels of the axes that vary, and a sentence about any axis too long to show."""
    axes = {axis: found for axis, found in levels_by_axis(ensemble).items() if len(found) > 1}
    long = [axis for axis, found in axes.items() if len(found) > _MOST_ROWS]
    note = f" Too many levels to show: {listing(long)}." if long else ""
    rows = [
        (f"{short(axis, 20)}: {short(level.name, 26)}", level)
        for axis, found in axes.items()
        if axis not in long
        for level in found
    ]
    if not rows:
        raise NoFigure(note.strip() or "The ensemble has no axis with more than one level.")
    return rows, note


def _height(rows: int) -> int:
    return max(22 * rows, 140)


def by_level(pool: Pool) -> Figure:
    """The status at each level of each axis."""
    assert pool.ensemble
    rows, note = _rows(pool.ensemble)
    rows.append(("Ensemble", Level("", 1, dict(pool.weights))))
    names = [name for name, _ in rows]
    kept = [(name, level.weights) for name, level in rows if level.weights]
    y = -np.flatnonzero([bool(level.weights) for _, level in rows])
    empty = -np.flatnonzero([not level.weights for _, level in rows])
    panels: list[Panel] = []
    definition = pool.rule.definition
    widths = sorted(set(definition.intervals), reverse=True)
    for threshold in (definition.overfished_below, definition.overfishing_above):
        sketches = {run: pool.status_of(run).sketches[threshold.ratio] for run in pool.weights}
        pooled = [
            quantiles.pooled([sketches[run] for run in w], [*w.values()], definition.points)
            for _, w in kept
        ]
        q = np.array([list(points.values()) for points in pooled]).T
        tips = [
            f"{name}: {say.number(x)}" for (name, _), x in zip(kept, q[len(widths)], strict=True)
        ]
        marks = [
            strokes(
                q[i], y, q[-1 - i], y, colour=BLUE, size=1.2 + 2.4 * i, label=f"{width:g}% interval"
            )
            for i, width in enumerate(widths)
        ]
        marks.append(dots(q[len(widths)], y, size=8, edge="white", label="Median", texts=tips))
        x = Axis(f"{say.symbol(threshold.ratio)} in {pool.rule.year}", 0, rule=threshold.level)
        panels.append(Panel(marks, x, rows_axis(names, named=not panels)))
    own = {run: pool.status_of(run).kobe for run in pool.weights}
    shares = np.array([np.average([own[r] for r in w], 0, list(w.values())) for _, w in kept])
    bars = stacked(y, shares, [name for name, _ in kept], upright=False)
    bars.append(words(50, empty, ["no weight"] * len(empty), colour=GREY))
    panels.append(Panel(bars, Axis("Probability (%)", 0, 100), rows_axis(names, named=False)))
    caption = f"Each row pools the runs at one level, with their weights in the ensemble.{note}"
    size = (165, _height(len(rows)))
    return Figure("levels", "Status by level", caption, panels, 3, size, pool.stamp)


def variance(ensemble: Ensemble, summary: Mapping[str, Any]) -> Figure:
    """The share of the ensemble's variance that comes from each axis."""
    if summary["runs"] < 2 or not summary.get("variance"):
        raise NoFigure("The sources of uncertainty need an ensemble of two runs or more.")
    splits = summary["variance"]
    first = by_source(next(iter(splits.values())))
    axes = sorted(first, key=lambda axis: -first[axis])
    names = [*(short(axis, 44) for axis in axes), "Axes in combination", "Estimation, within runs"]
    y, panels = -np.arange(len(names)), list[Panel]()
    for quantity, split in splits.items():
        shares = np.array(
            [*(by_source(split)[a] for a in axes), split["rest"], split["estimation"]]
        )
        x = 100 * shares
        marks = [
            boxes(0, y[:-1] - 0.35, x[:-1], y[:-1] + 0.35, colour=BLUE),
            boxes(0, y[-1] - 0.35, x[-1], y[-1] + 0.35, colour=PALE),
            words(x + 1.5, y, [say.percent(share) for share in shares], align="left"),
        ]
        label = f"Share of the variance of log {say.symbol(quantity)} (%)"
        ticks = {float(at): str(at) for at in range(0, 101, 25)}
        panels.append(
            Panel(marks, Axis(label, 0, 115, ticks=ticks), rows_axis(names, named=not panels))
        )
    return Figure(
        "variance",
        "What drives the uncertainty",
        f"The variance of the status in {ensemble.rule.year}, split into the differences between the "
        "levels of each axis and the uncertainty within each run.",
        panels,
        2,
        (320, _height(len(names))),
        ensemble_stamp(ensemble),
    )


def weights(ensemble: Ensemble) -> Figure:
    """Each level's planned and retained weight."""
    rows, note = _rows(ensemble)
    y = -np.arange(len(rows))
    planned, retained = 100 * np.array([(level.planned, level.retained) for _, level in rows]).T
    marks = [
        boxes(0, y, planned, y + 0.36, colour=PALE, label="Planned"),
        boxes(0, y - 0.36, retained, y, colour=BLUE, label="Retained"),
        words(
            np.maximum(planned, retained) + 1,
            y,
            [f"{kept:.1f}% of {plan:.1f}%" for kept, plan in zip(retained, planned, strict=True)],
            align="left",
            size=11,
        ),
    ]
    x = Axis("Share of the ensemble (%)", 0, 1.3 * max(planned.max(), retained.max(), 10))
    return Figure(
        "weights",
        "Planned and retained weight",
        f"The weight that the grid gives each level, and the weight that it has under "
        f"{ensemble.scheme} weights once any runs are left out.{note}",
        [Panel(marks, x, rows_axis([name for name, _ in rows]))],
        size=(520, _height(len(rows))),
        stamp=ensemble_stamp(ensemble),
    )
