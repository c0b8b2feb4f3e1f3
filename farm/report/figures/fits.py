"""Figures of one run's data, and of how well it fits them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from farm.ensemble.member import Member, Series
from farm.ensemble.quantiles import Array, unpack
from farm.errors import FarmError
from farm.inputs.stock import Stock
from farm.models import FAMILIES
from farm.report import words as say
from farm.report.figures.figure import (
    BLUE,
    CATCH_UNITS,
    GREY,
    YEARS,
    Axis,
    Figure,
    Mark,
    NoFigure,
    Panel,
    band,
    box_plot,
    boxes,
    dots,
    line,
    look,
    rows_axis,
    short,
    strokes,
)
from farm.report.figures.pool import need_draws, run_stamp
from farm.store.snapshot import Snapshot

if TYPE_CHECKING:
    from farm.models.base import Family


@dataclass(frozen=True)
class Run:
    """One run, whose parts are read once for all its figures."""

    snapshot: Snapshot
    at: int

    @property
    def member(self) -> Member:
        """Its state and diagnostics."""
        return self.snapshot.members[self.at]

    @property
    def stock(self) -> Stock:
        """Its data."""
        return self.snapshot.stock(self.at)

    @property
    def years(self) -> Array:
        """Its years."""
        return np.array(self.stock.years, dtype=float)

    @property
    def units(self) -> Mapping[str, str]:
        """The units of its family's own variables."""
        return self.model.units if self.model else {}

    @cached_property
    def stamp(self) -> str:
        """Its name and warnings."""
        return run_stamp(self.snapshot, self.at)

    @cached_property
    def series(self) -> Series:
        """The series that its worker kept."""
        need_draws(self.snapshot, self.at)
        return self.snapshot.detail(self.at)["series"]

    @cached_property
    def model(self) -> "Family[Any] | None":
        """Its model, unless that is a plug-in which is not installed here."""
        need_draws(self.snapshot, self.at)
        return self.snapshot.model(self.at) if FAMILIES.installed(self.member.entry.model) else None

    @cached_property
    def draws(self) -> dict[str, Array]:
        """Its draws, by chain and draw."""
        need_draws(self.snapshot, self.at)
        return self.snapshot.draws(self.at)

    def by_index(self, name: str) -> Array:
        """`residuals` or `sd`, by year and index, with NaN where nothing was observed."""
        if "index" not in self.series:
            raise NoFigure(
                "This run gives no fit to its indices."
                if self.stock.index_names or not self.stock.has_catch
                else "This run is fitted to no index."
            )
        table = np.full(self.stock.index.T.shape, np.nan)
        table[np.isfinite(self.stock.index.T)] = unpack(self.series["index"][name])
        return table.T

    def figure(self, name: str, title: str, caption: str, panels: list[Panel]) -> Figure:
        """A figure of this run."""
        return Figure.tiled(name, title, caption, panels).stamped(self.stamp)


def _points(run: Run, name: str, y: Array, style: dict[str, Any]) -> Mark:
    t, y = run.years[np.isfinite(y)], y[np.isfinite(y)]
    tips = [f"{name}, {year:.0f}: {say.number(x)}" for year, x in zip(t, y, strict=True)]
    return dots(t, y, size=5.5, texts=tips, **style)


def _each_index(run: Run, values: Array, *, joined: bool) -> list[Mark]:
    marks = []
    for i, (name, y) in enumerate(zip(run.stock.index_names, values.T, strict=True)):
        style = look(i) | {"label": short(name, 26), "dash": "solid"}
        marks += [line(run.years, y, size=1, alpha=0.6, **style)] * joined
        marks.append(_points(run, name, y, style))
    return marks


