"""The explorer's panes of text and of figures."""

from collections.abc import Iterable
from typing import Any

import panel as pn

from farm.report.documents import markup
from farm.report.figures import bokeh_plots
from farm.report.figures.contents import Maker, gather
from farm.report.figures.figure import Figure, short

ALL = "All figures"
_WRAP = ".bk-input-group { flex-wrap: wrap; gap: 2px 10px; }"


def html(text: str = "", **options: Any) -> Any:
    """Markup that is already escaped."""
    style = (markup.TEMPLATES / "style.css").read_text("utf-8")
    return pn.pane.HTML(
        text, stylesheets=[style], disable_math=True, sizing_mode="stretch_width", **options
    )


def figure(shown: Figure) -> list[Any]:
    """A figure and its caption."""
    return [pn.pane.Bokeh(bokeh_plots.draw(shown)), html(markup.part("caption", shown))]


def figures(makers: Iterable[Maker]) -> list[Any]:
    """Every figure, and why any are missing."""
    found = gather(makers)
    return [
        *(pane for one in found.shown for pane in figure(one)),
        html(markup.part("reasons", found.reasons)),
    ]


class Picker:
    """One figure at a time, since each takes a browser a moment. The choice outlasts a filter."""

    def __init__(self) -> None:
        self._title: str | None = None

    def panes(self, makers: Iterable[Maker]) -> list[Any]:
        """Buttons for the figures, over the one that is chosen."""
        found, page = gather(makers), pn.Column(sizing_mode="stretch_width")
        titles = {short(one.title, 40): one for one in found.shown}

        def show(title: str) -> None:
            self._title = title
            chosen = found.shown if title == ALL else [titles[title]]
            page[:] = [pane for one in chosen for pane in figure(one)]

        reasons = html(markup.part("reasons", found.reasons))
        if not titles:
            return [reasons]
        options = [*titles, ALL]
        show(self._title if self._title and self._title in options else options[0])
        buttons = pn.widgets.RadioBoxGroup(
            options=options,
            value=self._title,
            inline=True,
            stylesheets=[_WRAP],
            sizing_mode="stretch_width",
        )
        buttons.param.watch(lambda event: show(event.new), "value")
        return [buttons, page, reasons]
