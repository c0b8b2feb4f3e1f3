"""A figure as plain data: panels of marks. `canvas` draws it, the same way for every backend."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from farm.ensemble.quantiles import Array
from farm.errors import InputError

INK, GREY, PALE, BLUE, RUST = "#1a1a1a", "#6e6e6e", "#c9c9c9", "#0072b2", "#d55e00"
KOBE = {"green": "#6cc8a0", "yellow": "#f9e86b", "orange": "#f5a742", "red": "#d9534a"}
"""The green is bluish and the red is the darkest, for readers who confuse red and green."""

_COLOURS = (BLUE, RUST, "#009e73", "#aa4499", "#e69f00", "#332288", "#56b4e9")
_MARKERS = ("circle", "square", "triangle", "diamond", "inverted_triangle")
_DASHES = ("solid", "dashed", "dotted", "dashdot")

CATCH_UNITS = "input units"
"""A store does not know the unit of its catch. `Figure.in_units` puts one in."""


class NoFigure(InputError):
    """There is nothing to draw. The message says why."""


@dataclass(frozen=True)
class Mark:
    """Something drawn. `label` puts it in the legend, and `texts` are its words or tooltips.

    A band runs from `y` to `y2`, and a box from (`x`, `y`) to (`x2`, `y2`). A line breaks at NaN.
    A region is `rings`: for each of its parts, the outline and then any holes.
    """

    kind: Literal["line", "band", "dots", "boxes", "region", "words"]
    x: Array
    y: Array
    x2: Array | None = None
    y2: Array | None = None
    colour: str = INK
    label: str = ""
    alpha: float = 1.0
    size: float = 1.6
    dash: str = "solid"
    marker: str = "circle"
    edge: str | None = None
    hatched: bool = False
    align: str = "center"
    texts: Sequence[str] = ()
    rings: Sequence[Sequence[Array]] = ()


def _numbers(*columns: ArrayLike) -> list[Array]:
    return [np.array(x, dtype=float, ndmin=1) for x in np.broadcast_arrays(*columns)]


def _mark(kind: Any, style: dict[str, Any], **columns: ArrayLike) -> Mark:
    numbers: dict[str, Any] = dict(zip(columns, _numbers(*columns.values()), strict=True))
    return Mark(kind, **numbers, **style)


def line(x: ArrayLike, y: ArrayLike, **style: Any) -> Mark:
    """A line through points."""
    return _mark("line", style, x=x, y=y)


def strokes(x: ArrayLike, y: ArrayLike, x2: ArrayLike, y2: ArrayLike, **style: Any) -> Mark:
    """Separate straight lines, such as error bars."""
    x, y, x2, y2, gap = _numbers(x, y, x2, y2, np.nan)
    return line(np.c_[x, x2, gap].ravel(), np.c_[y, y2, gap].ravel(), **style)


def band(x: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any) -> Mark:
    """The area between two lines."""
    return _mark("band", {"colour": BLUE, "alpha": 0.2} | style, x=x, y=low, y2=high)


def dots(x: ArrayLike, y: ArrayLike, **style: Any) -> Mark:
    """Points. Their size is in pixels."""
    return _mark("dots", {"size": 6} | style, x=x, y=y)


def boxes(x: ArrayLike, y: ArrayLike, x2: ArrayLike, y2: ArrayLike, **style: Any) -> Mark:
    """Rectangles, such as bars."""
    return _mark("boxes", style, x=x, y=y, x2=x2, y2=y2)


def words(x: ArrayLike, y: ArrayLike, texts: Sequence[str], **style: Any) -> Mark:
    """Text at points. Its size is in pixels."""
    return _mark("words", {"size": 12, "texts": texts} | style, x=x, y=y)


def fan(x: ArrayLike, ends: ArrayLike, intervals: Sequence[float]) -> list[Mark]:
    """A median within its intervals, from quantiles in rising order."""
    q, widths = np.asarray(ends), sorted(set(intervals), reverse=True)
    bands = [
        band(x, q[i], q[-1 - i], alpha=0.16 + 0.14 * i, label=f"{width:g}% interval")
        for i, width in enumerate(widths)
    ]
    return [*bands, line(x, q[len(widths)], size=2, label="Median")]


def box_plot(at: float, five: ArrayLike, colour: str = BLUE) -> list[Mark]:
    """Whiskers, quartiles and a median, lying along the x axis at the height `at`."""
    q = np.asarray(five)
    return [
        strokes(q[[0, 3]], at, q[[1, 4]], at, colour=colour, size=1.2),
        boxes(q[1], at - 0.3, q[3], at + 0.3, colour=colour, alpha=0.35, edge=colour),
        strokes(q[2], at - 0.3, q[2], at + 0.3, size=2),
    ]


def look(place: int) -> dict[str, Any]:
    """The style of one of many series. Neighbours differ in more than colour."""
    return {
        "colour": _COLOURS[place % len(_COLOURS)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "dash": _DASHES[place % len(_DASHES)],
    }


def short(text: object, most: int = 34) -> str:
    """A name on one line, less its middle if it is too long for a figure."""
    whole = " ".join(str(text).split())
    return whole if len(whole) <= most else f"{whole[: most - 13]}…{whole[-12:]}"


@dataclass(frozen=True)
class Axis:
    """An axis. An end that is not given fits the marks, and `rule` is a reference line."""

    label: str = ""
    low: float | None = None
    high: float | None = None
    rule: float | None = None
    ticks: dict[float, str] | None = None
    log: bool = False
    whole: bool = False

    def span(self, columns: Sequence[Array]) -> tuple[float, float]:
        """The ends of the axis, for marks at these values."""
        given = [x for x in (self.low, self.high, self.rule) if x is not None]
        values = np.concatenate([*columns, given])
        values = values[np.isfinite(values) & ((values > 0) | (not self.log))]
        values = np.log(values) if self.log else values
        low, high = (values.min(), values.max()) if len(values) else (0, 1)
        room = (high - low) * (0.02 if self.whole else 0.05) or abs(high) * 0.1 or 1
        if self.whole:
            room = max(room, 0.5) if high > low else 1
        ends = np.exp([low - room, high + room]) if self.log else (low - room, high + room)
        return (
            float(ends[0] if self.low is None else self.low),
            float(ends[1] if self.high is None else self.high),
        )


YEARS = Axis("Year", whole=True)


def rows_axis(names: Sequence[str], label: str = "", *, named: bool = True) -> Axis:
    """An axis of names, the first on top. The name at place i lies at -i."""
    ticks = {float(-i): name if named else "" for i, name in enumerate(names)}
    return Axis(label, 0.4 - len(names), 0.6, ticks=ticks)


@dataclass(frozen=True)
class Panel:
    """One pair of axes. Later marks lie on top of earlier ones."""

    marks: Sequence[Mark]
    x: Axis
    y: Axis
    title: str = ""

    def spans(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The ends of both axes."""
        xs = [x for mark in self.marks for x in (mark.x, mark.x2) if x is not None]
        ys = [y for mark in self.marks for y in (mark.y, mark.y2) if y is not None]
        return self.x.span(xs), self.y.span(ys)

    def drawn(self) -> list[Mark]:
        """The marks that have something to show, with the reference lines under the first dots."""
        marks, (x, y) = [mark for mark in self.marks if len(mark.x)], self.spans()
        ends = [] if self.x.rule is None else [(self.x.rule, y[0], self.x.rule, y[1])]
        ends += [] if self.y.rule is None else [(x[0], self.y.rule, x[1], self.y.rule)]
        if ends:
            rules = replace(strokes(*np.transpose(ends)), colour=GREY, size=1, dash="dashed")
            above = [i for i, mark in enumerate(marks) if mark.kind in ("dots", "words")]
            marks.insert(min(above, default=len(marks)), rules)
        return marks or [strokes(x[0], y[0], x[0], y[0], alpha=0)]


