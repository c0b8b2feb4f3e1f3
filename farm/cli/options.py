"""The arguments and options that several commands share."""

import inspect
import json
import sys
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farm.errors import InputError

if TYPE_CHECKING:
    from farm.ensemble.summary import MemberRow, Summary
    from farm.results import Results

_MOST_HELD = 1000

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


def _text(metavar: str, text: str, *names: str, many: bool = False) -> Any:
    kind = list[str] if many else str
    return Annotated[
        kind | None, typer.Option(*names, metavar=metavar, help=text, show_default=False)
    ]


_POOLING = {
    "weights": _text("SCHEME", "design, equal, diagnostics, hindcast or stacking."),
    "filters": _text(
        "TEST",
        "Keep runs that pass, such as 'rmse_percent < 30'. Repeat it for more. These replace the "
        "grid's filters; 'none' clears them.",
        "--filter",
        many=True,
    ),
    "only": _text("AXIS=LEVEL", "Pool only this level. Repeat it for more.", many=True),
    "biomass_years": _text("FIRST,LAST", "The status takes the mean biomass of these years."),
    "fishing_years": _text("FIRST,LAST", "The status takes the mean F/Fmsy of these years."),
    "biomass_at": _text("WHEN", "Biomass at the start or at the end of the year."),
    "overfished_below": _text("LEVEL", "A B/Bmsy such as 0.867, or a B/K such as B_K=0.2."),
    "overfishing_above": _text("LEVEL", "An F/Fmsy."),
    "limit": _text("LEVEL", "Give the risk of B below this B/Bmsy, or a B/K such as B_K=0.2."),
    "fishing_limit": _text("LEVEL", "Give the risk of F/Fmsy above this."),
    "intervals": _text("LIST", "The intervals to show, in percent, such as 80,90."),
}


def pooling(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a store and the options that pool it, in place of its first argument."""
    own = list(inspect.signature(command).parameters.values())[1:]
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    shared = [inspect.Parameter(k, kind, default=None, annotation=x) for k, x in _POOLING.items()]
    parameters = [inspect.Parameter("store", kind, annotation=StoreFolder), *own, *shared]

    def wrapper(store: Path, **given: Any) -> None:
        command(_chosen(store, **{name: given.pop(name) for name in _POOLING}), **given)

    wrapper.__name__, wrapper.__doc__ = command.__name__, command.__doc__
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
    return wrapper


def _chosen(
    store: Path,
    weights: str | None,
    filters: list[str] | None,
    only: list[str] | None,
    **status: str | None,
) -> "Results":
    from farm import api
    from farm.grid.status import from_text

    levels: dict[str, list[str]] = {}
    for pair in only or []:
        axis, equals, level = pair.partition("=")
        if not equals:
            raise InputError(f"--only takes AXIS=LEVEL, such as shape=fox, not '{pair}'.")
        levels.setdefault(axis.strip(), []).append(level.strip())
    conditions = [text for text in filters if text != "none"] if filters else None
    keys = {key: from_text(key, text) for key, text in status.items() if text is not None}
    return api.open(store).select(weights=weights, filters=conditions, only=levels, **keys)


def print_json(value: Any) -> None:
    """Print JSON. A large value is left on one line, which is ten times as quick."""
    text = json.dumps(value, allow_nan=False)
    print(text if len(text) > 10**6 else json.dumps(value, indent=1))


def print_summary(found: "Summary", members: "Iterator[MemberRow]") -> None:
    """Print a summary as JSON. The members of a large one are never all held at once."""
    if len(first := list(islice(members, _MOST_HELD))) < _MOST_HELD:
        return print_json(found | {"members": first})
    rest = {key: x for key, x in found.items() if key != "members"}
    print(json.dumps(rest, allow_nan=False)[:-1], '"members": [', sep=", ", end="")
    for at, member in enumerate(chain(first, members)):
        sys.stdout.write(", " * bool(at) + json.dumps(member, allow_nan=False))
    return print("]}")


def tell(line: str) -> None:
    """Print something that is not a result."""
    print(line, file=sys.stderr, flush=True)
