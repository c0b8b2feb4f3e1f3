"""Figures of one run's parameters: priors and posteriors, traces, and its family's own."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special

from farm.ensemble.quantiles import Array, joined
from farm.models.abilities import FigureData, HasFigures
from farm.priors import Prior
from farm.report import words as say
from farm.report.figures.figure import (
    CATCH_UNITS,
    GREY,
    INK,
    Axis,
    Figure,
    Mark,
    NoFigure,
    Panel,
    band,
    dots,
    line,
    look,
    short,
)
from farm.report.figures.fits import Run

_TRACE_POINTS = 250
_MOST_POINTS = 4000
_MOST_PANELS = 30


def _label(name: str, own_units: Mapping[str, str]) -> str:
    units = {"K": CATCH_UNITS, **own_units}.get(name)
    name, _, index = name.removesuffix("]").partition("[")
    return say.symbol(name).replace("_", " ") + (
        f" ({units})" if units else f" of {short(index, 16)}" * bool(index)
    )


class Estimated(NamedTuple):
    """A parameter's draws, by chain and draw, and its prior if the grid states one."""

    draws: Array
    prior: Prior | None


def estimated(run: Run) -> dict[str, Estimated]:
    """A run's estimated parameters. A family that states no priors gives all its single numbers."""
    if stated := run.model.priors() if run.model else {}:
        found = {k: Estimated(run.draws[k], x) for k, x in stated.items() if not x.fixed}
    else:
        found = {k: Estimated(x, None) for k, x in run.draws.items() if x.ndim == 2}
    return {k: x for k, x in (found | by_index(run)).items() if np.ptp(x.draws) > 0}


def by_index(run: Run) -> dict[str, Estimated]:
    """The parameters that each index has, with any prior from the setting of the same name."""
    found = {}
    for name, dim, labels in run.snapshot.grid.shard(run.at).block.variables:
        given = getattr(run.model.settings, name, None) if run.model else None
        for at, label in enumerate(labels if dim == "index" else ()):
            prior = given.get(label) if isinstance(given, dict) else given
            found[f"{name}[{label}]"] = Estimated(
                run.draws[name][..., at], prior if isinstance(prior, Prior) else None
            )
    return found


def prior_density(prior: Prior, x: Array) -> Array:
    """A prior's density, from the slope of its quantiles. A flat prior's is 1."""
    if prior.kind == "flat":
        return np.ones(len(x))
    p = special.expit(np.linspace(-16, 16, 8001))
    with np.errstate(all="ignore"):  # a vague prior's upper quantiles are infinite
        q = prior.quantile(p)
        middle, slope = (q[1:] + q[:-1]) / 2, np.diff(p) / np.diff(q)
    kept = np.isfinite(middle) & np.isfinite(slope)
    return np.asarray(np.interp(x, middle[kept], slope[kept], left=0, right=0))


def _densities(draws: Array, prior: Prior | None) -> tuple[list[Mark], float, float]:
    """A posterior over its prior, and the ends of the range that shows both."""
    low, high = np.quantile(draws, [0.001, 0.995])
    width = high - low or 0.1 * abs(high) or 1
    ends = np.nan_to_num(prior.quantile([0.01, 0.975]), nan=low) if prior else (low, high)
    low = max(min(low - 0.15 * width, max(ends[0], low - 2 * width)), min(draws.min(), 0))
    high = max(high + 0.1 * width, min(ends[1], high + 1.5 * width))
    if prior:
        low, high = max(low, min(prior.lower, draws.min())), min(high, prior.upper or high)
    counts, edges = np.histogram(draws, 240, (low, high))
    x, spread = (edges[1:] + edges[:-1]) / 2, np.ptp(np.quantile(draws, [0.25, 0.75]))
    smoothing = max(0.8 * spread * len(draws) ** -0.2 / (x[1] - x[0]), 0.5)
    after = ndimage.gaussian_filter1d(counts.astype(float), smoothing)
    marks = [band(x, 0, after / after.max(), alpha=0.45, label="Posterior")]
    if prior:
        before = prior_density(prior, x)
        before = before / (before.max() or 1)
        marks.insert(0, band(x, 0, before, colour=GREY, alpha=0.15, label="Prior"))
        marks.append(line(x, before, colour=GREY, dash="dashed", label="Prior"))
    return marks, low, high


def priors(run: Run) -> Figure:
    """Each estimated parameter's prior and posterior."""
    panels, found, free = [], run.member.diagnostics, estimated(run)
    for name, (draws, prior) in list(free.items())[:_MOST_PANELS]:
        marks, low, high = _densities(draws.ravel(), prior)
        both = {"PPMR": found.get("ppmr", {}), "PPVR": found.get("ppvr", {})}
        ratios = [f"{key} {x[name]:.2f}" for key, x in both.items() if name in x]
        x_axis = Axis(_label(name, run.units), low, high)
        y_axis = Axis("Relative density", 0, 1.05)
        panels.append(Panel(marks, x_axis, y_axis, ", ".join(ratios)))
    if not panels:
        raise NoFigure("This run has no estimated parameter to show.")
    caption = "Each curve is scaled to its own peak." + _cut_note(len(free))
    if not any(one.prior for one in free.values()):
        caption += " The priors are not drawn, since the model does not state them in the grid."
        return run.figure("priors", "Posteriors", caption, panels)
    caption += (
        " PPMR and PPVR are the posterior's mean and squared CV over the prior's. Where both are "
        "near 1, the data have said little."
    )
    return run.figure("priors", "Priors and posteriors", caption, panels)


