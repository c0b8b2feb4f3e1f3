"""What each backend does its own way: styles, titles, ticks, legends and tooltips.

Both read some text as mathematics, and Bokeh then fetches a script to set it. Every word of a
figure is made literal here.
"""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from bokeh import models
from bokeh.core.properties import value

from farm.report.figures.figure import INK, RUST, Axis, Figure, Mark

POINTS = 0.75
"""Points in a pixel."""

_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "diamond": "D", "inverted_triangle": "v"}
_GROWTH = {"square": 0.9, "triangle": 1.2, "diamond": 1.35, "inverted_triangle": 1.2}


def no_tex(text: str) -> str:
    """Text that Bokeh shows as it is: an invisible joiner splits each delimiter of mathematics."""
    return re.sub(r"\$(?=\$)|\\(?=[\[(])", lambda found: found[0] + "\u2060", text)


def no_mathtext(text: str) -> str:
    """Text that matplotlib shows as it is."""
    return text.replace("$", r"\$")


def bokeh_style(mark: Mark) -> dict[str, Any]:
    """A mark's options for Bokeh."""
    if mark.kind == "line":
        stroke = {"line_width": mark.size, "line_dash": mark.dash}
        return {"line_color": mark.colour, "line_alpha": mark.alpha, **stroke}
    if mark.kind == "words":
        font = {"text_font_size": f"{mark.size}px", "text_align": mark.align}
        return {"text_color": mark.colour, **font}
    style = {"fill_color": mark.colour, "fill_alpha": mark.alpha, "line_color": mark.edge}
    if mark.kind == "dots":
        style |= {"size": mark.size * _GROWTH.get(mark.marker, 1), "marker": mark.marker}
    return style | {"line_width": 0.8}


def matplotlib_style(mark: Mark) -> dict[str, Any]:
    """A mark's options for matplotlib."""
    from matplotlib.colors import to_hex, to_rgba

    size = mark.size * POINTS
    if mark.kind == "line":
        return {
            "color": mark.colour,
            "alpha": mark.alpha,
            "linewidth": size,
            "linestyle": mark.dash,
        }
    if mark.kind == "words":
        return {"color": mark.colour, "size": size, "horizontalalignment": mark.align}
    fill = to_hex(to_rgba(mark.colour, mark.alpha), keep_alpha=True)
    edge = mark.edge or "none"
    if mark.kind == "dots":
        shape = {"s": size**2, "marker": _MARKERS[mark.marker]}
        return {"color": fill, "edgecolors": edge, "linewidth": 0.6, **shape}
    outline = {"edgecolor": edge, "linewidth": 0.6 * bool(mark.edge)}
    return {"facecolor": mark.colour, "alpha": mark.alpha, **outline}


