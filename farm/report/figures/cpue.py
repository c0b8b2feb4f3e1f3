"""The plot of nominal against standardised CPUE."""

from pathlib import Path
from typing import Any

import holoviews as hv
import holoviews.plotting.mpl
import pandas as pd
from hvplot import hvPlot
from matplotlib.ticker import MaxNLocator

from farm.cpue.standardize import Standardized

_BLUE, _GREY = "#0072b2", "#6e6e6e"


def figure(result: Standardized) -> Any:
    """The index with its 95% interval, over the nominal CPUE. Lines break at a year without rows."""
    lower, upper = result.interval
    columns = {"nominal": result.nominal, "index": result.index, "lower": lower, "upper": upper}
    frame = pd.DataFrame(columns, index=result.years).rename(columns={"index": "standardised"})
    frame = frame.reindex(range(result.years[0], result.years[-1] + 1)).reset_index(names="year")
    plot, shown = hvPlot(frame), []
    bars = hv.Segments(frame.dropna(), ["year", "lower", "year", "upper"], [], label="95% interval")
    styles = (("nominal", _GREY, "dashed", "s"), ("standardised", _BLUE, "solid", "o"))
    for name, colour, dash, marker in styles:
        line = plot.line("year", name, label=name.capitalize()).opts.clear()
        look = {"color": colour, "linestyle": dash, "marker": marker, "ms": 4, "linewidth": 1.4}
        shown.append(line.opts(**look, backend="matplotlib"))
    unit = result.plan.logbook.response.replace("$", r"\$")
    return hv.Overlay([*shown, bars.opts(color=_BLUE, linewidth=1, backend="matplotlib")]).opts(
        title="Nominal and standardised CPUE, with 95% intervals",
        xlabel="Year",
        ylabel=f"CPUE ({unit})",
        xlim=(result.years[0] - 0.5, result.years[-1] + 0.5),
        ylim=(0, 1.15 * max(upper.max(), result.nominal.max())),
        aspect=1.7,
        fig_inches=7,
        hooks=[_whole_years],
        backend="matplotlib",
    )


def save(result: Standardized, path: Path) -> None:
    """Write the plot as a PNG file. It needs no browser."""
    hv.save(figure(result), path, fmt="png", backend="matplotlib", dpi=200)


def _whole_years(plot: Any, _: Any) -> None:
    axis = plot.handles["axis"].xaxis
    axis.set_major_locator(MaxNLocator(integer=True))
    axis.set_major_formatter("{x:.0f}")