def data(run: Run) -> Figure:
    """The catch and the indices. A run need not be stored to show them."""
    stock, years, panels, notes = run.stock, run.years, list[Panel](), list[str]()
    x = replace(YEARS, low=years[0] - 1, high=years[-1] + 1)
    if stock.has_catch:
        tips = [f"{t}: {say.number(x)}" for t, x in zip(stock.years, stock.catch, strict=True)]
        bars = boxes(years - 0.42, 0, years + 0.42, stock.catch, colour=GREY, texts=tips)
        panels.append(Panel([bars], x, Axis(f"Catch ({CATCH_UNITS})", 0), "Catch"))
        notes.append("The total catch that the run uses, after any multiplier.")
    for i, name in enumerate(stock.index_names):
        y, style = stock.index[:, i], look(i) | {"dash": "solid"}
        marks = [line(years, y, size=1, alpha=0.6, **style), _points(run, name, y, style)]
        if stock.index_se is not None:
            reach = np.exp(1.96 * stock.index_se[:, i])
            marks.insert(0, strokes(years, y / reach, years, y * reach, colour=GREY, size=0.8))
        panels.append(Panel(marks, x, Axis("Index (its own units)", 0), short(name)))
    if stock.index_names:
        given = ", with 95% intervals from its standard errors" * (stock.index_se is not None)
        notes.append(f"Each index is as it was given{given}.")
    if len(stock.index_names) > 1:
        scaled = _each_index(run, stock.index / np.nanmean(stock.index, axis=0), joined=True)
        panels.append(Panel(scaled, x, Axis("Index / its mean", 0), "All indices"))
    if not panels:
        raise NoFigure("This run has no table of catches or indices.")
    return run.figure("data", "Data", " ".join(notes), panels)


def _observed_span(column: Array) -> slice:
    seen = np.flatnonzero(np.isfinite(column))
    return slice(max(seen[0] - 1, 0), seen[-1] + 2)


def index_fits(run: Run) -> Figure:
    """Each index against what the run expects of it."""
    sd, stock, panels = run.by_index("sd"), run.stock, []
    fit = np.exp(unpack(run.series["index"]["log_fit"]).reshape(3, *stock.index.shape))
    for i, name in enumerate(stock.index_names):
        span = _observed_span(stock.index[:, i])
        t, y, (low, middle, high) = run.years[span], stock.index[span, i], fit[:, span, i]
        reach = np.exp(1.96 * sd[span, i])
        marks = [
            band(t, low, high, alpha=0.25, label="95% interval of fit"),
            strokes(
                t, y / reach, t, y * reach, colour=GREY, size=0.8, label="95% observation error"
            ),
            line(t, middle, colour=BLUE, size=2, label="Fit"),
            dots(t, y, size=4.5, label="Observed"),
        ]
        top = 1.05 * np.nanmax([high, np.minimum(y * reach, 1.4 * np.nanmax(y))])
        panels.append(Panel(marks, YEARS, Axis("Index (its own units)", 0, top), short(name)))
    caption = (
        "The observed indices and the median fit. The error bars include the observation error that "
        "the run estimates, and long ones are cut off at the top."
    )
    return run.figure("index_fits", "Index fits", caption, panels)


def loess(x: Array, y: Array, at: Array, span: float = 0.75) -> Array:
    """Local quadratic regression with tricube weights, as R's `loess` has it by default."""
    found = []
    for centre in at:
        distance = np.abs(x - centre)
        reach = np.sort(distance)[max(int(span * len(x)), min(len(x), 4)) - 1] or 1
        root = np.sqrt((1 - np.minimum(distance / reach, 1) ** 3) ** 3)
        terms = np.vander(x - centre, 3, increasing=True)
        found.append(np.linalg.lstsq(terms * root[:, None], y * root)[0][0])
    return np.array(found)


