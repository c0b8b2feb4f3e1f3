"""The commands that plan, fit and look after a grid."""

import math
import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import farm
from farm.cli import options
from farm.cli.options import tell

if TYPE_CHECKING:
    from farm.ensemble.member import Member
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
    from farm.report.words import run_label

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
    part: Annotated[
        str | None,
        typer.Option(metavar="I/N", help="Fit only the Ith of N shares, as a task of a job array."),
    ] = None,
    stop_after: Annotated[float | None, typer.Option(hidden=True)] = None,
) -> None:
    """Fit the runs that the store lacks, and print the summary."""
    deadline = time.monotonic() + (math.inf if stop_after is None else stop_after)
    from farm import api
    from farm.cli import show
    from farm.schedule.driver import OutOfTime

    try:
        if part is not None:
            found = api._fit_part(grid, engine, store, part, workers, cluster, retry_failed, True)
            return _show_part(part, found[1])
        checked = api._plan(grid, engine)
        results = api._fit(checked, store, None, workers, cluster, retry_failed, True, deadline)
    except OutOfTime as ending:
        if cluster is None:
            raise
        return tell(str(ending))  # the next driver is queued
    except KeyboardInterrupt:
        tell("Interrupted. Finished runs are stored, and the same command carries on from here.")
        raise typer.Exit(130) from None
    summary, members = results._summary_in_parts(show.MOST_ROWS)
    show.summary(summary, members)
    if summary["runs"]["failed"] or summary["refits"]["failed"]:
        tell("`farm status` gives the failed runs' logs, and --retry-failed fits them again.")
    return finish(summary)


def _show_part(part: str, members: "list[Member]") -> None:
    from farm.ensemble.summary import counts
    from farm.report.words import counts_sentence

    print(f"Part {part}. {counts_sentence(found := counts(members))}")
    tell("`farm summary` gives the result once every part has ended.")
    if found["failed"]:
        raise typer.Exit(1)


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
    """Run a grid on SLURM as a driver's job or a job array. Returns at once."""
    done = farm.submit(
        grid, store, cluster, engine=engine, retry_failed=retry_failed, dry_run=dry_run
    )
    _tell_all(done.notes, done.warnings)
    if dry_run:
        print(*(f"# {title}\n{script}" for title, script in done.scripts.items()), sep="\n")
    elif done.job is None:
        print("Every run is stored already, so nothing was submitted.")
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
    from farm.store.store import Store

    _show_status(found := status_of(opened := Store.open(store)))
    while watch and found.active:
        time.sleep(5)
        print("\033[2J\033[H" if sys.stdout.isatty() else "", end="")
        _show_status(found := status_of(opened, found))
    if any(one.state == "failed" or one.damaged for one in found.troubles):
        raise typer.Exit(1)


def _show_status(found: "Status") -> None:
    from farm.cli import show
    from farm.report.words import counts_sentence, run_label
    from farm.schedule.progress import duration

    print(f"{found.name}\n{counts_sentence(found.runs)}")
    if found.refits["planned"]:
        print(counts_sentence(found.refits, "diagnostic refits"))
    if found.driver:
        print(f"Driver: {found.driver}")
        left = duration(found.seconds_left)
        print(f"Being fitted now: {found.being_fitted}. Time remaining: {left}")
    elif found.parts:
        print(f"Being fitted now: {found.being_fitted}, in {found.parts} part(s).")
    elif not found.jobs and (found.runs["pending"] or found.refits["pending"]):
        print(
            "The grid is unfinished, and no driver is running. `farm run` or `farm submit` carries on."
        )
    for slow in found.slow[: show.MOST_ROWS]:
        print(f"  {slow}")
    if found.usage and not found.active:
        print(found.usage)
    print(flush=True)
    if found.queue_problem:
        print(f"The queue cannot be asked, so its jobs are as last seen. {found.queue_problem}")
    if found.jobs:
        rows = [[x.id, x.role, x.state, x.node, x.reason, x.time_left] for x in found.jobs]
        heading = ["job", "role", "state", "node", "waiting for", "wall time left"]
        show.table(heading, rows, text_columns=5)
    if len(found.jobs) > show.MOST_ROWS:
        for (state, why), count in Counter((x.state, x.reason) for x in found.jobs).most_common():
            print(f"{count:,} {state}{f' ({why})' if why else ''}")
    for node, why in found.excluded.items():
        print(f"The node {node} {'is' if found.active else 'was'} excluded. {why}")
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
    ended += [f"{done.parts} part(s)"] * bool(done.parts)
    print(f"Ended {' and '.join(ended)}." if ended else "Nothing was running.")


COMMANDS = (plan, run, submit, status, verify, cancel)
