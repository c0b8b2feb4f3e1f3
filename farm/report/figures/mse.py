"""Figures of a management strategy evaluation."""

from dataclasses import replace

import numpy as np

from farm.advice.rules import HockeyStickShape
from farm.report import words as say
from farm.report.figures.advice import Advice
from farm.report.figures.figure import (
    CATCH_UNITS,
    YEARS,
    Axis,
    Figure,
    Mark,
    NoFigure,
    Panel,
    box_plot,
    dots,
    fan,
    line,
    look,
    rows_axis,
    short,
    strokes,
)
from farm.report.figures.pool import Pool
from farm.report.figures.status import ratio_axes


def _measures(advice: Advice) -> dict[str, tuple[int, str]]:
    """Each measure's scale and label."""
    return {
        "mean_catch": (1, f"Mean catch ({CATCH_UNITS})"),
        "p_below_limit": (100, f"Years below {say.limit(advice.found['settings'], 'B_K')} (%)"),
        "p_green": (100, "Years in the green (%)"),
        "final_B_K": (1, "Final B/K"),
        "aav": (100, "Annual change in catch (%)"),
    }


def trajectories(advice: Advice, past: Pool) -> Figure:
    """The stock, fishing and catch under each procedure, joined to their history."""
    rows, definition = advice.rows("trajectories"), advice.ensemble.definition
    stock = "B_K" if advice.found["settings"].get("limit_on", "B_K") == "B_K" else "B_Bmsy"
    axes = {name: ratio_axes(definition)[name] for name in (stock, "F_Fmsy")}
    axes[stock] = replace(axes[stock], rule=advice.found["settings"]["limit"])
    history = {name: past.bands(name) for name in axes}
    caught = sum(
        w * past.snapshot.stock(run).catch[past.columns(run)] for run, w in past.weights.items()
    )
    history["catch"] = np.tile(caught, (len(definition.points), 1))
    axes["catch"], panels = Axis(f"Catch ({CATCH_UNITS})", 0), []
    now = replace(YEARS, rule=past.year + 0.5)
    for procedure in dict.fromkeys(row["procedure"] for row in rows):
        own = [row for row in rows if row["procedure"] == procedure]
        years = [*past.years, *(row["year"] for row in own)]
        for place, (name, axis) in enumerate(axes.items()):
            top = 1.05 * max(advice.ends(rows, name).max(), history[name].max(), axis.rule or 0)
            marks = fan(
                years, np.hstack([history[name], advice.ends(own, name)]), definition.intervals
            )
            panels.append(
                Panel(marks, now, replace(axis, high=top or 1), "" if place else short(procedure))
            )
    caption = (
        "A row for each management procedure, pooled over the operating models. The assessed years "
        "lie left of the upright line, and the level line on biomass is the limit."
    )
    return Figure.tiled("mse_trajectories", "MSE trajectories", caption, panels).stamped(
        advice.stamp
    )


def box_plots(advice: Advice) -> Figure:
    """How each measure varies over the replicates, by procedure."""
    rows, panels = advice.rows("spreads"), list[Panel]()
    points, definition = list(advice.ensemble.definition.points), advice.ensemble.definition
    for name, (scale, label) in _measures(advice).items():
        fives = [
            [scale * row[name][at] for at in (points[0], "25", "50", "75", points[-1])]
            for row in rows
        ]
        marks = [x for i, five in enumerate(fives) for x in box_plot(-i, five, look(i)["colour"])]
        names = rows_axis([short(row["procedure"], 22) for row in rows], named=len(panels) % 3 == 0)
        panels.append(Panel(marks, Axis(label), names))
    caption = (
        f"Medians, quartiles and {max(definition.intervals):g}% intervals, over the replicates."
    )
    figure = Figure.tiled("mse_box_plots", "MSE performance", caption, panels).stamped(advice.stamp)
    return replace(figure, size=(figure.size[0], max(20 * len(rows), 70)))


def trade_offs(advice: Advice) -> Figure:
    """Each procedure's mean catch against what it costs."""
    pooled = [row for row in advice.rows("performance") if row["run"] is None]
    (_, catch), *others = _measures(advice).values()
    points, panels = list(advice.ensemble.definition.points), []
    inner = points[len(points) // 2 - 1], points[len(points) // 2 + 1]
    for name, (scale, label) in zip(list(_measures(advice))[1:], others, strict=True):
        marks: list[Mark] = []
        for place, (row, spread) in enumerate(zip(pooled, advice.rows("spreads"), strict=True)):
            style, x, y = look(place), row["mean_catch"], scale * row[name]
            (left, right), (low, high) = (
                [spread[key][at] for at in inner] for key in ("mean_catch", name)
            )
            ends = [left, x], [y, scale * low], [right, x], [y, scale * high]
            marks.insert(0, strokes(*ends, colour=style["colour"], size=1, alpha=0.6))
            named = {"label": short(row["procedure"]), "texts": [row["procedure"]]}
            marks.append(dots(x, y, **style, **named, edge=style["colour"], alpha=0.6, size=11))
        panels.append(Panel(marks, Axis(catch), Axis(label)))
    caption = (
        "Each marker is a procedure, pooled over the operating models by their weights. The bars hold "
        f"{min(advice.ensemble.definition.intervals):g}% of the replicates."
    )
    figure = Figure.tiled("trade_offs", "MSE trade-offs", caption, panels)
    return replace(figure, stamp=advice.stamp, legend_title="Procedure")


def rules(advice: Advice) -> Figure:
    """The harvest control rules themselves."""
    sticks, indexed = list[Mark](), list[Mark]()
    for place, (name, one) in enumerate(advice.found["settings"]["procedures"].items()):
        style = look(place) | {"label": short(name), "size": 2}
        if one["rule"] == "hockey_stick":
            shape = HockeyStickShape.read({key: one[key] for key in HockeyStickShape.model_fields})
            B_K = np.array([0, shape.limit, max(shape.target, shape.limit + 1e-9), 1])
            sticks.append(line(B_K, shape.F_Fmsy(B_K), **style))
        elif one["rule"] == "index":
            index, most = np.linspace(0, 2, 81), one["max_change"]
            change = one["gain"] * (index / one["target"] - 1)
            change = change if most is None else change.clip(-most, most)
            indexed.append(line(index, np.maximum(1 + change, 0), **style))
    panels = [Panel(sticks, Axis("Estimated B/K", 0, 1), Axis("F/Fmsy", rule=1))] * bool(sticks)
    ratio = Axis("TAC over the last TAC", rule=1)
    panels += [Panel(indexed, Axis("Index over that at the end of the data", 0, 2), ratio)] * bool(
        indexed
    )
    if not panels:
        raise NoFigure("Constant catches and your own rules have no curve to draw.")
    caption = "What each rule asks for. A limit on the change in the TAC may hold it back."
    return replace(
        Figure.tiled("rules", "Harvest control rules", caption, panels),
        stamp=advice.stamp,
        legend_title="Procedure",
    )
