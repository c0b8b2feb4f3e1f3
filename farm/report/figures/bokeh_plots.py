"""Figures as Bokeh's own models, for pages. This is many times as quick as going through HoloViews."""

from typing import Any

import numpy as np
from bokeh import models, plotting
from bokeh.core.properties import value

from farm.report.figures import lettering
from farm.report.figures.figure import Figure, Mark


def draw(figure: Figure) -> Any:
    """A plot, or rows of plots that each keep their own size."""
    plots = [_plot(figure, place) for place in range(len(figure.panels))]
    starts = range(0, len(plots), figure.columns)
    rows = [models.Row(children=plots[at : at + figure.columns]) for at in starts]
    return plots[0] if len(plots) == 1 else models.Column(children=rows)


def _plot(figure: Figure, place: int) -> Any:
    panel = figure.panels[place]
    (x, y), marks = panel.spans(), panel.drawn()
    plot = plotting.figure(
        frame_width=figure.size[0],
        frame_height=figure.size[1],
        x_range=x,
        y_range=y,
        x_axis_type="log" if panel.x.log else "linear",
        y_axis_type="log" if panel.y.log else "linear",
        tools="box_zoom,reset,save" if len(figure.panels) == 1 else "",
        toolbar_location="right" if len(figure.panels) == 1 else None,
        active_drag=None,
    )
    plot.center = []  # the grid lines
    for mark in marks:
        own, style = columns(mark), lettering.bokeh_style(mark)
        fields = {name: name for name in own if name != "text" or mark.kind == "words"}
        style |= {"text_baseline": "middle"} if mark.kind == "words" else {}
        plot.add_glyph(models.ColumnDataSource(own), _GLYPHS[mark.kind](**fields, **style))
    lettering.finish_bokeh(figure, place, marks, plot)
    return plot


_GLYPHS = {
    "line": models.Line,
    "band": models.Patch,
    "dots": models.Scatter,
    "boxes": models.Quad,
    "region": models.MultiPolygons,
    "words": models.Text,
}


def columns(mark: Mark) -> dict[str, Any]:
    """A mark's numbers, under the names of its glyph's properties."""
    found: dict[str, Any] = {"x": mark.x, "y": mark.y}
    if mark.kind == "region":
        xs, ys = ([[[ring[:, i] for ring in part]] for part in mark.rings] for i in (0, 1))
        found = {"xs": xs, "ys": ys}
    elif mark.kind == "boxes":
        found = {"left": mark.x, "bottom": mark.y, "right": mark.x2, "top": mark.y2}
    elif mark.kind == "band" and mark.y2 is not None:
        found = {"x": np.r_[mark.x, mark.x[::-1]], "y": np.r_[mark.y, mark.y2[::-1]]}
    return found | ({"text": list(mark.texts)} if len(mark.texts) else {})


def move(plot: Any, old: Figure, new: Figure) -> bool:
    """Make the plot of `old` show `new`, if they differ only in numbers and legend labels.

    A browser does this in a fraction of the time that a new plot takes.
    """
    if len(new.panels) > 1 or _fixed_parts(old) != _fixed_parts(new):
        return False
    for mark, renderer in zip(new.panels[0].drawn(), plot.renderers, strict=False):
        renderer.data_source.data = columns(mark)
        if mark.kind == "dots":
            renderer.glyph.update(**lettering.bokeh_style(mark))
    for drawn, (low, high) in zip((plot.x_range, plot.y_range), new.panels[0].spans(), strict=True):
        drawn.update(start=low, end=high, reset_start=low, reset_end=high)
    for item, label in zip(plot.legend[0].items if new.keys() else [], new.keys(), strict=True):
        item.label = value(label)
    return True


def _fixed_parts(figure: Figure) -> list[Any]:
    panel = figure.panels[0]
    styles = [
        (m.kind, m.colour, m.alpha, m.marker, m.dash, bool(len(m.texts))) for m in panel.drawn()
    ]
    keys = [[(m.kind, m.colour, m.marker) for m in marks] for marks in figure.keys().values()]
    axes = [(axis.label, axis.ticks, axis.log) for axis in (panel.x, panel.y)]
    texts = [figure.name, figure.caption, figure.stamp, figure.legend_title, panel.title]
    return [len(figure.panels), styles, keys, axes, texts]
