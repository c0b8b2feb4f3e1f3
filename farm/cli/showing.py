"""The commands that show and export results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from farm.cli import options
from farm.cli.options import tell
from farm.cli.running import finish

if TYPE_CHECKING:
    from farm.results import Results


@options.pooling
def report(
    results: "Results",
    output: Annotated[
        Path, typer.Option(metavar="FILE", help="The file to write: .html, or .docx for Word.")
    ],
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each figure there as PNG and SVG.")
    ] = None,
    run: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Show this run in detail: its levels, as in 'shape=fox, r=low', or its id. "
            "Repeat it for more. Default: the run with the most "
            "weight in each model family.",
        ),
    ] = None,
    colours: Annotated[int, typer.Option(metavar="N", help="Kobe colours: 4 or 3.")] = 4,
    units: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The unit of the catch, such as t.")
    ] = None,
) -> None:
    """Write a report: one HTML file that works offline, or a Word document."""
    path = results.report(output, figures=figures, runs=run or (), colours=colours, units=units)
    tell(f"The report is in {path}.")
    if figures:
        tell(f"Its figures are in {figures}, as PNG and SVG.")
    for warning in (summary := results.summary())["warnings"]:
        tell(f"Warning: {warning}")
    finish(summary)


@options.pooling
def explore(
    results: "Results",
    port: Annotated[
        int,
        typer.Option(metavar="N", help="The port. Default: any that is free.", show_default=False),
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open it in the web browser.")] = True,
) -> None:
    """Explore the results in a browser, also while the grid is running."""
    results.explore(port, browser=browser)


@options.pooling
def export(
    results: "Results",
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
            help="runs (the default for .csv), kobe, status, quantities, trajectories, levels, "
            "run_quantities, run_trajectories, diagnostics, projection, catch_target, risk, "
            "rebuilding, mse, mse_trajectories, about, "
            "or draws (for FLR's kobe package).",
        ),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="The iterations in the table of draws.")
    ] = None,
) -> None:
    """Export tables as CSV or Excel, or the posterior as NetCDF."""
    tell(f"Wrote {results.export(output, tables=table or (), draws=draws)}.")
    tell((summary := results.summary())["status_text"])
    finish(summary)


COMMANDS = (report, explore, export)
