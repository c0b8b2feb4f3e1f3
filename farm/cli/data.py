"""The commands that prepare a user's data."""

import shutil
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farm.cli.options import tell
from farm.errors import InputError

if TYPE_CHECKING:
    from farm.cpue.logbook import Kind


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder for the files.")],
    from_cmsy: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="CATCH ID", help="Write a grid of the stocks in CMSY's two tables."),
    ] = None,
) -> None:
    """Write a commented grid and sample tables to start from."""
    from farm.resources import shipped

    if from_cmsy:
        _init_from_cmsy(folder, *from_cmsy)
        return
    files = sorted((shipped("grids") / "starter").iterdir())
    _check_free(folder, [file.name for file in files])
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)
    print(f"Wrote {', '.join(file.name for file in files)} in {folder}. The data are simulated.")
    print(f"Put your own in their place, and then: farm plan {folder / 'grid.toml'}")


def _check_free(folder: Path, names: list[str]) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    if present := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{folder} already holds {', '.join(present)}. Name another folder.")


def _init_from_cmsy(folder: Path, catch: Path, priors: Path) -> None:
    from farm.grid.from_cmsy import convert

    _check_free(folder, ["grid.toml"])
    converted, path = convert(catch, priors, folder), folder / "grid.toml"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(converted.text, "utf-8")
    for note in converted.notes:
        tell(f"Note: {note}")
    print(f"Wrote {path}, with {len(converted.levels):,} stocks that are not pooled.")
    if converted.left_out:
        print(f"Left out {len(converted.left_out):,}:")
        for stock, reason in converted.left_out.items():
            print(f"  {stock}: {reason}")
    print(f"Next: farm plan {path}")


class Family(StrEnum):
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
    fixed: Annotated[list[str] | None, _columns("Fixed factors, such as area,gear.")] = None,
    continuous: Annotated[list[str] | None, _columns("Slopes, such as depth.")] = None,
    random: Annotated[list[str] | None, _columns("Random factors, such as vessel,month.")] = None,
    select: Annotated[
        bool, typer.Option("--select", help="Keep only the named terms that gain 0.5% pseudo-R2.")
    ] = False,
    family: Annotated[Family, typer.Option(help="The distribution of CPUE.")] = Family.gamma,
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
    from farm.cpue import standardize as model
    from farm.cpue.logbook import Columns, LogbookSource, read_logbook
    from farm.cpue.warnings import warnings_about
    from farm.report.tables import cpue as written

    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes '.' or ',', not '{decimal}'.")
    given = {"file": str(logbook), "sheet": sheet, "decimal": decimal, "encoding": encoding}
    terms = [*_terms(fixed, "fixed"), *_terms(continuous, "continuous"), *_terms(random, "random")]
    rows = read_logbook(LogbookSource.read(given), Columns(catch, effort, cpue, terms))
    written.check_folder(output := output.expanduser(), rows.path)
    for note in rows.notes:
        tell(f"Note: {note}")
    plan = model.plan(rows, "gamma" if family is Family.gamma else "lognormal", select or not terms)
    print("\n".join(written.account(plan)), end="\n\n")
    header, *steps = written.terms(plan)
    shares = [[*row[:3], *("-" if x is None else f"{x:.1%}" for x in row[3:])] for row in steps]
    show.table(header, shares, text_columns=3)
    tell("Fitting...")
    result = model.fit(plan)
    warnings = warnings_about(result)
    written.write(result, warnings, output)
    from farm.report.figures import (
        cpue as plot,  # slow to import, so only once nothing can be refused
    )

    plot.save(result, output / written.PLOT)
    header, *years = written.by_year(result)
    show.table(header, [[*row[:2], *(f"{x:.4g}" for x in row[2:])] for row in years])
    print(written.convergence(result))
    for warning in warnings:
        print(f"Warning: {warning}")
    print(f"Wrote {written.PLOT} and {written.DETAILS} in {output}, and these tables for a grid:")
    print(f'  index = "{(output / written.INDEX).as_posix()}"')
    print(f'  index_se = "{(output / written.SE).as_posix()}"')


def _terms(given: list[str] | None, kind: "Kind") -> list[tuple[str, "Kind"]]:
    names = (name.strip() for text in given or [] for name in text.split(","))
    return [(name, kind) for name in names if name]


COMMANDS = (init, standardize)
