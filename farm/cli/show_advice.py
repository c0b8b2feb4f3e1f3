"""Projections and evaluations as text for a terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

from farm.cli.show import table
from farm.report.tables import advice
from farm.report.tables.summary import run_label
from farm.report.tables.text import TextTable

Row = Mapping[str, Any]


def _groups(found: Row, *tables: str) -> Iterator[Row]:
    groups = {run_label(row["group"]): row["group"] for name in tables for row in found[name]}
    for label, group in groups.items():
        print(f"== {label} ==\n\n" if label else "", end="")
        yield group


def _print(shown: TextTable) -> None:
    print(shown.title)
    table(shown.header, shown.rows, shown.text_columns, most=200)


def _close(found: Row) -> None:
    print(found["status_text"], found["catches"])
    for warning in found["warnings"]:
        print(f"Warning: {warning}")


def projection(found: Row) -> None:
    """Print the Kobe II tables, the risks, and the catch that meets any goal."""
    for group in _groups(found, "rows", "targets", "risk"):
        for shown in (*dict(advice.matrices(found, group)).values(), *advice.goals(found, group)):
            _print(shown)
        print(*advice.sentences(found, group), sep="\n", end="\n\n")
    _close(found)


def evaluation(found: Row) -> None:
    """Print each procedure's measures, by operating model and pooled."""
    for group in _groups(found, "performance"):
        _print(advice.performance(found, group, pooled=False))
        _print(advice.performance(found, group))
    if tune := found["settings"]["tune"]:
        own = found["settings"]["procedures"][tune["procedure"]]
        value = own.get("parameters", {}).get(tune["parameter"], own.get(tune["parameter"]))
        print(
            f"{tune['procedure']} is tuned to {tune['measure']} = {tune['probability']:g}: "
            f"{tune['parameter']} = {value:.6g}"
        )
    print(found["fallback"])
    _close(found)
