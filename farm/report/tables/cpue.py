"""What a standardisation hands over: the tables that a grid reads, and its account of itself."""

import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from farm.cpue.standardize import Plan, Standardized
from farm.cpue.warnings import warnings_about
from farm.engines.base import Array
from farm.errors import InputError, listing
from farm.report import files
from farm.report.tables.sheets import write_excel

INDEX, SE, DETAILS, PLOT = "index.csv", "se.csv", "standardize.xlsx", "cpue.png"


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


class Standardization:
    """What `farm.standardize` gives. The tables are DataFrames.

    `index` has the nominal and the standardised CPUE by year, `terms` what each term added, and
    `effects` every other effect and standard deviation, on the log scale.
    """

    def __init__(self, result: Standardized) -> None:
        self._result, plan, v = result, result.plan, result.fit.convergence
        self.notes, self.warnings = plan.logbook.notes, warnings_about(result)
        self.account = _account(plan)
        self.convergence = (
            f"Converged: ESS {v.ess:.0f}, R-hat {v.rhat:.3f}, {v.divergences} divergent transitions"
        )
        figures = (
            result.years,
            result.rows,
            result.nominal,
            result.index,
            result.se,
            *result.interval,
        )
        names = "year", "rows", "nominal", "standardised", "SE", "2.5%", "97.5%"
        self.index = pd.DataFrame(dict(zip(names, figures, strict=True)))
        self.terms = pd.DataFrame(
            [
                [
                    s.name,
                    s.kind,
                    f"left out: {s.left_out}" if s.left_out else "kept",
                    s.r_squared,
                    s.gain,
                ]
                for s in plan.steps
            ],
            columns=["term", "kind", "outcome", "pseudo-R2", "gain"],
        )
        self.effects = _effects(result)

    def _repr_html_(self) -> str:
        from farm.report.documents.markup import notebook

        return notebook("Standardised CPUE", self.account, self.warnings, [self.terms, self.index])

    def write(self, folder: Path) -> None:
        """Write the details and the plot, and the index and its SE as a grid reads them."""
        from farm.report.figures import cpue as plot

        result = self._result
        about = [*self.account, self.convergence, *self.notes, *self.warnings]
        first, *rest = (line.encode(errors="replace").decode() for line in about)
        dropped = list(result.plan.logbook.dropped.items())
        sheets = {
            "about": pd.DataFrame({first: rest}),
            "years": self.index,
            "terms": self.terms,
            "effects": self.effects,
            "dropped": pd.DataFrame(dropped, columns=["row", "reason"]),
        }
        with files.output(files.folder(folder) / DETAILS) as partial:
            write_excel(sheets, partial)
        for name, values in ((INDEX, result.index), (SE, result.se)):
            lines = (f"{year},{x:.6g}\n" for year, x in zip(result.years, values, strict=True))
            (folder / name).write_text("year,cpue\n" + "".join(lines), "utf-8")
        plot.save(result, folder / PLOT)


def _account(plan: Plan) -> list[str]:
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


def _effects(result: Standardized) -> pd.DataFrame:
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
    return pd.DataFrame(rows, columns=["term", "effect", "median", "2.5%", "97.5%"])
