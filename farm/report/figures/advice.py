"""Figures of advice: projections, the Kobe II strategy matrix, and an MSE."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import POINTS, Array
from farm.report import words as say
from farm.report.figures.figure import (
    CATCH_UNITS,
    YEARS,
    Axis,
    Figure,
    Mark,
    NoFigure,
    Panel,
    band,
    boxes,
    dots,
    fan,
    line,
    look,
    rows_axis,
    short,
    words,
)
from farm.report.figures.pool import ensemble_stamp
from farm.store.advice import Kind

Row = Mapping[str, Any]

KINDS: dict[Kind, str] = {"projection": "farm project", "mse": "farm mse"}
_SHADES = {0: "#ffffff", 50: "#e8f1f8", 60: "#cfe3f2", 70: "#b1d2ea", 80: "#8fbde0", 90: "#6aa7d4"}
_OPTIONS = {"catch": f"Catch ({CATCH_UNITS})", "F": "F (per year)"}


@dataclass(frozen=True)
class Advice:
    """One group's part of a stored projection or MSE."""

    found: Mapping[str, Any]
    group: Mapping[str, Any]
    stamp: str

    @classmethod
    def of(cls, ensemble: Ensemble, kind: Kind, found: Mapping[str, Any] | None) -> Self:
        """An ensemble's part of what `Snapshot.advice` gives."""
        if found is None:
            raise NoFigure(f"No stored result of '{KINDS[kind]}' covers these runs.")
        interim = found["settings"].get("interim")
        stamps = [ensemble_stamp(ensemble), say.interim_sentence(interim)[:-1] if interim else ""]
        return cls(found, ensemble.group, ". ".join(filter(None, stamps)))

    def rows(self, table: str) -> list[Row]:
        """The group's rows of a table."""
        if rows := [row for row in self.found[table] if row["group"] == self.group]:
            return rows
        raise NoFigure("The stored advice has nothing to draw for this ensemble.")


def _five(rows: Sequence[Row], name: str) -> Array:
    return np.array([[row[name][point] for row in rows] for point in POINTS], dtype=float)


def _by_option(rows: Sequence[Row]) -> tuple[str, dict[str, list[Row]]]:
    """What a projection holds constant, `catch` or `F`, and the rows of each value of it."""
    key = "catch" if rows[0].get("catch") is not None else "F"
    found: dict[str, list[Row]] = {}
    for row in rows:
        found.setdefault(f"{row[key]:,.10g}", []).append(row)
    return key, found


def _some_years(rows: Sequence[Row], most: int) -> list[int]:
    """Evenly spaced years, of which the last is always one."""
    every = sorted({row["year"] for row in rows})
    return every[:: -math.ceil(len(every) / most)][::-1]


def green_table(found: Mapping[str, Any], group: Mapping[str, Any]) -> list[list[str]]:
    """A group's projected probabilities of green, under a header of years."""
    if not (rows := [row for row in found.get("rows", []) if row["group"] == group]):
        return []
    (key, options), years = _by_option(rows), _some_years(rows, 12)
    return [
        [key, *map(str, years)],
        *(
            [option, *(say.percent(row["p_green"]) for row in own if row["year"] in years)]
            for option, own in options.items()
        ),
    ]


def projections(advice: Advice) -> Figure:
    """The status under each catch or F."""
    key, options = _by_option(advice.rows("rows"))
    limit = advice.found["settings"]["limit"]
    axes = {
        "B_Bmsy": Axis("B/Bmsy", 0, rule=1),
        "F_Fmsy": Axis("F/Fmsy", 0, rule=1),
        "p_green": Axis("Probability of green (%)", -2, 102),
        "p_below_limit": Axis(f"Probability of B < {limit:g} Bmsy (%)", -2, 102),
    }
    banded, panels = len(options) <= 3, []
    for name, axis in axes.items():
        marks: list[Mark] = []
        for place, (option, rows) in enumerate(options.items()):
            years, style = [row["year"] for row in rows], look(place) | {"label": option}
            if name.startswith("p_"):
                y = 100 * np.array([row[name] for row in rows])
            else:
                y = (q := _five(rows, name))[2]
                marks[:0] = [band(years, q[1], q[3], colour=style["colour"], alpha=0.13)] * banded
            marks += [line(years, y, **style), dots(years[-1], y[-1], **style)]
        panels.append(Panel(marks, YEARS, axis))
    caption = (
        f"Above: medians{', with 80% intervals' * banded}. Below: the probability that the stock is "
        "neither overfished nor being overfished, and that it is below the limit."
    )
    figure = Figure.tiled("projections", "Projections", caption, panels)
    return replace(figure, stamp=advice.stamp, legend_title=_OPTIONS[key])


