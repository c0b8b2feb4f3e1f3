"""The Python interface: `farm.run`, `farm.open`, and the results that they return."""

import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farm.ensemble.summary import counts, member_rows
from farm.errors import InputError
from farm.store.snapshot import Choice, Snapshot
from farm.store.store import Store

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from farm.grid.expand import Plan
    from farm.report.figures.plot import Plots

PathLike = str | os.PathLike[str]


def run(
    grid: PathLike | Mapping[str, Any],
    store: PathLike,
    client: Any = None,
    *,
    workers: int | None = None,
    cluster: PathLike | dict[str, Any] | None = None,
    engine: str | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> "Results":
    """Fit the runs of a grid that the store lacks.

    `grid` is a grid file, or a dict of the same form. Runs are fitted by the Dask `client`, or on
    the `cluster` that a profile describes, or else by `workers` local processes (one a core by
    default). Bad input raises `InputError` before anything starts. A run that fails raises nothing:
    see `Results.runs`.
    """
    return _fit(_plan(grid, engine), store, client, workers, cluster, retry_failed, progress)


def open(store: PathLike) -> "Results":
    """The results in a store. It may be read at any time, also while its grid is running."""
    return Results(Snapshot(Store.open(store).latest()))


def _plan(grid: PathLike | Mapping[str, Any], engine: str | None) -> "Plan":
    """Check a grid, down to its weights and filters, and say what was assumed in reading it."""
    from farm.ensemble.pooling import pool
    from farm.grid import expand, file

    plan = expand.expand(file.load(grid, engine))
    shapes = {id(spec.variables): spec.variables for spec in plan.specs}
    try:
        pool(plan.design, [], (variable for shape in shapes.values() for variable in shape))
    except InputError as error:
        raise InputError(f"{plan.grid.label}: [ensemble] {error}") from None
    lines = [f"Note: {note}" for note in plan.notes]
    lines += [f"Warning: {warning}" for warning in plan.design.warnings]
    sys.stderr.writelines(f"{line}\n" for line in lines)
    return plan


def _fit(
    plan: "Plan",
    path: PathLike,
    client: Any,
    workers: int | None,
    cluster: Any,
    retry_failed: bool,
    progress: bool,
    deadline: float = math.inf,
) -> "Results":
    from farm.schedule.driver import drive
    from farm.schedule.workers import Workers

    store = Store.at(path)
    workforce = Workers.choose(store, client, workers, cluster)
    grid, members = drive(
        plan, store, workforce, retry_failed=retry_failed, show_progress=progress, deadline=deadline
    )
    return Results(Snapshot(grid, known=members))


def _numbers(name: str, given: Any) -> list[float]:
    many = isinstance(given, Iterable) and not isinstance(given, str)
    try:
        return [float(x) for x in (given if many else [given])]
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be a number or a list of numbers, not {given!r}.") from None


class Results:
    """The latest grid of a store, as it stood when first read. `farm.open` gives a fresh look."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def __repr__(self) -> str:
        from farm.report.words import counts_sentence

        design = self._snapshot.design
        runs = counts(self._snapshot.members[: design.members])
        return f"<Results of '{design.name}', {counts_sentence(runs)}>"

    def select(
        self,
        *,
        weights: str | None = None,
        filters: str | Sequence[str] | None = None,
        only: Mapping[str, Any] | None = None,
    ) -> "Results":
        """The same runs pooled another way, with no refit.

        `weights` names a scheme, `filters` replace the grid's, and `only` gives the levels to keep
        on some axes. What is not given stays as it was.
        """
        was = self._snapshot.choice
        levels = {
            k: v if isinstance(v, list | tuple | set) else [v] for k, v in (only or {}).items()
        }
        conditions = [filters] if isinstance(filters, str) else filters
        choice = Choice(
            weights or was.weights,
            was.filters if conditions is None else conditions,
            {**(was.only or {}), **{axis: list(kept) for axis, kept in levels.items()}},
        )
        snapshot = self._snapshot.choosing(choice)
        _ = snapshot.ensembles  # refuses a bad choice now, not at its first use
        return Results(snapshot)

    def summary(self) -> dict[str, Any]:
        """What `farm summary --json` prints."""
        return self._snapshot.summary()

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """A row for each run: its levels, state, weight, status and main diagnostics."""
        from farm.report.tables import summary as tables

        return tables.runs([row for one in self._snapshot.ensembles for row in member_rows(one)])

    def kobe(self) -> "pd.DataFrame":
        """The ensemble's four probabilities, with a row for each year of each group."""
        from farm.report.tables import summary as tables

        return tables.kobe_by_year(self._snapshot.ensembles)

    @cached_property
    def posterior(self) -> "xr.Dataset":
        """The draws of the stored runs, read when they are used.

        Unconverged runs are here too, with a `weight` of 0: see the `state` coordinate.
        """
        from farm.report.tables.export import posterior_dataset

        return posterior_dataset(self._snapshot)

    @cached_property
    def plot(self) -> "Plots":
        """The figures, as HoloViews objects: `results.plot.kobe()`, and so on."""
        from farm.report.figures.plot import Plots

        return Plots(self._snapshot)

    def project(
        self,
        catch: float | Iterable[float] = (),
        years: int = 10,
        *,
        F: float | Iterable[float] = (),
        relative: bool = False,
        interim: float | Iterable[float] = (),
        autocorrelation: float = 0.0,
        limit: float = 0.5,
        target: float | None = None,
        by: int | None = None,
        client: Any = None,
        workers: int | None = None,
        cluster: PathLike | dict[str, Any] | None = None,
        progress: bool = True,
    ) -> dict[str, Any]:
        """What `farm project --json` prints: the status under each constant catch, or each F.

        With `relative`, they are multiples of the last three years' mean. `interim` catches come
        first, one a year. `limit` is a B/Bmsy. `target` asks for the largest catch that gives this
        probability of green in the year `by`.
        """
        from farm.advice.projection import Projection
        from farm.schedule.advising import run_projection
        from farm.schedule.workers import Workers

        lists = {"catch": catch, "F": F, "interim": interim}
        single: dict[str, Any] = {"years": years, "limit": limit, "target": target, "by": by}
        single |= {"relative": relative, "autocorrelation": autocorrelation}
        asked = Projection.read(
            {name: _numbers(name, levels) for name, levels in lists.items()}
            | {name: x.item() if hasattr(x, "item") else x for name, x in single.items()}  # NumPy's
        )
        workforce = Workers.choose(self._snapshot.grid.store, client, workers, cluster)
        return run_projection(self._snapshot, asked, workforce, progress)

    def mse(
        self,
        procedures: PathLike | Mapping[str, Any],
        *,
        client: Any = None,
        workers: int | None = None,
        cluster: PathLike | dict[str, Any] | None = None,
        progress: bool = True,
    ) -> dict[str, Any]:
        """What `farm mse --json` prints, for a procedures file or a dict of the same form.

        In a dict, a procedure's `rule` may be a Python function: see docs/advice.md.
        """
        from farm.advice.mse.procedures import Evaluation
        from farm.inputs.files import read_toml
        from farm.schedule.advising import run_evaluation
        from farm.schedule.workers import Workers

        named = not isinstance(procedures, Mapping)
        content = (
            dict(procedures) if isinstance(procedures, Mapping) else read_toml(Path(procedures))
        )
        try:
            asked = Evaluation.read(content)
        except InputError as error:
            raise InputError(f"{procedures if named else 'the procedures'}: {error}") from None
        workforce = Workers.choose(self._snapshot.grid.store, client, workers, cluster)
        return run_evaluation(self._snapshot, asked, workforce, progress)

    def details(self, run: str) -> dict[str, Any]:
        """One run's resolved settings, data, software versions and log, and its error if it failed."""
        snapshot = self._snapshot
        at = snapshot.position(run)
        member = snapshot.members[at]
        kept = (
            snapshot.detail(at)
            if member.head
            else snapshot.grid.store.failure(member.entry.id) or {}
        )
        log = kept.get("log", [])
        return {
            "id": member.entry.id,
            "model": member.entry.model,
            "state": member.state,
            "error": member.error,
            **{key: kept.get(key) for key in ("settings", "sampler", "versions")},
            "data": snapshot.stock(at).to_json(),
            "log": log.splitlines() if isinstance(log, str) else log,
        }
