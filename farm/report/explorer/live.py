"""Moving a drawn plot to new numbers, which is ten times as quick as drawing it again."""

from typing import Any

from bokeh.core.properties import value

from farm.report.figures import canvas, lettering
from farm.report.figures.figure import Figure, Mark


def move(plot: Any, old: Figure, new: Figure) -> bool:
    """Make Bokeh's plot of `old` show `new`, if they differ only in numbers and legend labels."""
    marks = canvas.marks_of(new.panels[0])
    if len(new.panels) > 1 or _frame(old) != _frame(new) or any(m.kind == "band" for m in marks):
        return False
    for mark, renderer in zip(marks, plot.renderers, strict=False):  # the legend's copies follow
        renderer.data_source.data = _columns(mark, renderer.glyph)
        if mark.kind == "dots":
            renderer.glyph.update(**lettering.bokeh_style(mark))
    for drawn, (low, high) in zip((plot.x_range, plot.y_range), new.panels[0].spans(), strict=True):
        drawn.update(start=low, end=high, reset_start=low, reset_end=high)
    for item, label in zip(plot.legend[0].items if new.keys() else [], new.keys(), strict=True):
        item.label = value(label)
    return True


def _frame(figure: Figure) -> list[Any]:
    """All that `move` leaves as it is."""
    panel = figure.panels[0]
    styles = [
        (m.kind, m.colour, m.alpha, m.marker, m.dash, bool(len(m.texts)))
        for m in canvas.marks_of(panel)
    ]
    keys = [[(m.kind, m.colour, m.marker) for m in marks] for marks in figure.keys().values()]
    axes = [(axis.label, axis.ticks, axis.log) for axis in (panel.x, panel.y)]
    texts = [figure.name, figure.caption, figure.stamp, figure.legend_title, panel.title]
    return [len(figure.panels), styles, keys, axes, texts]


def _columns(mark: Mark, glyph: Any) -> dict[str, Any]:
    """A mark's numbers, under the names that its glyph reads."""
    found: dict[str, Any]
    if mark.kind == "region":
        xs, ys = ([[[r[:, i] for r in part]] for part in mark.rings] for i in (0, 1))
        found = {"xs": xs, "ys": ys}
    elif mark.kind == "boxes":
        found = {"left": mark.x, "bottom": mark.y, "right": mark.x2, "top": mark.y2}
    else:
        found = {"x": mark.x, "y": mark.y}
    names = {key: getattr(glyph, key) for key in found}
    columns = {getattr(name, "field", name): found[key] for key, name in names.items()}
    return columns | ({"text": list(mark.texts)} if len(mark.texts) else {})
