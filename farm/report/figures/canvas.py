"""Figures as HoloViews objects, styled for Bokeh and, once it is loaded, for matplotlib.

Users' text never passes through HoloViews, which reads titles as templates and labels as
identifiers. The hooks in `lettering` put it on the finished plot.
"""

from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
import pandas as pd
from hvplot import hvPlot

from farm.report.figures import lettering
from farm.report.figures.figure import Figure, Mark


def draw(figure: Figure) -> Any:
    """An Overlay for a figure of one panel, and a Layout for more."""
    drawn = overlays(figure)
    if len(drawn) == 1:
        return drawn[0]
    layout = hv.Layout(drawn).cols(figure.columns)
    layout.opts(shared_axes=False, merge_tools=False, toolbar=None, backend="bokeh")
    if "matplotlib" in hv.Store.renderers:
        layout.opts(shared_axes=False, sublabel_format="", tight=True, backend="matplotlib")
    return layout


def overlays(figure: Figure) -> list[Any]:
    """Each panel of a figure."""
    return [_overlay(figure, place) for place in range(len(figure.panels))]


def _overlay(figure: Figure, place: int) -> Any:
    panel = figure.panels[place]
    x, y = panel.spans()
    marks = panel.drawn()
    overlay = hv.Overlay([_element(mark) for mark in marks])
    shared = {
        "xlim": x,
        "ylim": y,
        "logx": panel.x.log,
        "logy": panel.y.log,
        "show_legend": False,
        "show_grid": False,
        "title": "",
    }
    width, height = figure.size
    overlay.opts(
        **shared,
        frame_width=width,
        frame_height=height,
        width=None,
        height=None,
        shared_axes=False,
        toolbar="right",
        active_tools=[],
        default_tools=["box_zoom", "reset", "save"],
        hooks=[partial(lettering.for_bokeh, figure, place, marks)],
        backend="bokeh",
    )
    if "matplotlib" in hv.Store.renderers:
        hook = partial(lettering.for_matplotlib, figure, place, marks)
        overlay.opts(**shared, aspect=width / height, hooks=[hook], backend="matplotlib")
    return overlay


def _element(mark: Mark) -> Any:
    element = _shape(mark)
    styles = {"bokeh": lettering.bokeh_style, "matplotlib": lettering.matplotlib_style}
    for backend, style in styles.items():
        if backend in hv.Store.renderers:
            element = element.opts(**style(mark), backend=backend)
    return element


def _shape(mark: Mark) -> Any:
    if mark.kind == "region":
        parts = [
            {"x": edge[:, 0], "y": edge[:, 1], "holes": [holes]} for edge, *holes in mark.rings
        ]
        return hv.Polygons(parts)
    columns = {"x": mark.x, "y": mark.y, "x2": mark.x2, "y2": mark.y2}
    table = pd.DataFrame({name: x for name, x in columns.items() if x is not None})
    tips = ["text"] if len(mark.texts) else []
    if tips:
        table["text"] = np.array(mark.texts, dtype=object)
    if mark.kind == "boxes":
        return hv.Rectangles(table, ["x", "y", "x2", "y2"], tips)
    if mark.kind == "words":
        return hv.Labels(table, ["x", "y"], tips)
    plot = hvPlot(table, hover=False, sort_date=False)
    if mark.kind == "band":
        element = plot.area("x", "y", "y2")
    else:
        element = (plot.line if mark.kind == "line" else plot.scatter)("x", "y", hover_cols=tips)
    return element.clone(id=None, link=False)  # without hvplot's own sizes and tools
