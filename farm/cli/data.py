"""The commands that prepare a user's data."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import farm
from farm.cli.options import tell


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder for the files.")],
    from_cmsy: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="CATCH ID", help="Write a grid of the stocks in CMSY's two tables."),
    ] = None,
    stan: Annotated[
        str | None,
        typer.Option(metavar="FAMILY", help="Write a family's Stan program, to edit as your own."),
    ] = None,
) -> None:
    """Write a commented grid and sample tables to start from."""
    started = farm.init(folder, from_cmsy=from_cmsy, stan=stan)
    for note in started.notes:
        tell(f"Note: {note}")
    print(started.description)
    if started.left_out:
        print(f"Left out {len(started.left_out):,}:")
        for stock, reason in started.left_out.items():
            print(f"  {stock}: {reason}")
    print(f"Next: farm plan {started.grid}")


class Distribution(StrEnum):
    """The distributions of CPUE."""

    gamma = "gamma"
    lognormal = "lognormal"


def _column(text: str) -> Any:
    return typer.Option(metavar="COLUMN", help=text)


def _columns(text: str) -> Any:
    return typer.Option(metavar="COLUMNS", help=text)


def standardize(
    logbook: Annotated[
        Path, typer.Argument(metavar="LOGBOOK", help="A table with a row for each set or day.")
    ],
    output: Annotated[Path, typer.Option(metavar="DIR", help="A folder for the results.")],
    catch: Annotated[str | None, _column("The catch. Default: found by its name.")] = None,
    effort: Annotated[str | None, _column("The effort. Default: found by its name.")] = None,
    cpue: Annotated[str | None, _column("CPUE, in place of catch and effort.")] = None,
    fixed: Annotated[list[str] | None, _columns("Fixed factors, such as area,year:area.")] = None,
    continuous: Annotated[list[str] | None, _columns("Slopes, such as depth.")] = None,
    random: Annotated[list[str] | None, _columns("Random factors, such as vessel,month.")] = None,
    area_weights: Annotated[
        str, typer.Option(metavar="SIZES", help="For a term such as year:area: north=120,south=80.")
    ] = "",
    select: Annotated[
        bool, typer.Option("--select", help="Keep only the named terms that gain 0.5% pseudo-R2.")
    ] = False,
    family: Annotated[
        Distribution, typer.Option(help="The distribution of CPUE.")
    ] = Distribution.gamma,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="'.' or ',', if the file does not show it.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="A code page, such as cp1251.")
    ] = None,
) -> None:
    """Make index and SE tables from logbook rows, with a mixed model.

    With no terms named, it selects among columns with usual names, such as vessel, month, area
    and depth.
    """
    from farm.cli import show
    from farm.report.tables.cpue import DETAILS, INDEX, PLOT, SE

    found = farm.standardize(
        logbook,
        output := output.expanduser(),
        catch=catch,
        effort=effort,
        cpue=cpue,
        fixed=fixed or (),
        continuous=continuous or (),
        random=random or (),
        area_weights=area_weights,
        select=select,
        family=family.value,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    for note in found.notes:
        tell(f"Note: {note}")
    print("\n".join(found.account), end="\n\n")
    steps, years = found.terms.values.tolist(), found.index.astype(object).values.tolist()
    shares = [
        [*row[:3], *("-" if x is None or x != x else f"{x:.1%}" for x in row[3:])] for row in steps
    ]
    show.table(list(found.terms), shares, text_columns=3)
    show.table(list(found.index), [[*row[:2], *(f"{x:.4g}" for x in row[2:])] for row in years])
    print(found.convergence)
    for warning in found.warnings:
        print(f"Warning: {warning}")
    print(f"Wrote {PLOT} and {DETAILS} in {output}, and these tables for a grid:")
    print(f'  index = "{(output / INDEX).as_posix()}"')
    print(f'  index_se = "{(output / SE).as_posix()}"')


COMMANDS = (init, standardize)
