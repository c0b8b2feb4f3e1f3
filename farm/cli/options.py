"""The arguments and options that several commands share."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farm.errors import InputError

if TYPE_CHECKING:
    from farm.results import Results

GridFile = Annotated[Path, typer.Argument(metavar="GRID", help="The grid file.")]
StoreFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The store's folder.")]
StoreOption = Annotated[
    Path, typer.Option(metavar="DIR", help="The folder that keeps the results.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local workers. Default: one a core.")
]
Engine = Annotated[
    str | None, typer.Option(metavar="E", help="stanli or cmdstan, in place of the grid's.")
]
Cluster = Annotated[
    str | None, typer.Option(metavar="PROFILE", help="A cluster profile's file or name.")
]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Fit failed runs again.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Weights = Annotated[
    str | None,
    typer.Option(metavar="SCHEME", help="design, equal, diagnostics, hindcast or stacking."),
]
Filters = Annotated[
    list[str] | None,
    typer.Option(
        "--filter",
        metavar="TEST",
        help="Keep runs that pass, such as 'rmse_percent < 30'. Repeat it for more. These replace "
        "the grid's filters; 'none' clears them.",
    ),
]
Only = Annotated[
    list[str] | None,
    typer.Option(metavar="AXIS=LEVEL", help="Pool only this level. Repeat it for more."),
]


def chosen(
    store: Path, weights: str | None, filters: list[str] | None, only: list[str] | None
) -> "Results":
    """A store's results, pooled as the options say."""
    from farm import api

    levels: dict[str, list[str]] = {}
    for pair in only or []:
        axis, equals, level = pair.partition("=")
        if not equals:
            raise InputError(f"--only takes AXIS=LEVEL, such as shape=fox, not '{pair}'.")
        levels.setdefault(axis.strip(), []).append(level.strip())
    conditions = [text for text in filters if text != "none"] if filters else None
    return api.open(store).select(weights=weights, filters=conditions, only=levels)


def print_json(value: Any) -> None:
    """Print JSON. A large value is left on one line, which is ten times as quick."""
    text = json.dumps(value, allow_nan=False)
    print(text if len(text) > 10**6 else json.dumps(value, indent=1))


def tell(line: str) -> None:
    """Print something that is not a result."""
    print(line, file=sys.stderr, flush=True)