def strategy_matrix(advice: Advice) -> Figure:
    """The Kobe II strategy matrix."""
    key, options = _by_option(advice.rows("rows"))
    years = _some_years(advice.rows("rows"), 20)
    titles = {
        "p_F_below_Fmsy": "Probability of no overfishing (%)",
        "p_B_above_Bmsy": "Probability of not being overfished (%)",
        "p_green": "Probability of both: the green quadrant (%)",
    }
    ticks = {float(place): str(year) for place, year in enumerate(years)}
    x_axis, panels = Axis("Year", -0.5, len(years) - 0.5, ticks=ticks), []
    for name, title in titles.items():
        x, y, p = np.array(
            [
                (years.index(row["year"]), -place, row[name])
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
        y_axis = replace(rows_axis(list(options), _OPTIONS[key]), low=0.5 - len(options), high=0.5)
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


def mse_trajectories(advice: Advice) -> Figure:
    """The stock, fishing and catch under each procedure, on shared scales."""
    rows = advice.rows("trajectories")
    axes = {
        "B_Bmsy": Axis("B/Bmsy", 0, rule=1),
        "F_Fmsy": Axis("F/Fmsy", 0, rule=1),
        "catch": Axis(f"Catch ({CATCH_UNITS})", 0),
    }
    tops = {name: 1.05 * max(np.nanmax(_five(rows, name)), axes[name].rule or 0) for name in axes}
    panels = []
    for procedure in dict.fromkeys(row["procedure"] for row in rows):
        own = [row for row in rows if row["procedure"] == procedure]
        for place, (name, axis) in enumerate(axes.items()):
            marks = fan([row["year"] for row in own], _five(own, name))
            y = replace(axis, high=tops[name] or 1)
            panels.append(Panel(marks, YEARS, y, "" if place else short(procedure)))
    caption = "A row for each management procedure, pooled over the operating models."
    figure = Figure.tiled("mse_trajectories", "MSE trajectories", caption, panels)
    return figure.stamped(advice.stamp)


def trade_offs(advice: Advice) -> Figure:
    """Each procedure's mean catch against what it costs."""
    rows, limit = advice.rows("performance"), advice.found["settings"]["limit"]
    axes = {
        "p_below_limit": (100, Axis(f"Years with B/K < {limit:g} (%)")),
        "p_green": (100, Axis("Years in the green (%)")),
        "final_B_K": (1, Axis("Final B/K")),
        "aav": (100, Axis("Annual change in catch (%)")),
    }
    pooled, panels = [row for row in rows if row["run"] is None], []
    for name, (scale, axis) in axes.items():
        marks = []
        for place, row in enumerate(pooled):
            style, names = (
                look(place),
                {"label": short(row["procedure"]), "texts": [row["procedure"]]},
            )
            outline = {"edge": style["colour"], "alpha": 0.35, "size": 12}
            marks.append(dots(row["mean_catch"], scale * row[name], **style, **outline, **names))
        panels.append(Panel(marks, Axis(f"Mean catch ({CATCH_UNITS})"), axis))
    caption = (
        "Each marker is a procedure, pooled over the operating models by their weights. Procedures "
        "that perform alike lie on top of one another."
    )
    figure = Figure.tiled("trade_offs", "MSE trade-offs", caption, panels)
    return replace(figure, stamp=advice.stamp, legend_title="Procedure")
