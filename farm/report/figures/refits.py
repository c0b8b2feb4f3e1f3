"""Figures from a run's refits: retrospectives, hindcasts, and the influence of each index."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from farm.ensemble.retrospective import Trajectory
from farm.errors import listing
from farm.report import words as say
from farm.report.figures.figure import (
    BLUE,
    CATCH_UNITS,
    YEARS,
    Axis,
    Figure,
    NoFigure,
    Panel,
    boxes,
    dots,
    line,
    look,
    rows_axis,
    short,
)
from farm.report.figures.fits import Run
from farm.report.figures.pool import need_draws

K = TypeVar("K")

_AXES = {
    "B": Axis(f"Biomass ({CATCH_UNITS})", 0),
    "F": Axis("F (per year)", 0),
    "B_K": Axis("B/K", 0),
    "B_Bmsy": Axis("B/Bmsy", 0, rule=1),
    "F_Fmsy": Axis("F/Fmsy", 0, rule=1),
}
_YEARS_BEFORE = 8


def _converged(run: Run, refits: Mapping[K, int], absent: str) -> tuple[dict[K, Trajectory], str]:
    """The refits that have converged, and a sentence that names the others."""
    need_draws(snapshot := run.snapshot, run.at)
    if not refits:
        raise NoFigure(absent)
    states = {key: snapshot.members[at].state for key, at in refits.items()}
    missing = [f"{key} ({state})" for key, state in states.items() if state != "converged"]
    if len(missing) == len(refits):
        raise NoFigure(f"None of these refits has converged: {listing(missing)}.")
    found = {
        key: snapshot.trajectory(at) for key, at in refits.items() if states[key] == "converged"
    }
    return found, f" Refits that are not shown: {listing(missing, 20)}." if missing else ""


def _peels(run: Run) -> tuple[dict[int, Trajectory], str]:
    absent = "Retrospectives and hindcasts need peels in the grid's [diagnostics]."
    return _converged(run, dict(run.snapshot.design.peels.get(run.at, [])), absent)


def retrospective(run: Run) -> Figure:
    """The medians of each peel beside those of the whole fit."""
    peels, note = _peels(run)
    full, rho = run.snapshot.trajectory(run.at), run.member.diagnostics.get("mohns_rho", {})
    panels = []
    for name, axis in _AXES.items():
        if any(name not in fit.medians for fit in (full, *peels.values())):
            continue
        marks = [line(run.years, full.medians[name], size=2.2, label="All data")]
        for place, (last, peel) in enumerate(peels.items()):
            seen, style = run.years <= last, look(place) | {"label": f"To {last}"}
            y = peel.medians[name][: seen.sum()]
            marks += [line(run.years[seen], y, size=1.3, **style), dots(last, y[-1], **style)]
        title = f"Mohn's rho = {rho[name]:.2f}" if name in rho else ""
        panels.append(Panel(marks, YEARS, axis, title))
    caption = (
        "The run fitted again without its latest observations. Peels that all end on one side of "
        f"the whole fit show a bias.{note}"
    )
    return run.figure("retrospective", "Retrospective analysis", caption, panels)


def hindcasts(run: Run) -> Figure:
    """Each peel's forecast of the next year's indices."""
    peels, note = _peels(run)
    run.by_index("residuals")  # refuses a run that fits no index
    stock, scores, panels = run.stock, run.member.diagnostics.get("mase_by_index", {}), []
    recent = run.years >= min(peels) - _YEARS_BEFORE
    for name, observed in zip(stock.index_names, stock.index.T, strict=True):
        marks = []
        for place, (last, peel) in enumerate(peels.items()):
            if name in peel.log_fit and np.isfinite(observed[last + 1 - stock.first_year]):
                shown, style = (
                    recent & (run.years <= last + 1),
                    look(place) | {"label": f"From {last}"},
                )
                y = np.exp(peel.log_fit[name][shown])
                marks += [
                    line(run.years[shown], y, **style),
                    dots(last + 1, y[-1], size=8, **style),
                ]
        if marks:
            marks.append(dots(run.years[recent], observed[recent], size=5, label="Observed"))
            title = short(name) + (f" (MASE {scores[name]:.2f})" if name in scores else "")
            panels.append(Panel(marks, YEARS, Axis("Index (its own units)", 0), title))
    if not panels:
        raise NoFigure("No index was observed in the years that the peels forecast.")
    caption = (
        "Each line is a peel's fit, and ends at its forecast of the next year. A MASE below 1 beats "
        f"repeating the last observation. Indices that end earlier are not shown.{note}"
    )
    return run.figure("hindcasts", "Hindcasts", caption, panels)


def influence(run: Run) -> Figure:
    """The status without each index in turn."""
    absent = "Influence needs " + (
        "drop_each_index in the grid's [diagnostics]."
        if len(run.snapshot.stock(run.at).index_names) > 1
        else "two indices."
    )
    drops, note = _converged(run, run.snapshot.design.drops.get(run.at, {}), absent)
    full, changes = run.snapshot.trajectory(run.at), run.member.diagnostics["influence"]
    names, y = [short(name, 22) for name in drops], -np.arange(len(drops))
    paths, bars = list[Panel](), list[Panel]()
    fits = [run.at, *(run.snapshot.design.drops[run.at][index] for index in drops)]
    errors = [run.snapshot.members[at].diagnostics.get("rmse_percent") for at in fits]
    labels = [
        label + (f" ({rmse:.1f}%)" if rmse else "")
        for label, rmse in zip(
            ["All indices", *(f"Without {x}" for x in names)], errors, strict=True
        )
    ]
    for name in ("B_Bmsy", "F_Fmsy"):
        marks = [line(run.years, full.medians[name], size=2.6, label=labels[0])]
        for place, without in enumerate(drops.values()):
            style = look(place) | {"label": labels[place + 1]}
            marks.append(line(run.years, without.medians[name], size=1.2, **style))
        paths.append(Panel(marks, YEARS, _AXES[name]))
        x = 100 * np.array([changes[index].get(name, 0) for index in drops])
        reach = 1.1 * max(np.abs(x).max(), 5)
        label = f"Change in {say.symbol(name)} in {run.member.entry.last_year} (%)"
        tips = [f"Without {index}: {change:+.1f}%" for index, change in zip(drops, x, strict=True)]
        mark = boxes(0, y - 0.35, x, y + 0.35, colour=BLUE, texts=tips)
        bars.append(
            Panel(
                [mark],
                Axis(label, -reach, reach, rule=0),
                rows_axis(names, "" if bars else "Left out", named=not bars),
            )
        )
    caption = (
        "The median status when the run is fitted again without one index, with each fit's RMSE "
        f"in brackets.{note}"
    )
    figure = run.figure("influence", "Influence of each index", caption, paths + bars)
    return replace(figure, size=(280, max(210, 17 * (len(drops) + 1))))
