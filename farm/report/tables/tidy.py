"""The tables that `farm export` writes. Each says of every row whether it is approximate."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from farm.ensemble.pooling import Ensemble
from farm.ensemble.summary import Summary
from farm.errors import InputError
from farm.grid.status import StatusDefinition
from farm.report import words
from farm.report.figures.pool import DrawCache, Pool, stored_for, stratified
from farm.report.tables import summary as tables
from farm.report.tables.summary import beside
from farm.resources import version
from farm.store.advice import COMMANDS, Kind
from farm.store.snapshot import Snapshot

DRAWS = 10_000
Row = Mapping[str, Any]


class NoTable(InputError):
    """A table has no rows. The message says why."""


@dataclass(frozen=True)
class Tables:
    """A snapshot's tables. `draws` is the number of iterations in the table of that name."""

    snapshot: Snapshot
    draws: int | None = None

    @cached_property
    def summary(self) -> Summary:
        """The summary behind them."""
        return self.snapshot.summary()

    def table(self, name: str) -> pd.DataFrame:
        """One of `MAKERS`."""
        if (table := MAKERS[name](self)).empty:
            pooled = any(one.weights for one in self.snapshot.ensembles)
            why = "these runs have nothing to put in it" if pooled else "no run is in the ensemble"
            raise NoTable(f"The table '{name}' is empty: {why}.")
        return table

    def with_notes(self, name: str) -> pd.DataFrame:
        """A table that travels alone. Its first row holds any warnings, and any unusual status."""
        table, kind = self.table(name), _ADVICE.get(name, (None,))[0]
        found: Row = (kind and self.snapshot.advice(kind)) or self.summary
        usual = found["status"] == StatusDefinition().to_json()
        notes = {
            "definition": "" if usual else found["status_text"],
            "warnings": " ".join(found["warnings"]),
        }
        for key, text in ((key, text) for key, text in notes.items() if text and name != "about"):
            table = table.rename(columns={key: f"{key}_level"})
            table[key] = [text, *[""] * (len(table) - 1)]
        return table

    def _of_groups(self, make: Callable[[Ensemble, Row], pd.DataFrame]) -> pd.DataFrame:
        pairs = zip(self.snapshot.ensembles, self.summary["ensembles"], strict=True)
        parts = [_flagged(make(one, found), found["approximate"]) for one, found in pairs]
        return pd.concat([p for p in parts if len(p)] or [pd.DataFrame()], ignore_index=True)

    def _of_runs(self, make: Callable[[Row], pd.DataFrame]) -> pd.DataFrame:
        table, rows = make(self.summary), {row["id"]: row for row in self.summary["members"]}
        for key in ("state", "approximate") if len(table) else ():
            table = table.rename(columns={key: f"{key}_level"})
            table[key] = [rows[id][key] for id in table["id"]]
        return table

    def _about(self) -> pd.DataFrame:
        summary, only = self.summary, self.snapshot.choice.only or {}
        advice = {kind: found for kind in COMMANDS if (found := self.snapshot.advice(kind))}
        warnings = [
            *summary["warnings"],
            *(x for found in advice.values() for x in found["warnings"]),
        ]
        rows = [
            ("name", summary["name"]),
            *(
                (f"status {tables.run_label(one['group'])}".strip(), words.status_sentence(one))
                for one in summary["ensembles"]
            ),
            ("definition", summary["status_text"]),
            ("runs", words.counts_sentence(summary["runs"])),
            ("weights", summary["weights"]),
            *(("filter", text) for text in summary["filters"]),
            *(("only", f"{axis} = {x}") for axis, levels in only.items() for x in levels),
            *(
                row
                for kind, found in advice.items()
                for row in (
                    (f"{kind} settings", json.dumps(found["settings"], ensure_ascii=False)),
                    (f"{kind} catches", found["catches"]),
                )
            ),
            *(("warning", text) for text in dict.fromkeys(warnings)),
            ("kobe-farm", version("kobe-farm")),
        ]
        return pd.DataFrame(rows, columns=["item", "value"])

    def _trajectories(self, ensemble: Ensemble, _: Row) -> pd.DataFrame:
        """Pooled from every draw, as the summary pools its last year."""
        if not ensemble.weights:
            return pd.DataFrame()
        pool = Pool.of_ensemble(self.snapshot, ensemble, DrawCache())
        return pd.DataFrame(
            beside(ensemble.group, {"year": year, "quantity": name} | _named(found))
            for name in ("B_Bmsy", "F_Fmsy", "B_K", "B", "F")
            if pool.has(name)
            for year, found in zip(pool.years, pool.from_every_draw(name), strict=True)
        )

    def _run_trajectories(self, summary: Row) -> pd.DataFrame:
        """Each stored run's medians, which give B and F even where families cannot pool them."""
        snapshot, rows = self.snapshot, []
        for member in summary["members"]:
            if snapshot.members[run := snapshot.grid.positions[member["id"]]].head:
                medians, first = (
                    snapshot.trajectory(run).medians,
                    snapshot.design.runs[run].first_year,
                )
                for at in range(len(medians["B_Bmsy"])):
                    own = {"id": member["id"], "year": first + at} | {
                        k: x[at] for k, x in medians.items()
                    }
                    rows.append({"id": member["id"]} | beside(member["levels"], own))
        return pd.DataFrame(rows)

    def _draws(self, ensemble: Ensemble, _: Row) -> pd.DataFrame:
        """FLR's kobe package counts every row alike, so each run gives draws by its weight."""
        if not ensemble.weights:
            return pd.DataFrame()
        pool, parts, done = Pool.of_ensemble(self.snapshot, ensemble, DrawCache()), [], 0
        weights = np.array(list(pool.weights.values()))
        stored = min(self.snapshot.members[run].head["draws"] for run in pool.weights)
        total = self.draws or min(DRAWS, math.floor(stored / weights.max() + 1e-6))
        counts = np.diff(np.round(np.r_[0, weights.cumsum()] * total)).astype(int)
        for run, count in zip(pool.weights, counts.tolist(), strict=True):
            if not count:
                continue
            draws = stored_for(self.snapshot, run, ["B_Bmsy", "F_Fmsy"])
            id = self.snapshot.design.runs[run].id
            stock, harvest = (draws[name][:, pool.columns(run)] for name in ("B_Bmsy", "F_Fmsy"))
            chosen = stratified(stock[:, -1], harvest[:, -1], count, id)
            columns = {
                "iter": np.repeat(done + 1 + np.arange(count), len(pool.years)),
                "run": id,
                "year": np.tile(pool.years, count),
                "stock": stock[chosen].ravel(),
                "harvest": harvest[chosen].ravel(),
            }
            if ensemble.definition.needs_B_K:
                columns["B_K"] = (
                    self.snapshot.series(run, ["B_K"])["B_K"]
                    .reshape(len(stock), -1)[chosen][:, pool.columns(run)]
                    .ravel()
                )
            parts.append(pd.DataFrame(columns | beside(ensemble.group, columns)))
            done += count
        return pd.concat(parts, ignore_index=True)

    def _advice(self, kind: Kind, table: str) -> pd.DataFrame:
        if (found := self.snapshot.advice(kind)) is None:
            raise NoTable(f"No stored result of `{COMMANDS[kind]}` covers these runs.")

        def of_group(ensemble: Ensemble, _: Row) -> pd.DataFrame:
            return pd.DataFrame(
                [_flat(row) for row in found[table] if row["group"] == ensemble.group]
            )

        return self._of_groups(of_group)


