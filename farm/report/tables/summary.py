"""The summary as tidy tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from farm.ensemble.kobe import COLOURS
from farm.ensemble.pooling import Ensemble
from farm.report.words import level_value as level_value
from farm.report.words import run_label as run_label

Summary = Mapping[str, Any]

_RUN_COLUMNS = ("id", "model", "state", "weight", "planned_weight", "year", "ess", "rhat")
_MORE_COLUMNS = (
    "divergences",
    "attempts",
    "approximate",
    "cpu_seconds",
    "left_out",
    "advice",
    "caveat",
    "imported",
)


def beside(levels: Mapping[str, Any], row: Mapping[str, Any]) -> dict[str, Any]:
    """A row with its levels in front. An axis with the name of a column gets `_level` added."""
    return {f"{k}_level" if k in row else k: level_value(x) for k, x in levels.items()} | dict(row)


def runs_beside(levels: Sequence[Summary], rows: Sequence[Summary]) -> list[dict[str, Any]]:
    """`beside` for runs. An axis `model` that only repeats their families gets no column of its own."""
    pairs = list(zip(levels, rows, strict=True))
    if all(own.get("model") == row["model"] for own, row in pairs):
        pairs = [(own, {k: x for k, x in row.items() if k != "model"}) for own, row in pairs]
    return [beside(own, row) for own, row in pairs]


def flattened(figures: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested figures under dotted names, as filters spell them."""
    for name, figure in figures.items():
        if isinstance(figure, dict):
            yield from flattened(figure, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", figure


def runs(members: Sequence[Summary]) -> pd.DataFrame:
    """A row for each run: its levels, state, weight, status, medians and main diagnostics."""
    rows = []
    for member in members:
        found = member["diagnostics"]
        row = {
            **{key: member[key] for key in _RUN_COLUMNS},
            **{colour: member["kobe"].get(colour) for colour in COLOURS},
            **{
                key: member[key]
                for key in ("p_below_limit", "p_above_fishing_limit")
                if key in member
            },
            **{
                f"{k}_median": q["50"]
                for k, q in member["quantities"].items()
                if "[" not in k and "50" in q
            },
            **{k: found[k] for k in ("rmse_percent", "mase", "share_passed", "waic") if k in found},
            **dict(flattened({"mohns_rho": found.get("mohns_rho", {})})),
            **{key: member[key] for key in _MORE_COLUMNS},
        }
        rows.append(row)
    named = runs_beside([member["levels"] for member in members], rows)
    return pd.DataFrame(
        [{"id": member["id"]} | row for member, row in zip(members, named, strict=True)]
    )


def kobe_by_year(ensembles: Sequence[Ensemble]) -> pd.DataFrame:
    """The four probabilities for each group and year. `weight` is that of the runs covering it."""
    rows = [
        beside(
            one.group, {"year": year, **dict(zip(COLOURS, shares, strict=True)), "weight": cover}
        )
        for one in ensembles
        for year, shares, cover in zip(*one.kobe_by_year(), strict=True)
    ]
    return pd.DataFrame(rows, columns=None if rows else ["year", *COLOURS, "weight"])


def status(summary: Summary) -> pd.DataFrame:
    """The four probabilities in the year of the status, and those of passing any limits."""
    return pd.DataFrame(
        [
            beside(
                one["group"],
                {"year": one["year"], **one["kobe"], **{k: one[k] for k in one if k[:2] == "p_"}},
            )
            for one in summary["ensembles"]
            if one["kobe"]
        ]
    )


def quantities(summary: Summary) -> pd.DataFrame:
    """The pooled quantiles of each quantity."""
    return pd.DataFrame(
        [
            beside(
                one["group"],
                {"year": one["year"], "quantity": name, **{f"q{k}": x for k, x in q.items()}},
            )
            for one in summary["ensembles"]
            for name, q in one["quantities"].items()
        ]
    )


def levels(summary: Summary) -> pd.DataFrame:
    """Each level's planned and retained weight, and its Kobe probabilities."""
    return pd.DataFrame(
        [
            beside(
                one["group"],
                {k: row[k] for k in ("axis", "level", "planned", "retained")} | (row["kobe"] or {}),
            )
            for one in summary["ensembles"]
            for row in one["levels"]
        ]
    )


def long_diagnostics(summary: Summary) -> pd.DataFrame:
    """Every diagnostic of every run, one a row."""
    return pd.DataFrame(
        [
            {"id": member["id"]}
            | beside(member["levels"], {"id": member["id"], "diagnostic": name, "value": x})
            for member in summary["members"]
            for name, x in flattened(member["diagnostics"])
            if x is not None
        ]
    )


def long_quantities(summary: Summary) -> pd.DataFrame:
    """The quantiles of every quantity of every run, one a row."""
    return pd.DataFrame(
        [
            {"id": member["id"]}
            | beside(
                member["levels"],
                {"id": member["id"], "quantity": name, **{f"q{k}": x for k, x in q.items()}},
            )
            for member in summary["members"]
            for name, q in member["quantities"].items()
        ]
    )
