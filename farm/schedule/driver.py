"""The driver: it enters a grid in the store, and has the missing runs fitted."""

import contextlib
import json
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import replace

from farm.ensemble.member import Member
from farm.errors import FarmError
from farm.grid.design import by_run
from farm.grid.expand import Plan
from farm.schedule import slurm, worker
from farm.schedule.builds import build_all, build_key
from farm.schedule.pool import interrupts_deferred, spread
from farm.schedule.progress import SlowLines, progress
from farm.schedule.tasks import FitTasks
from farm.schedule.workers import Workers
from farm.store import catalog, durable
from farm.store.claim import Claim
from farm.store.snapshot import Snapshot
from farm.store.store import Store, StoredGrid
from farm.store.view import write_view

OUT_OF_TIME, OUT_OF_TIME_IDLE = 75, 76
"""Exit statuses that tell a driver's batch job to submit itself again."""


class OutOfTime(FarmError):
    """The driver's own wall time is about to end."""

    def __init__(self, fitted: int) -> None:
        super().__init__(f"The driver's wall time is ending, after {fitted} more run(s).")
        self.exit_status = OUT_OF_TIME if fitted else OUT_OF_TIME_IDLE


@contextlib.contextmanager
def driving(store: Store) -> Iterator[Claim]:
    """Claim a store, and end whatever a dead driver left running."""
    with Claim(store, slurm.job_running) as claim:
        if (store.records / "jobs.json").exists():
            from farm.schedule.jobs import cancel_workers

            with contextlib.suppress(FarmError):
                cancel_workers(store)
        catalog.tidy(store)
        yield claim


def to_fit(store: Store, members: list[Member], retry_failed: bool) -> list[int]:
    """The runs that a driver would fit."""

    def wanted(member: Member) -> bool:
        if member.state != "failed":
            return member.state == "pending"
        return retry_failed or bool((store.failure(member.entry.id) or {}).get("interrupted"))

    return [run for run, member in enumerate(members) if wanted(member)]


def drive(
    plan: Plan,
    store: Store,
    workers: Workers,
    *,
    retry_failed: bool = False,
    show_progress: bool = True,
    deadline: float = math.inf,
) -> tuple[StoredGrid, list[Member]]:
    """Fit what is missing. `deadline` is on the clock of `time.monotonic`."""
    store.exists()
    members = catalog.allot(store, plan)[0].members()
    builds = build_all(plan, to_fit(store, members, retry_failed))
    with driving(store := Store.create(store.path)) as claim:
        if note := catalog.takeover(store, plan):
            print(f"Note: {note}", file=sys.stderr)
        grid = catalog.register(store, plan)
        members = grid.members(members)
        runs = to_fit(store, members, retry_failed)
        builds |= build_all(plan, [r for r in runs if build_key(plan.specs[r]) not in builds])
        _clear(grid, members, runs)
        write_view(grid, _table(plan, grid, members))
        if runs:
            try:
                tasks = FitTasks(plan, grid, builds, claim.token, plan.grid.sampler.time_limit)
                _fit(tasks, runs, workers, claim, show_progress, deadline)
            finally:
                with contextlib.suppress(OSError):
                    catalog.tidy(store)
            members = grid.members(members)
            write_view(grid, _table(plan, grid, members))
    return grid, members


def _clear(grid: StoredGrid, members: list[Member], runs: list[int]) -> None:
    """Make way for the runs to be fitted, and note the stored ones that a dead driver never saw."""
    store = grid.store
    with durable.writing(store.path):
        for run in runs:
            member = members[run]
            if member.damaged:
                grid.shard(run).path.unlink(missing_ok=True)
            if member.damaged or member.state == "failed":
                for kind in ("damaged", "failed"):
                    store.mark_path(kind, member.entry.id).unlink(missing_ok=True)
    stored = {member.entry.id for member in members if member.head}
    store.note_finished(sorted(stored - store.finished()))


def _fit(
    tasks: FitTasks,
    runs: list[int],
    workers: Workers,
    claim: Claim,
    show: bool,
    deadline: float,
) -> None:
    store, design, done = tasks.grid.store, tasks.grid.design, 0

    tell_slow = SlowLines(tasks.grid).tell if show else lambda: None

    def tick() -> None:
        claim.check()
        update(done)
        tell_slow()
        if time.monotonic() > deadline:
            raise OutOfTime(done)

    with (
        progress("Fitting", len(runs), show, store.records / "progress.json") as update,
        workers.pool(store, claim.token, len(runs)) as pool,
    ):
        threads = max(pool.cores // len(runs), 1)
        tasks = replace(tasks.within(pool.longest_task), threads=threads)
        try:
            for batch, states in spread(pool, runs, tasks, tick):
                pairs = zip(batch, states, strict=True)
                store.note_finished(
                    [design.runs[r].id for r, state in pairs if "converged" in state]
                )
                done += len(batch)
            update(done)
        finally:
            with interrupts_deferred(), contextlib.suppress(Exception):  # workers may be gone
                pool.client.run(worker.stop, claim.token, on_error="ignore", callback_timeout=2)


def _table(plan: Plan, grid: StoredGrid, members: list[Member]) -> dict[str, list[object]]:
    """The ensemble's runs, for plain xarray: a row for each run in each group that it is in."""
    design = grid.design
    rows = [(group, *pair) for group, cells in design.groups() for pair in by_run(cells).items()]
    rows.sort(key=lambda row: row[1])
    runs, weights = [run for _, run, _ in rows], dict[str, dict[int, float]]()
    with contextlib.suppress(FarmError):  # a filter on a part that no run has is reported later
        weights = {str(one.group): one.weights for one in Snapshot(grid, known=members).ensembles}
    return {
        "run": [design.runs[run].id for run in runs],
        "model": [design.runs[run].model for run in runs],
        "state": [members[run].state for run in runs],
        "weight": [weights.get(str(group), {}).get(run, 0.0) for group, run, _ in rows],
        "block": [grid.places[run][0].name for run in runs],
        "levels": [json.dumps(design.levels(cells), ensure_ascii=False) for _, _, cells in rows],
        "settings": [plan.specs[run].settings for run in runs],
    }
