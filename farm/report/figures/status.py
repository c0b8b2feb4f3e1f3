"""Figures of the status, for an ensemble or one run: the Kobe plot, and the years before it."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from contourpy import contour_generator
from numpy.typing import ArrayLike
from scipy import ndimage

from farm.ensemble import quantiles
from farm.ensemble.quantiles import Array
from farm.errors import InputError, suggest
from farm.grid.status import BiomassThreshold, StatusDefinition
from farm.report import words as say
from farm.report.figures.figure import (
    CATCH_UNITS,
    GREY,
    INK,
    KOBE,
    YEARS,
    Axis,
    Figure,
    Mark,
    NoFigure,
    Panel,
    boxes,
    dots,
    fan,
    line,
    look,
    short,
    words,
)
from farm.report.figures.levels import MOST_LEVELS, levels_by_axis
from farm.report.figures.pool import Pool
from farm.report.tables.summary import run_label

REGIONS = {0.95: "#a8a8a8", 0.8: "#d4d4d4", 0.5: "#fbf7e9"}
QUADRANTS = {
    "green": "Neither",
    "yellow": "Overfished only",
    "orange": "Overfishing only",
    "red": "Overfished and overfishing",
}
_CELLS = 160
_MIDDLE = int(np.searchsorted(quantiles.KNOTS, 0.5))


def regions(x: Array, y: Array, weights: Array) -> dict[float, list[list[Array]]]:
    """The outlines of the smallest regions that hold 95, 80 and 50% of weighted draws.

    The density is smoothed on square roots, which keeps it positive and reins in long tails, and
    with the draws' own correlation removed, since the cloud is a thin curved ridge.
    """
    roots = np.sqrt(np.c_[x, y].astype(float))
    ends = quantiles.weighted(roots, weights, [0.002, 0.998])
    inner = roots.clip(ends[0], ends[1])
    centre, covariance = np.average(inner, 0, weights), np.cov(inner.T, aweights=weights)
    if np.linalg.det(covariance) <= 1e-9 * covariance[0, 0] * covariance[1, 1]:
        return {}  # such as a year without catch, when every F is 0
    shape = np.linalg.cholesky(covariance)
    white = np.linalg.solve(shape, (roots - centre).T).T
    width = max(weights.sum() ** 2 / (weights @ weights), 1) ** (-1 / 6)
    low, high = quantiles.weighted(white, weights, [0.001, 0.999]) + np.c_[[-4, 4]] * width
    edges = [np.linspace(a, b, _CELLS + 1) for a, b in zip(low, high, strict=True)]
    counts = np.histogram2d(white[:, 0], white[:, 1], edges, weights=weights)[0]
    smooth = ndimage.gaussian_filter(counts, width * _CELLS / (high - low), mode="constant")
    middles = np.stack(np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij"), -1)
    mesh = (middles @ shape.T + centre).clip(0)
    density = smooth / np.maximum(mesh, 0.2 * centre).prod(axis=-1)  # back in the plot's units
    places = (white - low) / (high - low) * _CELLS - 0.5
    at_draws = ndimage.map_coordinates(density, places.T, order=1)
    contours = contour_generator(mesh[..., 0] ** 2, mesh[..., 1] ** 2, density, name="serial")
    found = {}
    for share in REGIONS:
        level = quantiles.weighted(at_draws[:, None], weights, [1 - share]).item()
        outlines, breaks = cast(Any, contours.filled(level, np.inf))
        found[share] = [np.split(a, b[1:-1]) for a, b in zip(outlines, breaks, strict=True)]
    return {share: rings for share, rings in found.items() if rings}


def kobe(pool: Pool, by: str | None = None, colours: int = 4) -> Figure:
    """The Kobe plot. With `by`, it shows only the runs, marked by their levels of that axis."""
    if colours not in (3, 4):
        raise InputError(f"A Kobe plot has 3 or 4 colours, not {colours!r}.")
    if by is not None:
        return _kobe_by_level(pool, by, colours)
    definition, p = pool.rule.definition, dict(zip(QUADRANTS, pool.kobe, strict=True))
    marks, x, y = _phase(pool, definition.overfished_below)
    shares = {name: say.percent(share) for name, share in p.items()}
    keys = {name: f"{meaning}: {shares[name]}" for name, meaning in QUADRANTS.items()}
    if colours == 3:
        keys["yellow"] = keys["orange"] = (
            f"One of the two: {say.percent(p['yellow'] + p['orange'])}"
        )
    ground = [replace(box, label=keys[name]) for name, box in _fields(x, y, colours).items()]
    right, heights = x.high or 0, [0.03 * (y.high or 0), 0.965 * (y.high or 0)]
    corners = [
        words(0.012 * right, heights, [shares["yellow"], shares["red"]], size=15, align="left"),
        words(0.988 * right, heights, [shares["green"], shares["orange"]], size=15, align="right"),
    ]
    caption = (
        f"{_phase_caption(pool)} Each corner gives the probability of its quadrant. {definition}"
    )
    panel, title = Panel([*ground, *marks, *corners], x, y), f"Status in {pool.rule.year}"
    return Figure("kobe", "Kobe plot", caption, [panel], 1, (520, 440), pool.stamp, title)


def majuro(pool: Pool) -> Figure:
    """The Majuro plot: fishing against depletion, with a limit on B/K in place of Bmsy."""
    stated = pool.rule.definition
    on_K = [one for one in (stated.limit, stated.overfished_below) if one and one.B_K]
    limit = (on_K or [BiomassThreshold(B_K=0.2)])[0]
    definition = StatusDefinition.read(
        stated.to_json() | {"overfished_below": {"B_K": limit.level}}
    )
    pool = replace(pool, rule=replace(pool.rule, definition=definition))
    green, yellow, orange, red = pool.kobe
    marks, x, y = _phase(pool, limit)
    fields = _fields(x, y, 4)
    below = {"colour": KOBE["red"], "label": f"Below {limit}: {say.percent(yellow + red)}"}
    ground = [
        replace(fields["green"], label=f"Neither: {say.percent(green)}"),
        replace(fields["orange"], label=f"Overfishing only: {say.percent(orange)}"),
        boxes(0, 0, limit.level, y.high or 0, **below),
    ]
    caption = f"{_phase_caption(pool)} The red lies below {limit}, whatever the fishing."
    panel, title = Panel([*ground, *marks], x, y), f"Status in {pool.rule.year}"
    return Figure("majuro", "Majuro plot", caption, [panel], 1, (520, 440), pool.stamp, title)


def _phase_caption(pool: Pool) -> str:
    return (
        f"The line joins the medians of {pool.status_years[0]} to {pool.rule.year}. The shaded "
        f"regions hold 50, 80 and 95% of the probability in {pool.rule.year}.{pool.years_note}"
    )


def _phase(pool: Pool, threshold: BiomassThreshold) -> tuple[list[Mark], Axis, Axis]:
    """What the Kobe and Majuro plots share: regions, the track of medians, and the runs."""
    ratio, level, fishing = threshold.ratio, threshold.level, pool.rule.definition.overfishing_above
    series = pool.deciding[ratio], pool.deciding["F_Fmsy"]
    last = np.column_stack([x[:, -1] for x in series]).astype(float)
    B, F = (pool.quantiles(x, [0.5])[0] for x in series)
    runs = _runs(pool, None, ratio) + _comparisons(pool, ratio)
    far = quantiles.weighted(last, pool.mass, [0.99])[0]
    least = 1.8 * max(level, 1) if ratio == "B_Bmsy" else 1
    right = 1.1 * max(least, far[0], B.max(), *(m.x.max() for m in runs))
    top = 1.1 * max(
        1.8 * fishing.level, min(far[1], 4 * max(F[-1], 1)), F.max(), *(m.y.max() for m in runs)
    )
    marks, years, name = [], pool.status_years[: len(B)], say.symbol(ratio)
    for share, rings in regions(last[:, 0], last[:, 1], pool.mass).items():
        x, y = np.concatenate([part[0] for part in rings]).T
        style: dict[str, Any] = {"colour": REGIONS[share], "alpha": 0.85, "edge": GREY}
        marks.append(Mark("region", x, y, rings=rings, label=f"{share:.0%} region", **style))
    tips = [f"{t}: {name} {b:.2f}, F/Fmsy {f:.2f}" for t, b, f in zip(years, B, F, strict=True)]
    end = {"colour": "white", "edge": INK}
    marks += [
        line(B, F, size=1.2, label="Median by year"),
        dots(B, F, size=4, label="Median by year", texts=tips),
        *runs,
        dots(B[0], F[0], marker="square", size=10, label=str(years[0]), **end),
        dots(B[-1], F[-1], marker="triangle", size=13, label=str(years[-1]), **end),
    ]
    return marks, Axis(name, 0, right, rule=level), Axis("F/Fmsy", 0, top, rule=fishing.level)


def _comparisons(pool: Pool, ratio: str) -> list[Mark]:
    marks = []
    for place, (name, other) in enumerate(pool.comparisons().items(), 3):
        with contextlib.suppress(NoFigure, KeyError):  # it lacks this status
            own = other.status_of(*other.weights).sketches
            label = f"{short(name, 24)}, {other.rule.year} (not pooled)"
            style = {
                "colour": look(place)["colour"],
                "marker": "diamond",
                "edge": "white",
                "size": 12,
            }
            marks.append(dots(own[ratio][_MIDDLE], own["F_Fmsy"][_MIDDLE], label=label, **style))
    return marks


def _fields(x: Axis, y: Axis, colours: int) -> dict[str, Mark]:
    """The four coloured quadrants, which meet where the axes' rules do."""
    B, F, right, top = x.rule or 1, y.rule or 1, x.high or 0, y.high or 0
    corners = {
        "green": (B, 0, right, F),
        "yellow": (0, 0, B, F),
        "orange": (B, F, right, top),
        "red": (0, F, B, top),
    }
    fills = KOBE | ({"orange": KOBE["yellow"]} if colours == 3 else {})
    return {name: boxes(*at, colour=fills[name]) for name, at in corners.items()}