def _named(points: Mapping[str, float]) -> dict[str, float]:
    return {f"q{point}": x for point, x in points.items()}


def _flagged(table: pd.DataFrame, approximate: bool) -> pd.DataFrame:
    return table.rename(columns={"approximate": "approximate_level"}).assign(
        approximate=approximate
    )


def _flat(row: Row) -> dict[str, Any]:
    """A row of advice, with a column for each level and each quantile."""
    cells: dict[str, Any] = {}
    for key, value in row.items():
        if key not in ("group", "levels", "approximate"):
            nested = isinstance(value, dict)
            cells |= {f"{key}_q{k}": x for k, x in value.items()} if nested else {key: value}
    return beside(row["group"] | (row.get("levels") or {}), cells)


def _pooled(make: Callable[[Row], pd.DataFrame]) -> Callable[[Tables], pd.DataFrame]:
    return lambda t: t._of_groups(lambda _, found: make({"ensembles": [found]}))


_ADVICE: dict[str, tuple[Kind, str]] = {
    "projection": ("projection", "rows"),
    "catch_target": ("projection", "targets"),
    "risk": ("projection", "risk"),
    "rebuilding": ("projection", "rebuilding"),
    "mse": ("mse", "performance"),
    "mse_trajectories": ("mse", "trajectories"),
}
MAKERS: dict[str, Callable[[Tables], pd.DataFrame]] = {
    "about": Tables._about,
    "kobe": lambda t: t._of_groups(lambda one, _: tables.kobe_by_year([one])),
    "status": _pooled(tables.status),
    "quantities": _pooled(tables.quantities),
    "trajectories": lambda t: t._of_groups(t._trajectories),
    "levels": _pooled(tables.levels),
    "runs": lambda t: tables.runs(t.summary["members"]),
    "run_quantities": lambda t: t._of_runs(tables.long_quantities),
    "run_trajectories": lambda t: t._of_runs(t._run_trajectories),
    "diagnostics": lambda t: t._of_runs(tables.long_diagnostics),
    **{name: methodcaller("_advice", *place) for name, place in _ADVICE.items()},
    "draws": lambda t: t._of_groups(t._draws),
}

WORKBOOK: Sequence[str] = list(MAKERS)[:-1]
