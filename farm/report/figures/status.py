"""Figures of the status, for an ensemble or one run: the Kobe plot, and the years before it."""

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
    weights = pool.mass
    last = np.c_[pool.series("B_Bmsy")[:, -1], pool.series("F_Fmsy")[:, -1]].astype(float)
    B, F = pool.bands("B_Bmsy")[2], pool.bands("F_Fmsy")[2]
    runs = _runs(pool, None)
    far = quantiles.weighted(last, weights, [0.99])[0]
    right = 1.1 * max(1.8, far[0], B.max(), *(m.x.max() for m in runs))
    top = 1.1 * max(1.8, min(far[1], 4 * max(F[-1], 1)), F.max(), *(m.y.max() for m in runs))
    clouds = []
    for share, rings in regions(last[:, 0], last[:, 1], weights).items():
        x, y = np.concatenate([part[0] for part in rings]).T
        style: dict[str, Any] = {"colour": REGIONS[share], "alpha": 0.85, "edge": GREY}
        clouds.append(Mark("region", x, y, rings=rings, label=f"{share:.0%} region", **style))
    tips = [
        f"{t}: B/Bmsy {b:.2f}, F/Fmsy {f:.2f}" for t, b, f in zip(pool.years, B, F, strict=True)
    ]
    end = {"colour": "white", "edge": INK}
    track = [
        line(B, F, size=1.2, label="Median by year"),
        dots(B, F, size=4, label="Median by year", texts=tips),
    ]
    ends = [
        dots(B[0], F[0], marker="square", size=10, label=str(pool.years[0]), **end),
        dots(B[-1], F[-1], marker="triangle", size=13, label=str(pool.year), **end),
    ]
    p = dict(zip(QUADRANTS, pool.kobe[-1], strict=True))
    shares = {name: say.percent(share) for name, share in p.items()}
    keys = {name: f"{meaning}: {shares[name]}" for name, meaning in QUADRANTS.items()}
    if colours == 3:
        keys["yellow"] = keys["orange"] = (
            f"One of the two: {say.percent(p['yellow'] + p['orange'])}"
        )
    ground = [replace(box, label=keys[name]) for name, box in _fields(right, top, colours).items()]
    heights = [0.03 * top, 0.965 * top]
    corners = [
        words(0.012 * right, heights, [shares["yellow"], shares["red"]], size=15, align="left"),
        words(0.988 * right, heights, [shares["green"], shares["orange"]], size=15, align="right"),
    ]
    panel = Panel(
        [*ground, *clouds, *track, *runs, *ends, *corners],
        Axis("B/Bmsy", 0, right, rule=1),
        Axis("F/Fmsy", 0, top, rule=1),
    )
    caption = (
        f"The line joins the medians of {pool.years[0]} to {pool.year}. The shaded regions hold 50, "
        f"80 and 95% of the probability in {pool.year}, and each corner gives the probability of "
        "its quadrant. A stock is overfished left of B/Bmsy = 1, and overfishing is above "
        f"F/Fmsy = 1.{pool.years_note}"
    )
    title = f"Status in {pool.year}"
    return Figure("kobe", "Kobe plot", caption, [panel], 1, (520, 440), pool.stamp, title)


def _fields(right: float, top: float, colours: int) -> dict[str, Mark]:
    """The four coloured quadrants."""
    corners = {
        "green": (1, 0, right, 1),
        "yellow": (0, 0, 1, 1),
        "orange": (1, 1, right, top),
        "red": (0, 1, 1, top),
    }
    fills = KOBE | ({"orange": KOBE["yellow"]} if colours == 3 else {})
    return {name: boxes(*at, colour=fills[name]) for name, at in corners.items()}


def _kobe_by_level(pool: Pool, by: str, colours: int) -> Figure:
    """A closer look, on paler ground, so that the markers can be told apart."""
    runs, axes = _runs(pool, by), []
    for name, columns in (("B/Bmsy", [m.x for m in runs]), ("F/Fmsy", [m.y for m in runs])):
        low, high = Axis().span([*columns, np.array([0.85, 1.15])])
        axes.append(Axis(f"{name} in {pool.year}", max(low, 0), high, rule=1))
    fields = _fields(axes[0].high or 0, axes[1].high or 0, colours)
    panel = Panel([*(replace(box, alpha=0.3) for box in fields.values()), *runs], axes[0], axes[1])
    caption = "Each marker is the median of one run, on the Kobe plot."
    return Figure(
        f"kobe_by_{by}", f"Runs by {by}", caption, [panel], 1, (440, 320), pool.stamp, short(by)
    )


def _runs(pool: Pool, by: str | None) -> list[Mark]:
    """The median of each run in the last year."""
    ensemble = pool.ensemble
    if ensemble is None and by is not None:
        raise InputError("`by` marks the runs of an ensemble. Leave it out for one run.")
    if ensemble is None or (by is None and len(pool.weights) == 1):
        return []
    crowd = (len(pool.weights) > 30) + (len(pool.weights) > 250)
    size = ((8, 3.5, 2.5) if by is None else (10, 6.5, 4))[crowd]

    def marked(runs: Sequence[int], label: str, colour: str, marker: str) -> Mark:
        x, y = ([pool.sketch(run, name)[_MIDDLE] for run in runs] for name in ("B_Bmsy", "F_Fmsy"))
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
    bars = stacked(pool.years, pool.kobe, pool.years, upright=True)
    x = replace(YEARS, low=pool.years[0] - 0.5, high=pool.year + 0.5)
    return Figure(
        "kobe_by_year",
        "Kobe probabilities by year",
        "The probability of each quadrant of the Kobe plot. From the bottom: neither overfished nor "
        f"overfishing, overfished only, overfishing only, and both.{pool.years_note}",
        [Panel(bars, x, Axis("Probability (%)", 0, 100))],
        stamp=pool.stamp,
        order=list(QUADRANTS.values())[::-1],
    )


def trajectories(pool: Pool) -> Figure:
    """B, B/K, B/Bmsy and F/Fmsy by year."""
    axes = {
        "B": Axis(f"Biomass ({CATCH_UNITS})", 0),
        "B_K": Axis("B/K", 0),
        "B_Bmsy": Axis("B/Bmsy", 0, rule=1),
        "F_Fmsy": Axis("F/Fmsy", 0, rule=1),
    }
    caption = (
        f"Medians, with 80 and 95% intervals. Biomass is at the start of the year.{pool.years_note}"
    )
    if pool.mixed:
        caption += " Biomass itself is not pooled, since the families mean different things by it."
    panels = [
        Panel(fan(pool.years, pool.bands(name)), YEARS, y)
        for name, y in axes.items()
        if pool.has(name)
    ]
    return Figure.tiled("trajectories", "Biomass and fishing", caption, panels).stamped(pool.stamp)
