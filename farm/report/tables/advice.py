"""Projections and evaluations as tables of text, for the terminal and the reports."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from farm.report import words
from farm.report.tables.summary import run_label
from farm.report.tables.text import TextTable

Row = Mapping[str, Any]


def of_group(found: Row, table: str, group: Row) -> list[Row]:
    """A group's rows of one of the tables of some advice."""
    return [row for row in found.get(table, []) if row["group"] == group]


def some_years(rows: Sequence[Row], most: int) -> list[int]:
    """Evenly spaced years, of which the last is always one."""
    every = sorted({row["year"] for row in rows})
    return every[:: -math.ceil(len(every) / most)][::-1]


def by_option(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The rows of each option of a projection."""
    found: dict[str, dict[int, Row]] = {}
    for row in rows:
        found.setdefault(row["option"], {})[row["year"]] = row
    return {option: list(years.values()) for option, years in found.items()}


def option_heading(rows: Sequence[Row]) -> str:
    """What the options of a projection are."""
    return "catch" if all("catch" in row for row in rows) else "option"


def matrices(found: Row, group: Row, most: int = 15) -> Iterator[tuple[str, TextTable]]:
    """Each measure of a projection by option and year, with its key."""
    if not (rows := of_group(found, "rows", group)):
        return
    titles = {
        "p_green": "Probability of green (not overfished, and no overfishing)",
        "p_overfished": "Risk of being overfished",
        "p_overfishing": "Risk of overfishing",
        "p_below_limit": f"Risk of B below {words.limit(found['settings'], 'B_Bmsy')}",
        "p_above_fishing_limit": "Risk of F above its limit",
        "p_crashed": "Share of draws that have crashed",
        "B_K": "Median B/K",
        "realised_catch": "Mean removals realised",
    }
    years = some_years(rows, most)

    def cell(row: Row, key: str) -> str:
        value = row[key]["50"] if isinstance(row[key], dict) else row[key]
        return (words.percent if key.startswith("p_") else words.number)(value)

    for key in (key for key in titles if key in rows[0]):
        lines = [
            [option, *(cell(row, key) for row in own if row["year"] in years)]
            for option, own in by_option(rows).items()
        ]
        yield key, TextTable(titles[key], [option_heading(rows), *map(str, years)], lines)


def goals(found: Row, group: Row, most: int = 15) -> Iterator[TextTable]:
    """The catch at each risk of overfishing, and the year of rebuilding, if they were asked for."""
    if rows := of_group(found, "risk", group):
        years, lines = some_years(rows, most), dict[float, list[str]]()
        for row in (row for row in rows if row["year"] in years):
            catch = "none" if row["catch"] is None else words.catch_limit(row["catch"])
            lines.setdefault(row["risk"], [f"{100 * row['risk']:g}%"]).append(catch)
        title = "Largest constant catch at each risk of overfishing in the year (P*)"
        yield TextTable(title, ["risk", *map(str, years)], list(lines.values()))
    if rows := of_group(found, "rebuilding", group):
        never = f"not by {of_group(found, 'rows', group)[-1]['year']}"
        cells = [
            [r["option"], *(str(r[k] or never) for k in ("year", "year_at_Bmsy"))] for r in rows
        ]
        title = f"Year of rebuilding, with a probability of {100 * rows[0]['probability']:g}%"
        yield TextTable(title, ["option", "not overfished from", "at Bmsy from"], cells)


def sentences(found: Row, group: Row) -> Iterator[str]:
    """When the options start, and the catch that meets any target."""
    interim = found["settings"]["interim"]
    if rows := of_group(found, "rows", group):
        yield f"Each {option_heading(rows)} applies from {rows[0]['year'] + len(interim)}."
    if interim:
        yield words.interim_sentence(interim)
    for one in of_group(found, "targets", group):
        goal = f"a {100 * one['target']:g}% probability of green in {one['year']}"
        if one["catch"] is None:
            yield f"No catch gives {goal}. With none at all it is {words.percent(one['p_green'])}."
        else:
            yield f"The largest constant catch with {goal} is {words.amount(one['catch'])}."


def procedures(found: Row) -> TextTable:
    """What each procedure of an evaluation was set to."""
    given = found["settings"]["procedures"]
    flat = {name: one | one.get("parameters", {}) for name, one in given.items()}
    keys = dict.fromkeys(k for one in flat.values() for k, x in one.items() if x is not None)
    figures = [key for key in keys if key not in ("rule", "estimator", "parameters")]
    rows = [
        [
            name,
            one["rule"],
            one.get("estimator", "-"),
            *("-" if one.get(key) is None else words.amount(one[key]) for key in figures),
        ]
        for name, one in flat.items()
    ]
    return TextTable("Management procedures", ["procedure", "rule", "estimator", *figures], rows, 3)


def performance(found: Row, group: Row, pooled: bool = True) -> TextTable:
    """Each procedure's measures: pooled, or for each operating model."""
    asked = found["settings"]
    rows = [r for r in of_group(found, "performance", group) if (r["run"] is None) == pooled]
    shares = {
        "risk_below_limit": f"years below {words.limit(asked, 'B_K')}, median",
        "p_below_limit": f"years below {words.limit(asked, 'B_K')}, mean",
        "p_above_fishing_limit": "years above the limit on F",
        "p_above_target": f"ends above {asked['target']:g} K",
        "p_green": "green",
        "aav": "AAV",
    }
    shares = {key: name for key, name in shares.items() if all(key in row for row in rows)}
    lines = [
        [
            row["procedure"],
            *([] if pooled else [run_label(row["levels"], brief=True) or row["run"][:8]]),
            *(words.percent(row[key]) for key in shares),
            *(words.number(row[key]) for key in ("final_B_K", "mean_catch")),
            f"{row['failed_fits']:,} of {row['fits']:,}",
        ]
        for row in rows
    ]
    names = ["procedure", *["run"] * (not pooled)]
    title = (
        f"Procedures, pooled with {found['weights']} weights: {asked['replicates']} replicates of "
        f"{asked['years']} years a run"
    )
    header = [*names, *shares.values(), "final B/K", "mean catch", "failed fits"]
    return TextTable(title if pooled else "By operating model", header, lines, len(names))
