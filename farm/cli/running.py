"""The commands that plan, fit and look after a grid."""

import math
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import farm
from farm.cli import options
from farm.cli.options import tell

if TYPE_CHECKING:
    from farm.ensemble.summary import Summary
    from farm.schedule.status import Status

_MOST_PLANNED_ROWS = 1000


def plan(
    grid: options.GridFile,
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Show which runs it has.")
    ] = None,
    engine: options.Engine = None,
    estimate: Annotated[
        bool, typer.Option("--estimate", help="Estimate core-hours and disk from a few pilot fits.")
    ] = False,
) -> None:
    """Check a grid and its data, and list its runs. Stores nothing."""
    from farm.cli import show
    from farm.report.tables.summary import run_label

    found = farm.plan(grid, store, engine=engine)
    _tell_all(found.notes, found.warnings)
    print(f"{found.name}\n\nData read")
    show.table([""], [[line] for line in found.data], heading=False, most=_MOST_PLANNED_ROWS)
    rows = [
        [row["id"], row["model"], run_label(levels), row["state"], f"{row['weight']:.4g}"]
        for levels, row in found._rows(_MOST_PLANNED_ROWS)
    ]
    show.table(["run", "model", "levels", "state", "weight"], rows, text_columns=4, most=len(rows))
    if more := found.counts.runs - len(rows):
        print(f"  ... and {more:,} more\n")
    print(*found.changes, found, sep="\n")
    if estimate and found.counts.to_fit:
        tell("Fitting a few pilot runs...")
        print(found.estimate())


def _tell_all(notes: list[str], warnings: list[str]) -> None:
    for line in [*(f"Note: {x}" for x in notes), *(f"Warning: {x}" for x in warnings)]:
        tell(line)


def finish(summary: "Summary") -> None:
    """Exit with status 1 if a run failed, none converged, or the store is damaged."""
    failed = summary["runs"]["failed"] + summary["refits"]["failed"]
    if failed or summary["damaged"] or not summary["runs"]["converged"]:
        raise typer.Exit(1)


def run(
    grid: options.GridFile,
    store: options.StoreOption,
    workers: options.Workers = None,
    engine: options.Engine = None,
    cluster: options.Cluster = None,
    retry_failed: options.RetryFailed = False,
    stop_after: Annotated[float | None, typer.Option(hidden=True)] = None,
) -> None:
    """Fit the runs that the store lacks, and print the summary."""
    deadline = time.monotonic() + (math.inf if stop_after is None else stop_after)
    from farm import api
    from farm.cli import show

    checked = api._plan(grid, engine)
    try:
        results = api._fit(checked, store, None, workers, cluster, retry_failed, True, deadline)
    except KeyboardInterrupt:
        tell("Interrupted. Finished runs are stored, and the same command carries on from here.")
        raise typer.Exit(130) from None
    show.summary(summary := results.summary())
    if summary["runs"]["failed"] or summary["refits"]["failed"]:
        tell("`farm status` gives the failed runs' logs, and --retry-failed fits them again.")
    finish(summary)


def submit(
    grid: options.GridFile,
    store: options.StoreOption,
    cluster: Annotated[
        str, typer.Option(metavar="PROFILE", help="A SLURM profile's file or name.")
    ],
    engine: options.Engine = None,
    retry_failed: options.RetryFailed = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the job scripts, and stop.")
    ] = False,
) -> None:
    """Run a grid on SLURM with the driver as a batch job. Returns at once."""
    done = farm.submit(
        grid, store, cluster, engine=engine, retry_failed=retry_failed, dry_run=dry_run
    )
    _tell_all(done.notes, done.warnings)
    if done.job is None:
        print(*(f"# {title}\n{script}" for title, script in done.scripts.items()), sep="\n")
    else:
        print(f"Submitted job {done.job}.")
        tell(f"Follow it with `farm status {store} --watch`. Logs are in {store / 'records/logs'}.")


def status(
    store: options.StoreFolder,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep showing it until the work ends.")
    ] = False,
) -> None:
    """Show a store's progress, jobs and failures."""
    from farm.schedule.status import status_of

    snapshot = farm.open(store)._snapshot
    _show_status(found := status_of(snapshot))
    while watch and found.active:
        time.sleep(5)
        snapshot = snapshot.refreshed()  # reads only the runs that are new
        print("\033[2J\033[H" if sys.stdout.isatty() else "", end="")
        _show_status(found := status_of(snapshot))
    if any(one.state == "failed" or one.damaged for one in found.troubles):
        raise typer.Exit(1)


def _show_status(found: "Status") -> None:
    from farm.cli import show
    from farm.report.tables.summary import run_label
    from farm.report.words import counts_sentence
    from farm.schedule.progress import duration

    print(f"{found.name}\n{counts_sentence(found.runs)}")
    if found.refits["planned"]:
        print(counts_sentence(found.refits, "diagnostic refits"))
    if found.driver:
        print(f"Driver: {found.driver}")
        left = duration(found.seconds_left)
        print(f"Being fitted now: {found.being_fitted}. Time remaining: {left}")
        for slow in found.slow[: show.MOST_ROWS]:
            print(f"  {slow}")
    elif not found.jobs and (found.runs["pending"] or found.refits["pending"]):
        print("The grid is unfinished, and no driver is running. `farm run` carries on.")
    print(flush=True)
    if found.jobs:
        show.table(["job", "role", "state", "wall time left"], found.jobs, text_columns=3)
    for one in found.troubles[: show.MOST_ROWS]:
        levels = "a diagnostic refit" if one.levels is None else run_label(one.levels)
        print(f"{one.id} {levels} ({one.state})\n  {one.reason}")
        if one.log:
            print(f"  Its settings and log: {one.log}")
    if (more := len(found.troubles) - show.MOST_ROWS) > 0:
        print(f"... and {more:,} more: see `farm summary --json`")


def verify(store: options.StoreFolder) -> None:
    """Read every stored run, and mark any that is missing, truncated or corrupt for refitting."""
    found = farm.verify(store)
    for line in [*(f"run {run}: {problem}" for run, problem in found.runs.items()), *found.other]:
        print(line)
    print(f"{found.whole:,} stored runs are whole, and {len(found.runs):,} are missing or damaged.")
    if found.runs or found.other:
        print("The next `farm run` mends those that its grid uses.")
        raise typer.Exit(1)


def cancel(store: options.StoreFolder) -> None:
    """End the driver and every job of a store. Finished runs stay."""
    done = farm.cancel(store)
    ended = ["the driver"] * done.driver + [f"{done.jobs} job(s)"] * bool(done.jobs)
    print(f"Ended {' and '.join(ended)}." if ended else "Nothing was running.")


COMMANDS = (plan, run, submit, status, verify, cancel)
