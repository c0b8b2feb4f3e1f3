"""The table of runs, for the reports and the explorer."""

from collections.abc import Mapping, Sequence
from typing import Any

from farm.report import words
from farm.report.tables.summary import run_label
from farm.report.tables.text import TextTable

TEXT_COLUMNS = ("Run", "Id", "Model", "State")
DIAGNOSTICS = (
    "ESS",
    "R-hat",
    "Divergent",
    "RMSE (%)",
    "DIC",
    "Rho of B",
    "MASE",
    "Tests passed (%)",
)
DECIMALS = {
    "Year": 0,
    "ESS": 0,
    "R-hat": 3,
    "Divergent": 0,
    "DIC": 1,
    "Rho of B": 2,
    "Tests passed (%)": 0,
    "Green (%)": 1,
}


def columns(members: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """The table by column. A column that no run has a figure for is left out."""

    def median(name: str) -> list[float | None]:
        return [member["quantities"].get(name, {}).get("50") for member in members]

    def found(name: str, scale: float = 1) -> list[float | None]:
        figures = (member["diagnostics"].get(name) for member in members)
        return [None if x is None else scale * x for x in figures]

    several = len({member["model"] for member in members}) > 1
    several = several and any(m["levels"].get("model") != m["model"] for m in members)
    table: dict[str, list[Any]] = {
        "Run": [run_label(member["levels"], brief=True) or member["model"] for member in members],
        "Id": [member["id"][:8] for member in members],
        "Model": [member["model"] if several else None for member in members],
        "State": [words.state(member) for member in members],
        "Weight (%)": [100 * member["weight"] for member in members],
        "Year": [m["year"] for m in members] if len({m["year"] for m in members}) > 1 else [],
        **{words.symbol(name): median(name) for name in ("B_Bmsy", "F_Fmsy", "B_K", "MSY")},
        "Green (%)": [100 * m["kobe"]["green"] if m["kobe"] else None for m in members],
        "ESS": [member["ess"] for member in members],
        "R-hat": [member["rhat"] for member in members],
        "Divergent": [member["divergences"] for member in members],
        "RMSE (%)": found("rmse_percent"),
        "DIC": found("dic"),
        "Rho of B": [m["diagnostics"].get("mohns_rho", {}).get("B") for m in members],
        "MASE": found("mase"),
        "Tests passed (%)": found("share_passed", 100),
    }
    return {name: cells for name, cells in table.items() if any(x is not None for x in cells)}


def _cell(column: str, value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:.{DECIMALS[column]}f}" if column in DECIMALS else words.number(value)


def as_text(members: Sequence[Mapping[str, Any]], diagnostics: bool) -> TextTable:
    """Each run's status, or its diagnostics."""
    shown = {
        name: [_cell(name, x) for x in cells]
        for name, cells in columns(members).items()
        if name in TEXT_COLUMNS[:2] or (name in DIAGNOSTICS) == diagnostics
    }
    rows = list(zip(*shown.values(), strict=True)) if len(shown) > 2 else []
    text_columns = sum(name in TEXT_COLUMNS for name in shown)
    if diagnostics:
        note = f"Compare DIC only between runs on the same data. {words.failed_tests(members)}"
        return TextTable("Diagnostics by run", list(shown), rows, text_columns, note.strip())
    starred = sorted({f" * In this run {m['caveat']}." for m in members if m["caveat"]})
    return TextTable(
        "Status by run", list(shown), rows, text_columns, "Medians." + "".join(starred)
    )
