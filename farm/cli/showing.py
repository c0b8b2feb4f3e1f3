"""The commands that show and export results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from farm.cli import options
from farm.cli.options import tell
from farm.cli.running import finish

if TYPE_CHECKING:
    from farm.results import Results


def report(
    store: options.StoreFolder,
    output: Annotated[Path, typer.Option(metavar="FILE.html", help="The file to write.")],
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each figure there as PNG and SVG.")
    ] = None,
    run: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID",
            help="Show this run in detail. Repeat it for more. Default: the run with the most "
            "weight in each model family.",
        ),
    ] = None,
    colours: Annotated[int, typer.Option(metavar="N", help="Kobe colours: 4 or 3.")] = 4,
    units: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The unit of the catch, such as t.")
    ] = None,
    weights: options.Weights = None,
    filters: options.Filters = None,
    only: options.Only = None,
) -> None:
    """Write a report: one HTML file that works offline."""
    results = options.chosen(store, weights, filters, only)
    path = results.report(output, figures=figures, runs=run or (), colours=colours, units=units)
    tell(f"The report is in {path}.")
    if figures:
        tell(f"Its figures are in {figures}, as PNG and SVG.")
    _close(results)


def _close(results: "Results") -> None:
    for warning in (summary := results.summary())["warnings"]:
        tell(f"Warning: {warning}")
    finish(summary)


def explore(
    store: options.StoreFolder,
    port: Annotated[
        int,
        typer.Option(metavar="N", help="The port. Default: any that is free.", show_default=False),
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open it in the web browser.")] = True,
    weights: options.Weights = None,
    filters: options.Filters = None,
    only: options.Only = None,
) -> None:
    """Explore the results in a browser, also while the grid is running."""
    options.chosen(store, weights, filters, only).explore(port, browser=browser)


def export(
    store: options.StoreFolder,
    output: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help=".xlsx for every table, .csv for one, or .nc for the posterior."
        ),
    ],
    table: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="runs (the default for .csv), kobe, quantities, trajectories, levels, "
            "run_quantities, diagnostics, projection, catch_target, mse, mse_trajectories, about, "
            "or draws (for FLR's kobe package).",
        ),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="The iterations in the table of draws.")
    ] = None,
    weights: options.Weights = None,
    filters: options.Filters = None,
    only: options.Only = None,
) -> None:
    """Export tables as CSV or Excel, or the posterior as NetCDF."""
    results = options.chosen(store, weights, filters, only)
    tell(f"Wrote {results.export(output, tables=table or (), draws=draws)}.")
    _close(results)


COMMANDS = (report, explore, export)