def _kobe_by_level(pool: Pool, by: str, colours: int) -> Figure:
    """A closer look, on paler ground, so that the markers can be told apart."""
    biomass, fishing = pool.rule.definition.overfished_below, pool.rule.definition.overfishing_above
    runs, axes = _runs(pool, by, biomass.ratio), []
    for one, columns in ((biomass, [m.x for m in runs]), (fishing, [m.y for m in runs])):
        low, high = Axis().span([*columns, one.level * np.array([0.85, 1.15])])
        axes.append(
            Axis(f"{say.symbol(one.ratio)} in {pool.rule.year}", max(low, 0), high, one.level)
        )
    fields = _fields(axes[0], axes[1], colours)
    panel = Panel([*(replace(box, alpha=0.3) for box in fields.values()), *runs], axes[0], axes[1])
    caption = "Each marker is the median of one run, on the Kobe plot."
    return Figure(
        f"kobe_by_{by}", f"Runs by {by}", caption, [panel], 1, (440, 320), pool.stamp, short(by)
    )


def _runs(pool: Pool, by: str | None, ratio: str) -> list[Mark]:
    """The median of each run in the last year."""
    ensemble = pool.ensemble
    if ensemble is None and by is not None:
        raise InputError("`by` marks the runs of an ensemble. Leave it out for one run.")
    if ensemble is None or (by is None and len(pool.weights) == 1):
        return []
    crowd = (len(pool.weights) > 30) + (len(pool.weights) > 250)
    size = ((8, 3.5, 2.5) if by is None else (10, 6.5, 4))[crowd]

    def marked(runs: Sequence[int], label: str, colour: str, marker: str) -> Mark:
        x, y = (
            [pool.status_of(r).sketches[name][_MIDDLE] for r in runs] for name in (ratio, "F_Fmsy")
        )
        design = ensemble.design
        tips = [
            f"{run_label(design.levels(ensemble.run_cells[run]))} ({design.runs[run].id[:8]})"
            for run in runs
        ]
        edge = "white" if size > 5 else None
        return dots(
            x, y, size=size, label=label, texts=tips, colour=colour, marker=marker, edge=edge
        )

    if by is None:
        return [marked(list(pool.weights), "Median of a run", look(0)["colour"], "circle")]
    axes = levels_by_axis(ensemble)
    if by not in axes:
        raise InputError(f"The ensemble has no axis '{by}'. {suggest(by, axes)}")
    if len(axes[by]) > MOST_LEVELS:
        raise InputError(
            f"The axis '{by}' has too many levels to mark. Keep {MOST_LEVELS} or fewer."
        )
    marks, places = [], Counter(run for level in axes[by] for run in level.weights)
    for place, level in enumerate(axes[by]):
        if runs := [run for run in level.weights if places[run] == 1]:
            style = look(place)
            marks.append(marked(runs, short(level.name), style["colour"], style["marker"]))
    if shared := [run for run, count in places.items() if count > 1]:
        marks.append(marked(shared, "At several levels", GREY, "diamond"))
    return marks


