"""The commands that plan, fit and look after a grid."""

import math
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farm.cli import options
from farm.cli.options import tell

if TYPE_CHECKING:
    pass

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
    from farm import api
    from farm.cli import show
    from farm.grid.design import by_run
    from farm.report.tables.summary import run_label
    from farm.store.catalog import allot
    from farm.store.store import Store

    checked = api._plan(grid, engine)
    design, states = checked.design, ["pending"] * len(checked.specs)
    if store is not None and (opened := Store.at(store)).exists():
        from farm.schedule.driver import to_fit

        members = allot(opened, checked)[0].members()
        waiting = set(to_fit(opened, members, retry_failed=False))
        states = ["pending" if run in waiting else one.state for run, one in enumerate(members)]
    print(f"{design.name}\n\nData read")
    show.table([""], [[line] for line in checked.account], heading=False, most=_MOST_PLANNED_ROWS)
    cells = by_run(design.cells)
    names = {"pending": "to fit", "converged": "stored", "unconverged": "stored, unconverged"}
    rows = [
        [
            entry.id,
            entry.model,
            run_label(design.levels(cells[run])),
            names.get(states[run], states[run]),
            f"{sum(cell.weight for cell in cells[run]):.4g}",
        ]
        for run, entry in enumerate(design.runs[: min(design.members, _MOST_PLANNED_ROWS)])
    ]
    show.table(["run", "model", "levels", "state", "weight"], rows, text_columns=4, most=len(rows))
    if len(rows) < design.members:
        print(f"  ... and {design.members - len(rows):,} more\n")
    missing = [run for run, state in enumerate(states) if state == "pending"]
    refits = f" and {n:,} diagnostic refits" if (n := len(states) - design.members) else ""
    failed = f", {n:,} failed" if (n := states.count("failed")) else ""
    stored = sum("converged" in state for state in states)
    print(
        f"{design.members:,} run{'s' * (design.members != 1)}{refits}: {stored:,} already stored"
        f"{failed}, {len(missing):,} to fit."
    )
    if estimate and missing:
        from farm.schedule.estimate import estimate as pilot

        tell("Fitting a few pilot runs...")
        cost = pilot(checked, missing)
        print(
            f"From {cost.pilots} pilot fits: about {cost.core_hours:.3g} core-hours "
            f"({cost.most_core_hours:.3g} if all are as slow as the slowest), and "
            f"{cost.disk_bytes / 1e6:,.0f} MB of disk."
        )


def finish(summary: dict[str, Any]) -> None:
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
    from farm import api
    from farm.schedule import jobs, profile
    from farm.schedule import submit as submitting
    from farm.store.catalog import takeover
    from farm.store.store import Store

    checked, path = api._plan(grid, engine), profile.find_profile(cluster)
    settings, target = profile.read_profile(path), Store.at(store)
    words = [
        "run",
        str(grid.expanduser().absolute()),
        "--store",
        str(target.path),
        "--cluster",
        str(path),
    ]
    words += ["--engine", engine] if engine else []
    script = submitting.driver_script(settings, target, words, ["--retry-failed"] * retry_failed)
    if dry_run:
        print(f"# The driver job\n{script}\n# Each worker job, up to {settings.jobs} at a time")
        print(jobs.worker_script(settings, target))
        return
    if note := takeover(target, checked):
        tell(note)
    print(f"Submitted job {submitting.submit(checked, target, settings, script, retry_failed)}.")
    tell(f"Follow it with `farm status {store} --watch`. Logs are in {target.records / 'logs'}.")


def status(
    store: options.StoreFolder,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep showing it until the work ends.")
    ] = False,
) -> None:
    """Show a store's progress, jobs and failures."""
    from farm.store.snapshot import Snapshot
    from farm.store.store import Store

    snapshot = Snapshot(Store.open(store).latest())
    while _show_status(snapshot) and watch:
        time.sleep(5)
        snapshot = snapshot.refreshed()
        print("\033[2J\033[H" if sys.stdout.isatty() else "", end="")
    if any(member.state == "failed" or member.damaged for member in snapshot.members):
        raise typer.Exit(1)


def _show_status(snapshot: "Snapshot") -> bool:
    """Print the status, and say whether anything is still at work."""
    from farm.cli import show
    from farm.ensemble.summary import counts
    from farm.grid.design import by_run
    from farm.report.tables.summary import run_label
    from farm.report.words import counts_sentence
    from farm.schedule import slurm
    from farm.schedule.progress import duration
    from farm.store import claim, durable

    design, store = snapshot.design, snapshot.grid.store
    jobs = slurm.queue(store) if slurm.may_have_jobs(store) else []
    driver = claim.holder(store, slurm.job_running)  # before the runs, so the last look is complete
    members, cells = snapshot.members, by_run(design.cells)
    print(f"{design.name}\n{counts_sentence(counts(members[: design.members]))}")
    if refits := members[design.members :]:
        print(counts_sentence(counts(refits), "diagnostic refits"))
    if driver:
        remaining = (durable.read_json(store.records / "progress.json") or {}).get("remaining")
        print(f"Driver: {claim.describe(driver)}")
        print(
            f"Being fitted now: {len(store.marked('running'))}. Time remaining: {duration(remaining)}"
        )
    elif not jobs and any(member.state == "pending" for member in members):
        print("The grid is unfinished, and no driver is running. `farm run` carries on.")
    print(flush=True)
    if jobs:
        show.table(["job", "role", "state", "wall time left"], jobs, text_columns=3)
    troubled = [(run, m) for run, m in enumerate(members) if m.error or m.state == "unconverged"]
    for run, member in troubled[: show.MOST_ROWS]:
        levels = run_label(design.levels(cells[run])) if run in cells else "a diagnostic refit"
        print(f"{member.entry.id} {levels} ({member.state})")
        print(f"  {member.error or '; '.join(member.convergence['reasons'])}")
        if member.state == "failed":
            print(f"  Its settings and log: {store.mark_path('failed', member.entry.id)}")
    if len(troubled) > show.MOST_ROWS:
        print(f"... and {len(troubled) - show.MOST_ROWS:,} more: see `farm summary --json`")
    return bool(driver or jobs)


def verify(store: options.StoreFolder) -> None:
    """Read every stored run, and mark any that is missing, truncated or corrupt for refitting."""
    from farm.store.store import Store
    from farm.store.verify import verify as check

    found = check(Store.open(store))
    for line in [*(f"run {run}: {problem}" for run, problem in found.runs.items()), *found.other]:
        print(line)
    print(f"{found.whole:,} stored runs are whole, and {len(found.runs):,} are missing or damaged.")
    if found.runs or found.other:
        print("The next `farm run` mends those that its grid uses.")
        raise typer.Exit(1)


def cancel(store: options.StoreFolder) -> None:
    """End the driver and every job of a store. Finished runs stay."""
    from farm.schedule import submit as submitting
    from farm.store.store import Store

    driver, jobs = submitting.cancel(Store.open(store))
    ended = ["the driver"] * driver + [f"{jobs} job(s)"] * bool(jobs)
    print(f"Ended {' and '.join(ended)}." if ended else "Nothing was running.")


COMMANDS = (plan, run, submit, status, verify, cancel)
