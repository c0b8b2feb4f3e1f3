"""The pieces of HTML that the report and the explorer share. Jinja escapes all text in them."""

import html
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from farm.ensemble.kobe import COLOURS
from farm.report import words
from farm.report.figures.figure import KOBE
from farm.report.tables import summary as tables

TEMPLATES = Path(__file__).with_name("templates")

Row = Mapping[str, Any]


@cache
def environment() -> jinja2.Environment:
    """The templates, and what they may call."""
    found = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.globals.update(words=words, KOBE=KOBE, COLOURS=COLOURS, run_label=tables.run_label)
    return found


def part(macro: str, *arguments: Any) -> str:
    """One of the macros of parts.html."""
    return str(getattr(environment().get_template("parts.html").module, macro)(*arguments))


def run_table(members: Sequence[Row]) -> dict[str, list[Any]]:
    """The table of runs, by column. A column that no run has a figure for is left out."""

    def median(name: str) -> list[float | None]:
        return [member["quantities"].get(name, {}).get("50") for member in members]

    def found(name: str, scale: float = 1) -> list[float | None]:
        figures = (member["diagnostics"].get(name) for member in members)
        return [None if x is None else scale * x for x in figures]

    several = len({member["model"] for member in members}) > 1
    several = several and any(
        member["levels"].get("model") != member["model"] for member in members
    )
    columns: dict[str, list[Any]] = {
        "Run": [member["id"][:8] for member in members],
        "Levels": [tables.run_label(member["levels"]) or member["model"] for member in members],
        "Model": [member["model"] if several else None for member in members],
        "State": [m["state"] + " (approximate)" * m["approximate"] for m in members],
        "Weight (%)": [100 * member["weight"] for member in members],
        "Year": [m["year"] for m in members] if len({m["year"] for m in members}) > 1 else [],
        **{words.symbol(name): median(name) for name in ("B_Bmsy", "F_Fmsy", "MSY")},
        "Green (%)": [100 * m["kobe"]["green"] if m["kobe"] else None for m in members],
        "ESS": [member["ess"] for member in members],
        "R-hat": [member["rhat"] for member in members],
        "Divergences": [member["divergences"] for member in members],
        "RMSE (%)": found("rmse_percent"),
        "Rho of B": [m["diagnostics"].get("mohns_rho", {}).get("B") for m in members],
        "MASE": found("mase"),
        "Tests passed (%)": found("share_passed", 100),
    }
    return {name: cells for name, cells in columns.items() if any(x is not None for x in cells)}


TEXT_COLUMNS = ("Run", "Levels", "Model", "State")
DECIMALS = {
    "Year": 0,
    "B/Bmsy": 2,
    "F/Fmsy": 2,
    "Green (%)": 1,
    "ESS": 0,
    "R-hat": 3,
    "Divergences": 0,
    "RMSE (%)": 1,
    "Rho of B": 2,
    "MASE": 2,
    "Tests passed (%)": 0,
}


def cell(column: str, value: Any) -> str:
    """A cell of the table of runs, as text."""
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:.{DECIMALS[column]}f}" if column in DECIMALS else words.number(value)


def notebook(
    title: str, lines: Sequence[str], warnings: Sequence[str], frames: Sequence[Any]
) -> str:
    """A result as a notebook shows it: some sentences, its warnings, and then DataFrames."""
    texts = [*lines, *(f"Warning: {warning}" for warning in warnings)]
    parts = [f"<h4>{html.escape(title)}</h4>", *(f"<p>{html.escape(x)}</p>" for x in texts)]
    shown = (x.to_html(max_rows=20, index=False, float_format=words.number) for x in frames)
    return "\n".join([*parts, *shown])