def stacked(at: ArrayLike, shares: Array, names: Sequence[object], *, upright: bool) -> list[Mark]:
    """Bars of the four probabilities, in percent. Red is hatched, so that colour is not needed."""
    at, ends = np.asarray(at), 100 * np.c_[np.zeros(len(shares)), shares.cumsum(axis=1)]
    half, marks = 0.46 if upright else 0.36, []
    for i, (colour, meaning) in enumerate(QUADRANTS.items()):
        sides = (at - half, ends[:, i], at + half, ends[:, i + 1])
        tips = [
            f"{n}: {meaning}, {say.percent(p)}" for n, p in zip(names, shares[:, i], strict=True)
        ]
        marks.append(
            boxes(
                *(sides if upright else (sides[1], sides[0], sides[3], sides[2])),
                colour=KOBE[colour],
                label=meaning,
                hatched=colour == "red",
                texts=tips,
            )
        )
    return marks


def kobe_by_year(pool: Pool) -> Figure:
    """The probability of each quadrant in each year."""
    years = pool.status_years
    bars = stacked(years, pool.kobe_by_year(), years, upright=True)
    x = replace(YEARS, low=years[0] - 0.5, high=pool.year + 0.5)
    return Figure(
        "kobe_by_year",
        "Kobe probabilities by year",
        "The probability of each quadrant of the Kobe plot. From the bottom: neither overfished nor "
        f"overfishing, overfished only, overfishing only, and both.{pool.years_note}",
        [Panel(bars, x, Axis("Probability (%)", 0, 100))],
        stamp=pool.stamp,
        order=list(QUADRANTS.values())[::-1],
    )