def _cut_note(count: int) -> str:
    return f" These are the first {_MOST_PANELS} of {count} parameters." * (count > _MOST_PANELS)


def traces(run: Run) -> Figure:
    """The chains of each estimated parameter, and of the last year's B/Bmsy."""
    free = list(estimated(run).items())
    chains = {_label(name, run.units): one.draws for name, one in free[:_MOST_PANELS]}
    if run.member.convergence.rhat is None:
        raise NoFigure("This run's draws come from no Markov chain, so it has no traces.")
    chains[f"B/Bmsy in {run.member.entry.last_year}"] = run.draws["B_Bmsy"][..., -1]
    count, length = run.draws["B_Bmsy"].shape[:2]
    every, shown = max(length // _TRACE_POINTS, 1), min(count, 7)
    x = np.arange(1, length + 1)[::every]
    panels = [
        Panel(
            [
                line(
                    x,
                    y[::every],
                    colour=look(i)["colour"],
                    size=0.8,
                    alpha=0.75,
                    label=f"Chain {i + 1}",
                )
                for i, y in enumerate(draws[:shown])
            ],
            Axis("Draw", 0, length, whole=True),
            Axis(label if len(label) <= 20 else "Value"),
            label * (len(label) > 20),
        )
        for label, draws in chains.items()
    ]
    caption = "Chains that have mixed lie on top of one another, with no trend."
    caption += f" One draw in {every} is shown." * (every > 1)
    caption += f" These are the first {shown} of {count} chains." * (shown < count)
    return run.figure("traces", "Traces", caption + _cut_note(len(free)), panels)


def family_figures(run: Run) -> list[Figure]:
    """The figures that only this run's family has."""
    own = run.model.figures(joined(run.draws)) if isinstance(run.model, HasFigures) else []
    return [family_figure(one, run.units).stamped(run.stamp) for one in own]


def family_figure(shown: FigureData, units: Mapping[str, str] | None = None) -> Figure:
    """A family's figure, whatever it holds."""
    lines, points = _columns(shown.lines, shown.x), _columns(shown.points, shown.x)
    series, titles = (
        list(dict.fromkeys([*lines[key].tolist(), *points[key].tolist()]))
        for key in ("series", "panel")
    )
    panels = []
    for title in titles:
        marks: list[Mark] = []
        for place, name in enumerate(series):
            style = look(place) | {"label": short(name)}
            if own := _part(lines, title, name):
                if "low" in own and (own["high"] > own["low"]).any():
                    marks.append(band(own[shown.x], own["low"], own["high"], **style))
                marks.append(line(own[shown.x], own[shown.y], size=2, **style))
            if own := _part(points, title, name):
                every = -(-len(own[shown.x]) // _MOST_POINTS)
                x, y = own[shown.x][::every], own[shown.y][::every]
                crowd = (
                    {"size": 3, "alpha": 0.3} if len(x) > 300 else {"size": 5 if len(x) > 3 else 10}
                )
                alone = {} if name or not len(lines[shown.x]) else {"colour": INK}
                marks.append(dots(x, y, **(style | crowd | alone)))
        marks.sort(key=lambda mark: 0 if mark.kind == "band" else 1 if len(mark.x) > 300 else 2)
        x_axis = _axis(shown.x, [mark.x for mark in marks], shown.log_axes, units or {})
        y_axis = _axis(shown.y, [mark.y for mark in marks], shown.log_axes, units or {})
        panels.append(Panel(marks, x_axis, y_axis, short(title)))
    banded = "low" in lines and bool((lines["high"] > lines["low"]).any())
    notes = ["Lines are the model's, and points the data."] * bool(shown.lines and shown.points)
    notes += ["Shading is a 95% interval."] * banded
    figure = Figure.tiled(shown.name, shown.title, " ".join(notes), panels)
    return replace(figure, size=(560, 340)) if len(panels) == 1 else figure


def _columns(table: Mapping[str, ArrayLike] | None, x: str) -> dict[str, Array]:
    columns = {name: np.asarray(values) for name, values in (table or {x: []}).items()}
    for key in ("series", "panel"):
        columns[key] = np.broadcast_to(columns.get(key, ""), columns[x].shape).astype(str)
    return columns


def _part(table: Mapping[str, Array], panel: str, series: str) -> dict[str, Array]:
    kept = (table["panel"] == panel) & (table["series"] == series)
    return {name: x[kept] for name, x in table.items()} if kept.any() else {}


def _axis(label: str, columns: list[Array], log: bool, units: Mapping[str, str]) -> Axis:
    """An axis from 0, if the values come near it and do not cross it."""
    values = np.concatenate(columns)
    low, high = np.nanmin(values), np.nanmax(values)
    whole = bool(not log and low > 1000 and label.lower().startswith("year"))
    if "(" not in label and re.search("yield|production|catch", label, re.IGNORECASE):
        label += f" ({CATCH_UNITS})"
    return Axis(
        _label(label, units), 0 if not log and 0 <= low < 0.3 * high else None, log=log, whole=whole
    )
