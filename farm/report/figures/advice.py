"""Figures of advice: projections, the Kobe II strategy matrix, and an MSE."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import Array
from farm.models import FAMILIES
from farm.models.abilities import StepsForward
from farm.report import words as say
from farm.report.figures.figure import (
    CATCH_UNITS,
    GREY,
    YEARS,
    Axis,
    Figure,
    Mark,
    NoFigure,
    Panel,
    band,
    boxes,
    dots,
    line,
    look,
    rows_axis,
    short,
    words,
)
from farm.report.figures.pool import Pool, ensemble_stamp
from farm.report.figures.status import ratio_axes
from farm.report.tables import advice as tables
from farm.store.advice import COMMANDS, Kind

Row = Mapping[str, Any]

_YEARS_BEFORE = 15
_SHADES = {0: "#ffffff", 50: "#e8f1f8", 60: "#cfe3f2", 70: "#b1d2ea", 80: "#8fbde0", 90: "#6aa7d4"}


@dataclass(frozen=True)
class Advice:
    """One group's part of a stored projection or MSE."""

    found: Mapping[str, Any]
    ensemble: Ensemble
    stamp: str

    @classmethod
    def of(cls, ensemble: Ensemble, kind: Kind, found: Mapping[str, Any] | None) -> Self:
        """An ensemble's part of what `Snapshot.advice` gives."""
        if found is None:
            families = {FAMILIES.installed(ensemble.design.runs[x].model) for x in ensemble.weights}
            if any(family and not issubclass(family, StepsForward) for family in families):
                raise NoFigure(
                    "There is no projection or MSE, since the farm does not know the dynamics of "
                    "every run in this ensemble."
                )
            raise NoFigure(
                f"No stored result of '{COMMANDS[kind]}' covers these runs and this status."
            )
        interim = found["settings"].get("interim")
        stamps = [ensemble_stamp(ensemble), say.interim_sentence(interim)[:-1] if interim else ""]
        return cls(found, ensemble, ". ".join(filter(None, stamps)))

    def rows(self, table: str) -> list[Row]:
        """The group's rows of a table."""
        if rows := tables.of_group(self.found, table, self.ensemble.group):
            return rows
        raise NoFigure("The stored advice has nothing to draw for this ensemble.")

    def ends(self, rows: Sequence[Row], name: str) -> Array:
        """The median and the ends of the intervals of a quantity, in each row."""
        return np.array([[row[name][at] for row in rows] for at in self.ensemble.definition.points])


def _options(rows: Sequence[Row]) -> tuple[str, dict[str, list[Row]]]:
    heading = f"Catch ({CATCH_UNITS})" if tables.option_heading(rows) == "catch" else "Option"
    return heading, tables.by_option(rows)


def _recent(past: Pool, name: str) -> list[Mark]:
    """The last assessed years of a ratio, as the status defines it."""
    if name not in past.deciding:
        return []
    points, draws = list(past.rule.definition.points.values()), past.deciding[name]
    middle, years = len(points) // 2, past.status_years[: draws.shape[1]][-_YEARS_BEFORE:]
    low, median, high = past.quantiles(draws[:, -len(years) :], points[middle - 1 : middle + 2])
    return [
        band(years, low, high, colour=GREY, label="Assessed"),
        line(years, median, size=2, label="Assessed"),
    ]


def projections(advice: Advice, past: Pool) -> Figure:
    """The status under each option, after that of the last assessed years."""
    (heading, options), definition = _options(advice.rows("rows")), advice.ensemble.definition
    limit = say.limit(advice.found["settings"], "B_Bmsy")
    axes = ratio_axes(definition) | {
        "realised_catch": Axis(f"Mean removals ({CATCH_UNITS})", 0),
        "p_green": Axis("Green (%)", -5, 105),
        "p_below_limit": Axis(f"Below {limit} (%)", -5, 105),
    }
    banded, panels = len(options) <= 3, []
    for name in (name for name in axes if name in advice.rows("rows")[0]):
        marks = list(before := _recent(past, name))
        for place, (option, rows) in enumerate(options.items()):
            years, style = [row["year"] for row in rows], look(place) | {"label": short(option)}
            if isinstance(rows[0][name], dict):
                y = (q := advice.ends(rows, name))[middle := len(definition.points) // 2]
                ends = q[middle - 1], q[middle + 1]
                marks[:0] = [band(years, *ends, colour=style["colour"], alpha=0.13)] * banded
            else:
                y = np.array([row[name] for row in rows]) * (100 if name[:2] == "p_" else 1)
            if before and before[-1].x[-1] == years[0] - 1:
                years, y = [years[0] - 1, *years], np.r_[before[-1].y[-1], y]
            marks += [line(years, y, **style), dots(years[-1], y[-1], **style)]
        panels.append(Panel(marks, YEARS, axes[name]))
    caption = (
        f"The ratios are medians, with {min(definition.intervals):g}% intervals"
        f"{' in the assessed years' * (not banded)}. Green "
        f"is neither overfished nor being overfished. {advice.found['catches']}"
    )
    figure = Figure.tiled("projections", "Projections", caption, panels)
    return replace(figure, stamp=advice.stamp, legend_title=heading)


def strategy_matrix(advice: Advice) -> Figure:
    """The Kobe II strategy matrix."""
    heading, options = _options(advice.rows("rows"))
    years = tables.some_years(advice.rows("rows"), 20)
    titles = {
        "p_overfishing": "Probability of no overfishing (%)",
        "p_overfished": "Probability of not being overfished (%)",
        "p_green": "Probability of both: the green quadrant (%)",
    }
    ticks = {float(place): str(year) for place, year in enumerate(years)}
    x_axis, panels = Axis("Year", -0.5, len(years) - 0.5, ticks=ticks), []
    for name, title in titles.items():
        x, y, p = np.array(
            [
                (
                    years.index(row["year"]),
                    -place,
                    row[name] if name == "p_green" else 1 - row[name],
                )
                for place, rows in enumerate(options.values())
                for row in rows
                if row["year"] in years
            ]
        ).T
        marks = []
        for low, high in zip(_SHADES, [*list(_SHADES)[1:], 101], strict=True):
            at = (100 * p + 1e-9 >= low) & (100 * p + 1e-9 < high)
            shade = f"{low}% or more" if low else "Below 50%"
            sides = x[at] - 0.5, y[at] - 0.5, x[at] + 0.5, y[at] + 0.5
            marks.append(boxes(*sides, colour=_SHADES[low], edge="#d0d0d0", label=shade))
        marks.append(words(x, y, [say.percent(share).removesuffix("%") for share in p]))
        y_axis = replace(
            rows_axis(list(map(short, options)), heading), low=0.5 - len(options), high=0.5
        )
        panels.append(Panel(marks, x_axis, y_axis, title))
    return Figure(
        "strategy_matrix",
        "Kobe II strategy matrix",
        "The probability of meeting each objective in each year. The shading follows the unrounded "
        "probability, so 49.6% is printed as 50 and left white.",
        panels,
        size=(min(max(56 * len(years), 330), 740), max(22 * len(options), 120)),
        stamp=advice.stamp,
    )
