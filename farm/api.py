"""The Python interface. Every command is a few lines over one of these, or over `Results`."""

import math
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farm.errors import InputError
from farm.resources import demo_grid
from farm.results import PathLike, Results
from farm.store.snapshot import Snapshot
from farm.store.store import Store, StoredGrid

if TYPE_CHECKING:
    from farm.ensemble.member import Member
    from farm.grid import expand
    from farm.grid.starter import Started
    from farm.planning import Plan
    from farm.report.tables.cpue import Standardization
    from farm.schedule.batch.submit import Cancelled, Submitted
    from farm.schedule.installation import Installation
    from farm.schedule.status import Status
    from farm.store.verify import Findings

Grid = PathLike | Mapping[str, Any]


def plan(grid: Grid, store: PathLike | None = None, *, engine: str | None = None) -> "Plan":
    """Check a grid and its data, and list its runs with their states in `store`. Stores nothing."""
    from farm.planning import Plan, checked

    return Plan(checked(grid, engine), None if store is None else Store.at(store))


def run(
    grid: Grid,
    store: PathLike,
    client: Any = None,
    *,
    workers: int | None = None,
    cluster: PathLike | dict[str, Any] | None = None,
    engine: str | None = None,
    retry_failed: bool = False,
    progress: bool = True,
    part: str | None = None,
) -> Results:
    """Fit the runs of a grid that the store lacks.

    `grid` is a grid file, or a dict of the same form. Runs are fitted by the Dask `client`, or on
    the `cluster` that a profile describes, or else by `workers` local processes (one a core by
    default). Bad input raises `InputError` before anything starts. A run that fails raises nothing:
    see `Results.runs`. With `part`, such as "3/20", only that share of the runs is fitted.
    """
    if part is not None:
        found = _fit_part(
            grid, engine, store, part, workers, client or cluster, retry_failed, progress
        )
        return Results(Snapshot(found[0]))
    return _fit(_plan(grid, engine), store, client, workers, cluster, retry_failed, progress)


def open(store: PathLike) -> Results:
    """The results in a store. It may be read at any time, also while its grid is running."""
    return Results(Snapshot(Store.open(store).latest()))


def submit(
    grid: PathLike,
    store: PathLike,
    cluster: PathLike,
    *,
    engine: str | None = None,
    retry_failed: bool = False,
    dry_run: bool = False,
) -> "Submitted":
    """Queue a grid file on the cluster that a profile describes, and return at once.

    With `dry_run` nothing is queued, and the result holds only the job scripts.
    """
    from farm.planning import checked
    from farm.schedule.batch.submit import submit

    if not isinstance(grid, str | os.PathLike) or not isinstance(cluster, str | os.PathLike):
        raise InputError("A batch job reads the grid and the profile from files. Give their paths.")
    return submit(checked(grid, engine), Store.at(store), cluster, engine, retry_failed, dry_run)


def status(store: PathLike) -> "Status":
    """A store's progress, jobs and failures."""
    from farm.schedule.status import status_of

    return status_of(Store.open(store))


def cancel(store: PathLike) -> "Cancelled":
    """End the driver and every job of a store. Finished runs stay."""
    from farm.schedule.batch.submit import cancel

    return cancel(Store.open(store))


def verify(store: PathLike) -> "Findings":
    """Read every stored run, and mark any that is missing, truncated or corrupt for refitting."""
    from farm.store.verify import verify

    return verify(Store.open(store))


def init(
    folder: PathLike, *, from_cmsy: tuple[PathLike, PathLike] | None = None, stan: str | None = None
) -> "Started":
    """Write a commented grid and simulated tables, or a grid of the stocks in CMSY's two tables.

    With `stan`, the name of a family, the grid runs a copy of that family's reference program.
    """
    from farm.grid import starter

    if from_cmsy and stan:
        raise InputError("--from-cmsy and --stan write different grids. Give one of them.")
    if stan:
        return starter.from_reference(Path(folder), stan)
    if from_cmsy:
        return starter.from_cmsy(Path(folder), *map(Path, from_cmsy))
    return starter.sample(Path(folder))