def ratio_axes(definition: StatusDefinition) -> dict[str, Axis]:
    """The axes of the series, each ruled at the level that the status gives it."""
    levels = {"B_Bmsy": 1.0} | {
        one.ratio: one.level for one in (definition.overfished_below, definition.overfishing_above)
    }
    if definition.limit:
        levels.setdefault(definition.limit.ratio, definition.limit.level)
    ratios = {
        name: Axis(say.symbol(name), 0, rule=levels.get(name))
        for name in ("B_K", "B_Bmsy", "F_Fmsy")
    }
    return {"B": Axis(f"Biomass ({CATCH_UNITS})", 0)} | ratios


def trajectories(pool: Pool) -> Figure:
    """B, B/K, B/Bmsy and F/Fmsy by year, beside any imported comparison."""
    definition, others, panels = pool.rule.definition, pool.comparisons(), []
    for name, y in ratio_axes(definition).items():
        if pool.has(name):
            marks = fan(pool.years, pool.bands(name), definition.intervals)
            for place, (label, other) in enumerate(others.items(), 1):
                if other.has(name):
                    median = other.quantiles(other.series(name), [0.5])[0]
                    marks.append(
                        line(other.years, median, size=2, label=short(label, 24), **look(place))
                    )
            panels.append(Panel(marks, YEARS, y))
    caption = (
        f"Medians, with {say.intervals(definition.intervals)}. Biomass is at the start of the "
        f"year.{pool.years_note}"
        + " The other lines are imported, and are not pooled."
        * bool(others)
    )
    if pool.mixed:
        caption += " Biomass itself is not pooled, since the families mean different things by it."
    return Figure.tiled("trajectories", "Biomass and fishing", caption, panels).stamped(pool.stamp)
