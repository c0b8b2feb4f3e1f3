"""What a standardisation hands over: the tables that a grid reads, and its account of itself."""

import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from farm.cpue.standardize import Plan, Standardized
from farm.engines.base import Array
from farm.errors import InputError, listing
from farm.report import files
from farm.report.tables.sheets import write_excel

INDEX, SE, DETAILS, PLOT = "index.csv", "se.csv", "standardize.xlsx", "cpue.png"

Sheet = list[list[Any]]
"""A header, and then rows."""


def check_folder(folder: Path, logbook: Path) -> None:
    """Refuse a folder in which files that are not an earlier result would be overwritten."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--output: {nearest} is a file. Name a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"--output: cannot write in {nearest}. Name another folder.")
    present = [folder / name for name in (INDEX, SE, DETAILS, PLOT) if (folder / name).exists()]
    earlier = folder / DETAILS in present and not any(map(logbook.samefile, present))
    if present and not earlier:
        raise InputError(
            f"{folder} already holds {listing(path.name for path in present)}, which would be "
            "overwritten. Name another folder."
        )


def account(plan: Plan) -> list[str]:
    """What was read, and which rows were dropped."""
    logbook, by_reason = plan.logbook, defaultdict(list)
    for row, reason in logbook.dropped.items():
        by_reason[reason].append(row)
    return [
        f"{logbook.path}: {len(logbook.rows) + len(logbook.dropped):,} rows, of which "
        f"{len(logbook.rows):,} are fitted, {logbook.years.min()} to {logbook.years.max()}",
        f"CPUE is {logbook.response}, with {plan.family} errors",
        *(f"Dropped {len(r):,} with {why}: row {listing(r, 5)}" for why, r in by_reason.items()),
    ]


def terms(plan: Plan) -> Sheet:
    """Each term, with what it added and whether it was kept."""
    rows = [
        [s.name, s.kind, f"left out: {s.left_out}" if s.left_out else "kept", s.r_squared, s.gain]
        for s in plan.steps
    ]
    return [["term", "kind", "outcome", "pseudo-R2", "gain"], *rows]


def by_year(result: Standardized) -> Sheet:
    """The nominal and the standardised CPUE."""
    figures = (x.tolist() for x in (result.nominal, result.index, result.se, *result.interval))
    rows = map(list, zip(result.years, result.rows, *figures, strict=True))
    return [["year", "rows", "nominal", "standardised", "SE", "2.5%", "97.5%"], *rows]


def effects(result: Standardized) -> Sheet:
    """Every other effect and standard deviation, on the log scale."""
    design, values = result.plan.design, result.fit.values

    def row(term: str, label: str, draws: Array) -> list[Any]:
        return [term, label, *np.quantile(draws, [0.5, 0.025, 0.975]).tolist()]

    spread = "CV" if result.plan.family == "gamma" else "sd"
    rows = [row("rows", spread, values["spread"])]
    rows += [row(b.term.name, "sd", values["sd"][..., i]) for i, b in enumerate(design.random)]
    rows += [
        row(block.term.name, label, values["effect"][..., block.start + i])
        for block in design.blocks
        if block is not design.year
        for i, label in enumerate(block.labels)
    ]
    return [["term", "effect", "median", "2.5%", "97.5%"], *rows]


def convergence(result: Standardized) -> str:
    """The figures of the convergence rule."""
    v = result.fit.convergence
    return f"Converged: ESS {v.ess:.0f}, R-hat {v.rhat:.3f}, {v.divergences} divergent transitions"


def write(result: Standardized, warnings: list[str], folder: Path) -> None:
    """Write the details, and then the index and its SE."""
    plan = result.plan
    about = [*account(plan), convergence(result), *plan.logbook.notes, *warnings]
    folder.mkdir(parents=True, exist_ok=True)
    sheets: dict[str, Sheet] = {
        "about": [[line.encode(errors="replace").decode()] for line in about],
        "years": by_year(result),
        "terms": terms(plan),
        "effects": effects(result),
        "dropped": [["row", "reason"], *map(list, plan.logbook.dropped.items())],
    }
    with files.output(folder / DETAILS) as partial:
        frames = {
            name: pd.DataFrame(x[1:], columns=x[0], dtype=object) for name, x in sheets.items()
        }
        write_excel(frames, partial)
    for name, values in ((INDEX, result.index), (SE, result.se)):
        lines = (f"{year},{value:.6g}\n" for year, value in zip(result.years, values, strict=True))
        (folder / name).write_text("year,cpue\n" + "".join(lines), "utf-8")