@dataclass(frozen=True)
class Figure:
    """Panels in rows, with one legend. `size` is that of a panel's frame, in pixels.

    `stamp` is printed in the figure itself, so that a warning goes wherever the figure is pasted.
    """

    name: str
    title: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 1
    size: tuple[int, int] = (600, 300)
    stamp: str = ""
    legend_title: str = ""
    order: Sequence[str] = ()

    @classmethod
    def tiled(cls, name: str, title: str, caption: str, panels: Sequence[Panel]) -> Self:
        """A figure whose panels are as large as a page allows."""
        columns = cls.columns_for(len(panels))
        size = {1: (600, 290), 2: (330, 210), 3: (215, 140)}[columns]
        return cls(name, title, caption, panels, columns, size)

    @staticmethod
    def columns_for(panels: int) -> int:
        """How many panels stand side by side."""
        return 1 if panels == 1 else 2 if panels in (2, 4) else 3

    def stamped(self, stamp: str) -> Self:
        """The same figure under a stamp."""
        return replace(self, stamp=stamp)

    def in_units(self, units: str | None) -> Self:
        """The same figure with the unit of catch and biomass named, if it is known."""

        def named(label: str) -> str:
            return label.replace(f"({CATCH_UNITS})", f"({units or CATCH_UNITS})")

        panels = [
            replace(
                p, x=replace(p.x, label=named(p.x.label)), y=replace(p.y, label=named(p.y.label))
            )
            for p in self.panels
        ]
        return replace(self, panels=panels, legend_title=named(self.legend_title))

    def keys(self) -> dict[str, list[Mark]]:
        """The legend: each label, with the marks that show it."""
        found: dict[str, dict[str, Mark]] = {label: {} for label in self.order}
        for panel in self.panels:
            for mark in panel.marks:
                if mark.label:
                    found.setdefault(mark.label, {}).setdefault(mark.kind, mark)
        return {label: list(marks.values()) for label, marks in found.items() if marks}

    def wrapped(self, text: str) -> str:
        """Text in lines that fit above a panel."""
        return "\n".join(textwrap.fill(part, self.size[0] // 7) for part in text.split("\n"))