def _ticks(axis: Axis, span: tuple[float, float]) -> dict[float, str] | None:
    """An axis's own ticks. Neither backend labels a short log axis well."""
    if not axis.log:
        return axis.ticks
    powers = range(math.floor(math.log10(span[0])), math.ceil(math.log10(span[1])) + 1)
    for steps in ((1,), (1, 2, 5), (1, 1.5, 2, 3, 5, 7), [x / 2 for x in range(2, 20)]):
        found = [x for p in powers for s in steps if span[0] <= (x := s * 10.0**p) <= span[1]]
        if len(found) >= 4:
            break
    return {x: f"{x:,.10g}" for x in found[:: -(-len(found) // 6) or 1] or span}


def _tick_count(axis: Axis, span: tuple[float, float], length: int, across: bool) -> int:
    """As many ticks as leave room for their labels, which side by side need their width."""
    letters = (
        4
        if axis.whole
        else max(len(f"{max(map(abs, span)):,.0f}"), 2 - math.floor(math.log10(span[1] - span[0])))
    )
    return max(min(max(length // 60, 4), 7, length // (13 * letters) if across else 7), 2)


def _has_legend(figure: Figure, place: int) -> bool:
    return place == min(figure.columns, len(figure.panels)) - 1 and bool(figure.keys())


def for_bokeh(figure: Figure, place: int, marks: Sequence[Mark], plot: Any, _: Any) -> None:
    """HoloViews' hook for a panel that Bokeh has drawn."""
    if "lettered" not in plot.state.tags:
        plot.state.tags = [*plot.state.tags, "lettered"]
        finish_bokeh(figure, place, marks, plot.state)


def finish_bokeh(figure: Figure, place: int, marks: Sequence[Mark], state: Any) -> None:
    """Letter a panel's plot, which has a renderer for each mark."""
    panel = figure.panels[place]
    state.toolbar.update(logo=None, autohide=True)
    state.output_backend = "canvas"  # WebGL is slower for so few points, and not always there
    state.update(min_border_right=18, sizing_mode=None, outline_line_color=INK, toolbar_inner=True)
    # Bokeh's own alignment of frames of a fixed size cuts off their last years.
    state.update(frame_align=False, min_border_left=_left_margin(figure, place), min_border_top=8)
    _bokeh_titles(figure, place, state)
    sides = (state.xaxis[0], state.yaxis[0]), (panel.x, panel.y), panel.spans(), figure.size
    for drawn, axis, span, length in zip(*sides, strict=True):
        drawn.update(
            axis_label=no_tex(axis.label),
            axis_label_text_font_style="normal",
            axis_label_text_font_size="12px",
            axis_label_text_color=INK,
            major_label_text_color=INK,
            minor_tick_line_color=None,
            major_tick_in=0,
            major_tick_out=4,
        )
        if (ticks := _ticks(axis, span)) is not None:
            drawn.ticker = models.FixedTicker(ticks=list(ticks))
            drawn.major_label_overrides = {at: no_tex(text) for at, text in ticks.items()}
            continue
        count = _tick_count(axis, span, length, drawn is state.xaxis[0])
        drawn.ticker = models.BasicTicker(desired_num_ticks=count, min_interval=int(axis.whole))
        if axis.whole or span[1] >= 1000:
            drawn.formatter = models.NumeralTickFormatter(format="0" if axis.whole else "0,0.[00]")
    tipped = []
    for mark, renderer in zip(marks, state.renderers, strict=True):
        if mark.hatched:
            renderer.glyph.update(**_HATCH)
        if len(mark.texts) and mark.kind != "words":
            renderer.data_source.data["text"] = list(mark.texts)
            tipped.append(renderer)
    if tipped:
        state.add_tools(models.HoverTool(renderers=tipped, tooltips=[("", "@text")], visible=False))
    if _has_legend(figure, place):
        state.add_layout(_bokeh_legend(figure, state), "right")


def _left_margin(figure: Figure, place: int) -> int:
    """About the room that the y axes of a panel's column need."""
    needs = []
    for panel in figure.panels[place % figure.columns :: figure.columns]:
        low, high = span = panel.spans()[1]
        decimals = max(math.ceil(-math.log10((high - low) / 5)), 0)
        ticks = _ticks(panel.y, span) or {x: f"{x:,.{decimals}f}" for x in span}
        needs.append(7 * max(map(len, ticks.values())) + (34 if panel.y.label else 12))
    return max(needs)


def _bokeh_titles(figure: Figure, place: int, state: Any) -> None:
    """A panel's title, under the stamp. Blank lines keep the frames of a row level."""
    start = place - place % figure.columns
    titles = [panel.title for panel in figure.panels[start : start + figure.columns]]
    stamps = [figure.stamp * (start == 0), *[""] * (len(titles) - 1)]
    bold = {"text_font_size": "12px", "text_color": INK}
    plain = {"text_font_size": "11px", "text_font_style": "normal", "text_color": RUST}
    state.title = None
    for texts, font in ((titles, bold), (stamps, plain)):
        lines = [figure.wrapped(text).splitlines() for text in texts]
        if most := max(map(len, lines)):
            own = lines[place - start]
            text = "\n".join([" "] * (most - len(own)) + own)
            state.add_layout(models.Title(text=no_tex(text), **font), "above")


_HATCH = {"hatch_pattern": "/", "hatch_color": "white", "hatch_scale": 7, "hatch_weight": 0.8}


def _bokeh_legend(figure: Figure, state: Any) -> Any:
    """A legend for the marks of every panel, each shown by a copy that lies nowhere."""
    nowhere, items = [math.nan], []
    for label, marks in figure.keys().items():
        copies = []
        for mark in marks:
            style = bokeh_style(mark) | (_HATCH if mark.hatched else {})
            if mark.kind == "line":
                copies.append(state.line(nowhere, nowhere, **style))
            elif mark.kind == "dots":
                copies.append(state.scatter(nowhere, nowhere, **style))
            else:
                copies.append(state.quad(nowhere, nowhere, nowhere, nowhere, **style))
        items.append(models.LegendItem(label=value(label), renderers=copies))
    return models.Legend(
        items=items,
        title=no_tex(figure.legend_title) or None,
        title_text_font_style="bold",
        title_text_font_size="11px",
        location="top_left",
        ncols=math.ceil(len(items) / max(figure.size[1] // 17, 1)),
        border_line_color=None,
        label_text_font_size="11px",
        label_text_color=INK,
        label_height=15,
        glyph_height=15,
        glyph_width=24,
        spacing=1,
        padding=2,
        margin=10,
    )


def for_matplotlib(figure: Figure, place: int, marks: Sequence[Mark], plot: Any, _: Any) -> None:
    """Finish a panel that matplotlib has drawn."""
    from matplotlib import ticker

    axes, panel = plot.handles["axis"], figure.panels[place]
    axes.set_aspect("auto")
    axes.set_box_aspect(figure.size[1] / figure.size[0])
    axes.set_title(no_mathtext(figure.wrapped(panel.title)), loc="left", size=8.5, weight="bold")
    axes.tick_params(labelsize=8, length=3)
    axes.spines[:].set(visible=True, linewidth=0.7, zorder=1000)
    if figure.stamp and place == 0:
        axes.figure.suptitle(
            no_mathtext(stamp_lines(figure)), x=0.01, ha="left", size=8, color=RUST
        )
    sides = (axes.xaxis, axes.yaxis), (panel.x, panel.y), panel.spans(), figure.size
    for drawn, axis, span, length in zip(*sides, strict=True):
        drawn.set_label_text(no_mathtext(axis.label), size=9)
        drawn.set_minor_locator(ticker.NullLocator())
        if (ticks := _ticks(axis, span)) is not None:
            drawn.set_ticks(list(ticks), [no_mathtext(text) for text in ticks.values()])
            continue
        count = _tick_count(axis, span, length, drawn is axes.xaxis) + 1
        drawn.set_major_locator(ticker.MaxNLocator(count, integer=axis.whole, steps=[1, 2, 5, 10]))
        drawn.set_major_formatter("{x:.0f}" if axis.whole else "{x:,.10g}")
    axes.set(xlim=panel.spans()[0], ylim=panel.spans()[1])
    for text in axes.texts:
        text.set_parse_math(False)
    for mark, part in zip(marks, plot.subplots.values(), strict=True):
        if mark.kind in ("band", "region"):  # HoloViews' own colour cycle overrides their fill
            part.handles["artist"].set(**matplotlib_style(mark))
        if mark.hatched:
            part.handles["artist"].set(hatch="////", edgecolor="white", linewidth=0)
    if _has_legend(figure, place):
        keys = figure.keys()
        axes.legend(
            [tuple(map(_matplotlib_key, marks)) for marks in keys.values()],
            [no_mathtext(label) for label in keys],
            title=no_mathtext(figure.legend_title) or None,
            title_fontproperties={"size": 8, "weight": "bold"},
            alignment="left",
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            borderaxespad=0,
            ncols=math.ceil(len(keys) / max(figure.size[1] // 17, 1)),
            labelspacing=0.4,
            fontsize=8,
            frameon=False,
        )


def stamp_lines(figure: Figure) -> str:
    """A stamp in lines as wide as the figure."""
    return textwrap.fill(
        figure.stamp, figure.size[0] * min(figure.columns, len(figure.panels)) // 5
    )


def _matplotlib_key(mark: Mark) -> Any:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    style = matplotlib_style(mark)
    if mark.kind == "line":
        return Line2D([], [], **style)
    if mark.kind == "dots":
        look = {"mfc": style["color"], "mec": style["edgecolors"], "mew": 0.6}
        return Line2D([], [], ls="", marker=style["marker"], ms=mark.size * POINTS, **look)
    if mark.hatched:
        style.update(hatch="////", edgecolor="white")
    return Patch(**style)