def demo(store: PathLike = "farm-demo", *, workers: int | None = None) -> Results:
    """Run a nine-scenario grid on a simulated rock lobster stock."""
    return run(demo_grid(), store, workers=workers)


def doctor(
    cluster: PathLike | None = None,
    store: PathLike | None = None,
    *,
    engine: str | None = None,
    install_cmdstan: bool = False,
) -> "Installation":
    """What is installed, and what each engine and cluster still needs.

    With a `cluster` profile, one tiny job is run too, in a throw-away store under the folder `store`.
    """
    from farm.engines import toolchain
    from farm.schedule.batch.doctor import try_cluster
    from farm.schedule.installation import examined

    if cluster is None and (store or engine):
        raise InputError("`store` and `engine` are for the trial job. Give `cluster` too.")
    if install_cmdstan:
        toolchain.install()
    if cluster is None:
        return examined()
    return replace(examined(), trial=try_cluster(cluster, Path(store or "").expanduser(), engine))


def standardize(
    logbook: PathLike,
    output: PathLike | None = None,
    *,
    catch: str | None = None,
    effort: str | None = None,
    cpue: str | None = None,
    fixed: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
    random: str | Sequence[str] = (),
    area_weights: str | Mapping[str, float] = "",
    select: bool = False,
    family: str = "gamma",
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "Standardization":
    """An index of abundance from logbook rows, with its tables written in `output` if that is given.

    The arguments are the options of `farm standardize`: see docs/standardize.md.
    """
    from farm.cpue import standardize as model
    from farm.cpue.logbook import Columns, Kind, LogbookSource, read_logbook
    from farm.report.tables.cpue import Standardization, check_folder

    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes '.' or ',', not '{decimal}'.")
    if family not in ("gamma", "lognormal"):
        raise InputError(f"family must be 'gamma' or 'lognormal', not {family!r}.")
    named: dict[Kind, str | Sequence[str]] = {
        "fixed": fixed,
        "continuous": continuous,
        "random": random,
    }
    terms = [
        (name.strip(), kind)
        for kind, given in named.items()
        for name in (given if isinstance(given, str) else ",".join(given)).split(",")
        if name.strip()
    ]
    source = {"file": str(logbook), "sheet": sheet, "decimal": decimal, "encoding": encoding}
    rows = read_logbook(LogbookSource.read(source), Columns(catch, effort, cpue, terms))
    if folder := None if output is None else Path(output).expanduser():
        check_folder(folder, rows.path)
    chosen = model.plan(
        rows, "gamma" if family == "gamma" else "lognormal", select or not terms, area_weights
    )
    found = Standardization(model.fit(chosen))
    if folder:
        found.write(folder)
    return found


def _plan(grid: Grid, engine: str | None) -> "expand.Plan":
    """Check a grid, and say what was assumed in reading it."""
    from farm.planning import checked

    plan = checked(grid, engine)
    lines = [f"Note: {note}" for note in plan.notes]
    lines += [f"Warning: {line}" for line in plan.design.warnings_of(range(plan.design.members))]
    sys.stderr.writelines(f"{line}\n" for line in lines)
    return plan


def _fit_part(
    grid: Grid,
    engine: str | None,
    path: PathLike,
    part: str,
    count: int | None,
    cluster: Any,
    retry_failed: bool,
    progress: bool,
) -> tuple[StoredGrid, "list[Member]"]:
    from farm.schedule import parts
    from farm.schedule.workers import Workers

    if cluster is not None:
        raise InputError("--part fits its share on this machine. Leave out the cluster.")
    parts.read_part(part)
    Workers.choose(store := Store.at(path), None, count, None)
    return parts.run_part(_plan(grid, engine), store, part, count, retry_failed, progress)


def _fit(
    plan: "expand.Plan",
    path: PathLike,
    client: Any,
    count: int | None,
    cluster: Any,
    retry_failed: bool,
    progress: bool,
    deadline: float = math.inf,
) -> Results:
    from farm.schedule.driver import drive
    from farm.schedule.workers import Workers

    store = Store.at(path)
    workers = Workers.choose(store, client, count, cluster)
    grid, members = drive(
        plan, store, workers, retry_failed=retry_failed, show_progress=progress, deadline=deadline
    )
    return Results(Snapshot(grid, known=members))
