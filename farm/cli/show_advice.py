"""Projections and evaluations as text for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from farm.cli.show import table
from farm.report import words
from farm.report.tables.summary import run_label

Row = Mapping[str, Any]


def _groups(rows: Sequence[Row]) -> Iterator[list[Row]]:
    for label, own in groupby(rows, lambda row: run_label(row["group"])):
        print(f"== {label} ==\n\n" if label else "", end="")
        yield list(own)


def _warn(found: Row) -> None:
    for warning in found["warnings"]:
        print(f"Warning: {warning}")


def projection(found: Row) -> None:
    """Print the Kobe II tables, the risks, and the catch that meets any target."""
    asked = found["settings"]
    kind, years = "F" if asked["F"] else "catch", asked["years"]
    titles = {
        "p_B_above_Bmsy": "Probability of not being overfished (B >= Bmsy)",
        "p_F_below_Fmsy": "Probability of no overfishing (F <= Fmsy)",
        "p_green": "Probability of green (both)",
        "p_below_limit": f"Risk of B below {asked['limit']:g} Bmsy",
        "p_crashed": "Share of draws that have crashed",
        "realised_catch": "Mean catch realised",
    }
    shown = sorted({*range(0, years, -(-years // 15)), years - 1})
    for rows in _groups(found["rows"]):
        options = [rows[start : start + years] for start in range(0, len(rows), years)]
        start = rows[0]["year"] + len(asked["interim"])
        print(f"Each {kind} applies from {start}. --interim sets the catches before that.\n")
        for key, title in titles.items():
            form = words.number if key == "realised_catch" else words.percent
            lines = [
                [
                    words.amount(o[0][kind])
                    + (f" ({o[0]['relative']:g} x recent)" if asked["relative"] else "")
                ]
                + [form(o[year][key]) for year in shown]
                for o in options
            ]
            print(title)
            table([kind, *(rows[year]["year"] for year in shown)], lines, most=len(lines))
    if asked["interim"]:
        print(words.interim_sentence(asked["interim"]))
    for one in found["targets"]:
        goal = f"a {100 * one['target']:g}% probability of green in {one['year']}"
        print(f"{run_label(one['group'])}: " if one["group"] else "", end="")
        if one["catch"] is None:
            print(f"No catch gives {goal}. With none at all it is {words.percent(one['p_green'])}.")
        else:
            print(f"The largest constant catch with {goal} is {words.amount(one['catch'])}.")
    _warn(found)


def evaluation(found: Row) -> None:
    """Print each procedure's measures, pooled and by operating model."""
    asked = found["settings"]
    header = [
        *(f"years below {asked['limit']:g} K, {kind}" for kind in ("median", "mean")),
        f"ends above {asked['target']:g} K",
        *("final B/K", "mean catch", "AAV", "green", "failed fits"),
    ]

    def figures(row: Row) -> list[str]:
        shares = [
            words.percent(row[key])
            for key in ("risk_below_limit", "p_below_limit", "p_above_target", "aav", "p_green")
        ]
        numbers = [words.number(row[key]) for key in ("final_B_K", "mean_catch")]
        return [*shares[:3], *numbers, *shares[3:], f"{row['failed_fits']:,} of {row['fits']:,}"]

    for rows in _groups(found["performance"]):
        each = [
            [r["procedure"], run_label(r["levels"]) or r["run"][:8], *figures(r)]
            for r in rows
            if r["run"]
        ]
        print("By operating model")
        table(["procedure", "run", *header], each, text_columns=2, most=100)
        print(
            f"Pooled with {found['weights']} weights: "
            f"{asked['replicates']} replicates of {asked['years']} years a run"
        )
        table(
            ["procedure", *header],
            [[r["procedure"], *figures(r)] for r in rows if not r["run"]],
            most=100,
        )
    if tune := asked["tune"]:
        own = asked["procedures"][tune["procedure"]]
        value = own.get("parameters", {}).get(tune["parameter"], own.get(tune["parameter"]))
        print(
            f"{tune['procedure']} is tuned to {tune['measure']} = {tune['probability']:g}: "
            f"{tune['parameter']} = {value:.6g}"
        )
    print(found["fallback"])
    _warn(found)
