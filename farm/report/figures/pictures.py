"""Figures as PNG and SVG files, drawn by matplotlib with no browser."""

import io
import math
import re
import warnings
from pathlib import Path
from typing import Any

import holoviews as hv
import holoviews.plotting.mpl
import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Sheet

from farm.report.figures import canvas, lettering
from farm.report.figures.figure import Figure
from farm.report.files import output

DPI = 300
_PIXELS_AN_INCH = 96
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "kobe-farm", "hatch.linewidth": 0.6}


def file_name(*parts: object) -> str:
    """Words as a name that is safe on every system, whatever they hold."""
    return "-".join(filter(None, (re.sub(r"\W+", "_", str(p)).strip("_")[:40] for p in parts)))


def sheet(figure: Figure) -> Any:
    """A figure as matplotlib's, with room for all its text."""
    columns = min(figure.columns, len(figure.panels))
    rows = math.ceil(len(figure.panels) / columns)
    drawn = Sheet(dpi=_PIXELS_AN_INCH)
    FigureCanvasAgg(drawn)
    renderer = hv.Store.renderers["matplotlib"]
    cells = drawn.add_gridspec(rows, columns)
    for place, overlay in enumerate(canvas.overlays(figure)):
        renderer.get_plot(overlay, fig=drawn, axis=drawn.add_subplot(cells[place]))
    _arrange(drawn, figure, columns)
    return drawn


def _arrange(drawn: Any, figure: Figure, columns: int) -> None:
    """Give each frame its exact size, and each row and column the margins that its text needs."""
    (width, height), rows = figure.size, math.ceil(len(drawn.axes) / columns)
    drawn.set_size_inches(width / drawn.dpi, height / drawn.dpi)
    left, right, top, bottom = [0.0] * columns, [0.0] * columns, [0.0] * rows, [0.0] * rows
    for place, axes in enumerate(drawn.axes):
        row, column = divmod(place, columns)
        axes.set_position((0, 0, 1, 1))
        box = axes.get_tightbbox()
        left[column], right[column] = max(left[column], -box.x0), max(right[column], box.x1 - width)
        bottom[row], top[row] = max(bottom[row], -box.y0), max(top[row], box.y1 - height)
    gap, stamp = 10, (5 + 13 * len(lettering.stamp_lines(figure).splitlines())) * bool(figure.stamp)
    across = [a + width + b + gap for a, b in zip(left, right, strict=True)]
    down = [a + height + b + gap for a, b in zip(top, bottom, strict=True)]
    wide, tall = sum(across) + gap, sum(down) + gap + stamp
    drawn.set_size_inches(wide / drawn.dpi, tall / drawn.dpi)
    for place, axes in enumerate(drawn.axes):
        row, column = divmod(place, columns)
        x, y = gap + sum(across[:column]) + left[column], gap + sum(down[row + 1 :]) + bottom[row]
        axes.set_position((x / wide, y / tall, width / wide, height / tall))
    for text in drawn.texts:
        text.set_position((gap / wide, 1 - 6 / tall))


def png(figure: Figure, dpi: int) -> tuple[io.BytesIO, float]:
    """A picture of a figure, and its width in inches."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("once", "Glyph .* missing from font")
        drawn, picture = sheet(figure), io.BytesIO()
        drawn.savefig(picture, format="png", dpi=dpi, facecolor="white")
    return picture, float(drawn.get_figwidth())


def save(figure: Figure, stem: Path) -> None:
    """Write STEM.png and STEM.svg."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("once", "Glyph .* missing from font")
        drawn = sheet(figure)
        for kind, metadata in (("png", None), ("svg", {"Date": None})):
            with output(stem.with_name(f"{stem.name}.{kind}")) as path:
                drawn.savefig(path, format=kind, dpi=DPI, metadata=metadata, facecolor="white")
