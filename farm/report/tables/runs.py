"""The table of runs, for the reports and the explorer."""

from collections.abc import Mapping, Sequence
from typing import Any

from farm.models import FAMILIES
from farm.report import words
from farm.report.tables.summary import run_label
from farm.report.tables.text import TextTable

TEXT_COLUMNS = ("Run", "Id", "Model", "State")
DIAGNOSTICS = (
    "ESS",
    "R-hat",
    "Divergent",
    "Index values",
    "DF",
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
    "Index values": 0,
    "DF": 0,
    "DIC": 1,
    "Rho of B": 2,
    "Tests passed (%)": 0,
    "Green (%)": 1,
}
_ESTIMATES = ("MSY", "Bmsy", "Fmsy", "B_K", "B_Bmsy", "F_Fmsy")
_MOST_ESTIMATED = 40  # runs


def _name(member: Mapping[str, Any]) -> str:
    return run_label(member["levels"], brief=True) or str(member["model"])


def _freedom(found: Mapping[str, Any], observations: int | None) -> int | None:
    """The RMSE's degrees of freedom, from its ratio to the RMSE that divides by all the values."""
    if not (observations and found.get("rmse_percent")):
        return None
    ratio: float = found["rmse_plain_percent"] / found["rmse_percent"]
    return round(observations * ratio**2)


def columns(
    members: Sequence[Mapping[str, Any]], observations: Mapping[str, int] | None = None
) -> dict[str, list[Any]]:
    """The table by column, less those that no run has. `observations` count index values, by id."""
    counts = [(observations or {}).get(member["id"]) or None for member in members]

    def median(name: str) -> list[float | None]:
        return [member["quantities"].get(name, {}).get("50") for member in members]

    def found(name: str, scale: float = 1) -> list[float | None]:
        figures = (member["diagnostics"].get(name) for member in members)
        return [None if x is None else scale * x for x in figures]

    several = len({member["model"] for member in members}) > 1
    several = several and any(m["levels"].get("model") != m["model"] for m in members)
    table: dict[str, list[Any]] = {
        "Run": list(map(_name, members)),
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
        "Index values": counts,
        "DF": [_freedom(m["diagnostics"], n) for m, n in zip(members, counts, strict=True)],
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


def as_text(
    table: Mapping[str, list[Any]], members: Sequence[Mapping[str, Any]], diagnostics: bool
) -> TextTable:
    """From the `columns` of these runs: their status, or their diagnostics."""
    shown = {
        name: [_cell(name, x) for x in cells]
        for name, cells in table.items()
        if name in TEXT_COLUMNS[:2] or (name in DIAGNOSTICS) == diagnostics
    }
    rows = list(zip(*shown.values(), strict=True)) if len(shown) > 2 else []
    text_columns = sum(name in TEXT_COLUMNS for name in shown)
    if diagnostics:
        note = "DF is the index values less the parameters, as JABBA counts them. " * (
            "DF" in shown
        )
        note += "Compare DIC only between runs on the same data. " * ("DIC" in shown)
        note += words.failed_tests(members)
        return TextTable("Diagnostics by run", list(shown), rows, text_columns, note.strip())
    starred = sorted({f" * In this run {m['caveat']}." for m in members if m["caveat"]})
    return TextTable(
        "Status by run", list(shown), rows, text_columns, "Medians." + "".join(starred)
    )


def estimates(members: Sequence[Mapping[str, Any]], width: float) -> TextTable:
    """The runs' main quantities side by side, with an interval of this width."""
    stored = [member for member in members if member["quantities"]]
    stored = stored if 1 < len(stored) <= _MOST_ESTIMATED else []
    families = (FAMILIES.installed(one["model"]) for one in stored)
    own = dict.fromkeys(name for family in families if family for name in family.tabulated)
    names = [x for x in ("K", *own, *_ESTIMATES) if any(x in one["quantities"] for one in stored)]

    def cell(points: Mapping[str, float] | None) -> str:
        if not points:
            return "-"
        middle, low, high = (words.number(points[f"{50 + x * width / 2:g}"]) for x in (0, -1, 1))
        return middle if low == high else f"{middle} ({low}-{high})"

    rows = [
        [
            _name(one) + f" ({words.state(one)})" * (words.state(one) != "converged"),
            *(cell(one["quantities"].get(name)) for name in names),
        ]
        for one in stored
    ]
    note = f"Medians and {width:g}% intervals. The ratios are the status's."
    return TextTable("Estimates by run", ["Run", *map(words.symbol, names)], rows, note=note)