def residuals(run: Run) -> Figure:
    """Each index's log residuals, with its runs test."""
    table, found, panels = run.by_index("residuals"), run.member.diagnostics, []
    reach = 1.1 * float(np.nanmax(np.abs(table))) or 1
    y = Axis("Log residual", -reach, reach, rule=0)
    for name, column in zip(run.stock.index_names, table.T, strict=True):
        t, e = run.years[np.isfinite(column)], column[np.isfinite(column)]
        p = found.get("runs_test_p", {}).get(name)
        test = "too short to test" if p is None else "p < 0.01" if p < 0.01 else f"p = {p:.2f}"
        marks = [strokes(t, 0, t, e, colour=GREY, size=1), dots(t, e, colour=BLUE, size=5)]
        panels.append(Panel(marks, YEARS, y, f"{short(name)} ({test})"))
    seen = np.isfinite(table)
    t, e, names = run.years[np.nonzero(seen)[0]], table[seen], run.stock.index_names
    marks = _each_index(run, table, joined=False)
    for year, row in zip(run.years, table, strict=True):
        if len(row := row[np.isfinite(row)]) > 2:
            low, high = np.quantile(row, [0.25, 0.75])
            marks.insert(0, boxes(year - 0.4, low, year + 0.4, high, colour=GREY, alpha=0.35))
    marks.append(line(np.unique(t), loess(t, e, np.unique(t)), size=2.2, label="Smoother"))
    together = Panel(marks, YEARS, y, "All indices")
    spread = [np.nanquantile(column, [0, 0.25, 0.5, 0.75, 1]) for column in table.T]
    marks = [
        mark for i, five in enumerate(spread) for mark in box_plot(-i, five, look(i)["colour"])
    ]
    by_index = Panel(
        marks, y, rows_axis([short(name, 12) for name in names]), "Range and quartiles"
    )
    panels = [together, by_index, *panels]
    rmse = found.get("rmse_percent")
    caption = (
        "Log of observed over fitted, with a loess smoother, and the quartiles of any year that has "
        "three or more. A p below 0.05 means that the runs test finds too few changes "
        "of sign for the residuals to be random." + (f" RMSE is {rmse:.1f}%." if rmse else "")
    )
    return run.figure("residuals", "Residuals", caption, panels)


def deviations(run: Run) -> Figure:
    """The process or recruitment deviations."""
    if "deviations" not in run.series:
        raise NoFigure("This run gives no process or recruitment deviations.")
    low, middle, high = unpack(run.series["deviations"]).reshape(3, -1)
    marks = [
        band(run.years, low, high, label="95% interval"),
        line(run.years, middle, size=2, label="Median"),
    ]
    return run.figure(
        "deviations",
        "Process or recruitment deviations",
        "How far each year departs from the model's own dynamics. A long stretch on one side of 0 "
        "is a change in the stock that the catch does not explain.",
        [Panel(marks, YEARS, Axis("Deviation (log scale)", rule=0))],
    )


def aligned_indices(run: Run) -> Figure:
    """The indices on one scale, about their common trend."""
    from farm.cpue.trend import align

    if len(run.stock.index_names) < 2:
        raise NoFigure("Aligning indices takes two or more.")
    need_draws(run.snapshot, run.at)
    try:
        trend = align(run.stock)
    except FarmError as error:
        raise NoFigure(f"The indices could not be aligned. {error}") from None
    low, middle, high = trend.band
    aligned = np.full(run.stock.index.shape, np.nan)
    aligned[np.isin(run.years, trend.years)] = trend.aligned
    marks = [
        band(trend.years, low, high, colour=GREY, label="95% interval"),
        line(trend.years, middle, size=2, label="Common trend"),
        *_each_index(run, aligned, joined=False),
    ]
    return Figure(
        "aligned_indices",
        "Aligned indices",
        "The indices scaled to one another about a common trend, with no population model and no "
        "catch. An index that strays from the trend conflicts with the others.",
        [Panel(marks, YEARS, Axis("Relative abundance", 0))],
        size=(600, 320),
        stamp=run.stamp + ("" if trend.converged else ". The trend has NOT CONVERGED"),
    )
