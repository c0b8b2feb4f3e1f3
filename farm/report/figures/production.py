"""The production curve: of one run with its catches, and as a median for runs together."""

import numpy as np

from farm.ensemble.quantiles import Array, joined
from farm.models import FAMILIES
from farm.models.abilities import HasProductionCurve
from farm.report.figures.figure import (
    BLUE,
    CATCH_UNITS,
    GREY,
    INK,
    KOBE,
    Axis,
    Figure,
    Mark,
    NoFigure,
    Panel,
    band,
    dots,
    line,
)
from farm.report.figures.fits import Run
from farm.report.figures.pool import DrawCache, spread
from farm.report.figures.status import QUADRANTS
from farm.store.snapshot import Snapshot

DEPLETION = np.linspace(0, 1, 51)
_NONE = "This model gives no production curve."


def curves(snapshot: Snapshot, run: int, count: int) -> Array:
    """The steady catch at each `DEPLETION`, for some draws. It is NaN where fishing cannot reach."""
    entry = snapshot.design.runs[run]
    model = snapshot.model(run) if FAMILIES.installed(entry.model) else None
    if not isinstance(model, HasProductionCurve):
        raise NoFigure(_NONE)
    draws = joined(snapshot.grid.shard(run).read())
    chosen = spread(len(draws["K"]), entry.id)[:count]
    P, catch = model.production_curve({name: x[chosen].astype(float) for name, x in draws.items()})
    order = np.argsort(P, axis=0)
    pairs = zip(
        np.take_along_axis(P, order, 0).T, np.take_along_axis(catch, order, 0).T, strict=True
    )
    return np.array([np.interp(DEPLETION, x, y, 0 if x[0] < 0.01 else np.nan, 0) for x, y in pairs])


def quantiles(drawn: Array, shares: list[float]) -> Array:
    """The quantiles of curves at each depletion that most of them reach."""
    found, reached = (
        np.full((len(shares), len(DEPLETION)), np.nan),
        np.isfinite(drawn).mean(0) > 0.5,
    )
    found[:, reached] = np.nanquantile(drawn[:, reached], shares, axis=0)
    return found


def some_curves(snapshot: Snapshot, run: int, cache: DrawCache) -> Array:
    """`curves`, remembered."""
    if (id := snapshot.design.runs[run].id) not in cache.curves:
        cache.curves[id] = curves(snapshot, run, 100)
    return cache.curves[id]


def surplus_production(run: Run) -> Figure:
    """The curve and the band of MSY, with each year's catch, on the Kobe plot's colours."""
    draws, definition = run.draws, run.snapshot.ensembles[0].definition
    points = list(definition.points.values())
    low, middle, high = quantiles(curves(run.snapshot, run.at, 500), [points[0], 0.5, points[-1]])
    MSY, peak = (
        np.quantile(draws["MSY"], [points[0], 0.5, points[-1]]),
        np.median(draws["Bmsy"] / draws["K"]),
    )
    B_K, catch = (
        np.median(run.snapshot.series(run.at, ["B_K"])["B_K"], axis=(0, 1)),
        run.stock.catch,
    )
    right, top = 1.05 * max(B_K.max(), 1), 1.1 * max(catch.max(), MSY[2])
    threshold = definition.overfished_below
    edge = threshold.B_K or threshold.level * peak
    slope = definition.overfishing_above.level * MSY[1] / peak  # the catch at the threshold of F
    marks: list[Mark] = []
    for colour, ends in {
        "green": (edge, right),
        "yellow": (0, edge),
        "orange": (edge, right),
        "red": (0, edge),
    }.items():
        x = np.unique(np.clip([*ends, top / slope], *ends))
        divide = np.minimum(slope * x, top)
        sides = (divide, top) if colour in ("orange", "red") else (0, divide)
        marks.append(band(x, *sides, colour=KOBE[colour], alpha=0.55, label=QUADRANTS[colour]))
    width, seen, end = (
        f"{max(definition.intervals):g}%",
        np.isfinite(middle),
        {"colour": "white", "edge": INK},
    )
    marks += [
        band([0, right], MSY[0], MSY[2], colour=GREY, alpha=0.25, label=f"MSY, {width} interval"),
        line([0, right], MSY[1], colour=GREY, dash="dashed", label=f"MSY, {width} interval"),
        band(DEPLETION[seen], low[seen], high[seen], label=f"Production, {width} interval"),
        line(DEPLETION, middle, colour=BLUE, size=2.5, label=f"Production, {width} interval"),
        line(B_K, catch, size=1, label="Catch"),
        dots(B_K, catch, size=4, label="Catch", texts=list(map(str, run.stock.years))),
        dots(B_K[0], catch[0], marker="square", size=10, label=str(run.stock.years[0]), **end),
        dots(B_K[-1], catch[-1], marker="triangle", size=13, label=str(run.stock.years[-1]), **end),
    ]
    panel = Panel(
        marks, Axis("B/K", 0, right), Axis(f"Production or catch ({CATCH_UNITS})", 0, top)
    )
    caption = (
        "Each year's catch at its median B/K. A catch above the curve lowers the stock. The colours "
        "are the Kobe plot's, at the median reference points."
    )
    return Figure(
        "surplus_production",
        "Surplus production and catch",
        caption,
        [panel],
        1,
        (520, 360),
        run.stamp,
    )
