"""The driver: it enters a grid in the store, and has the missing runs fitted."""

import contextlib
import json
import math
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from farm.ensemble.member import Member
from farm.errors import FarmError, InputError
from farm.grid.design import by_run
from farm.grid.expand import Plan
from farm.schedule import contact, worker
from farm.schedule.batch import jobs, usage
from farm.schedule.batch.jobs import JobRecord
from farm.schedule.builds import build_all, build_key
from farm.schedule.progress import SlowLines, progress
from farm.schedule.tasks import FitTasks
from farm.store import catalog, claim, durable
from farm.store.claim import Claim
from farm.store.snapshot import Snapshot
from farm.store.store import MISSING, Store, StoredGrid

if TYPE_CHECKING:
    from farm.schedule.workers import Workers

VISIBLE_SECONDS = 70.0
"""How long a file that another node has written may take to show here. NFS takes up to 60 s."""


class OutOfTime(FarmError):
    """The driver's own wall time is about to end."""

    exit_status = 75

    def __init__(self, fitted: int) -> None:
        super().__init__(f"The driver's wall time is ending, after {fitted} more run(s).")
        self.fitted = fitted


@contextlib.contextmanager
def driving(store: Store, *, keep_workers: bool = False, wait: float = 0) -> Iterator[Claim]:
    """Claim a store, waiting so long for it, and end whatever a dead driver left running."""
    with contextlib.ExitStack() as stack:
        give_up = time.monotonic() + wait
        while True:
            try:
                held = stack.enter_context(Claim(store, jobs.job_running))
                break
            except claim.InUse:
                if time.monotonic() >= give_up:
                    raise
                time.sleep(1)
        if (record := JobRecord.read(store)) and any(
            x.role == "array" for x in record.jobs.values()
        ):
            refuse_if_queued(store, "array")
        if not keep_workers:
            end_workers(store)
        contact.forget_keys(store)
        catalog.tidy(store)
        yield held


def refuse_if_queued(store: Store, *roles: str) -> None:
    """Raise if the store has a job in one of these roles."""
    if found := [job for job in jobs.queue(store) if job.role in roles]:
        what = "a driver" if found[0].role == "driver" else "a job array"
        raise InputError(
            f"{store.path} already has {what}: SLURM job {found[0].id}. Wait for it, or end it "
            "with `farm cancel`."
        )


def end_workers(store: Store) -> None:
    """End the worker jobs of a driver that has died. The caller must have the store's claim."""
    record = JobRecord.read(store)
    if record and (record.submitting or any(x.role == "worker" for x in record.jobs.values())):
        with contextlib.suppress(FarmError):  # they also end when no driver comes
            record.cancel(["worker"])
            record.jobs = {id: job for id, job in record.jobs.items() if job.role != "worker"}
            record.submitting = False
            record.write()


def to_fit(store: Store, members: list[Member], retry_failed: bool) -> list[int]:
    """The runs that a driver would fit."""

    def wanted(member: Member) -> bool:
        if member.state != "failed":
            return member.state == "pending"
        return retry_failed or bool((store.failure(member.entry.id) or {}).get("interrupted"))

    return [run for run, member in enumerate(members) if wanted(member)]


def enter(
    plan: Plan, store: Store, retry_failed: bool, known: list[Member] | None = None
) -> tuple[StoredGrid, list[Member], list[int]]:
    """Make the plan the store's grid, and make way for the runs to be fitted, which it gives last."""
    if note := catalog.takeover(store, plan):
        print(f"Note: {note}", file=sys.stderr)
    grid = catalog.register(store, plan)
    members = grid.members(known)
    runs = to_fit(store, members, retry_failed)
    clear(grid, members, runs)
    write_table(grid, members, plan)
    return grid, members, runs


def drive(
    plan: Plan,
    store: Store,
    workers: "Workers",
    *,
    retry_failed: bool = False,
    show_progress: bool = True,
    deadline: float = math.inf,
) -> tuple[StoredGrid, list[Member]]:
    """Fit what is missing. `deadline` is on the clock of `time.monotonic`."""
    store.exists()
    members = catalog.allot(store, plan)[0].members()
    builds = build_all(plan, to_fit(store, members, retry_failed))
    wait = 0 if deadline == math.inf else 30  # `farm submit` may have yet to let go
    with driving(Store.create(store.path), keep_workers=workers.in_jobs, wait=wait) as held:
        grid, members, runs = enter(plan, store, retry_failed, members)
        builds |= build_all(plan, [r for r in runs if build_key(plan.specs[r]) not in builds])
        if not runs:
            end_workers(store)
            return grid, members
        try:
            tasks = FitTasks(plan, grid, builds, held.token, plan.grid.sampler.time_limit)
            _fit(tasks, runs, workers, held, show_progress, deadline)
        finally:
            if claim.is_held(store, held.token):
                catalog.tidy(store)
        claim.check_held(store, held.token)
        members = settled(grid, members, runs)
        write_table(grid, members)
        record = JobRecord.read(store) if workers.in_jobs else None
        if record and workers.profile:
            found = usage.keep(grid, members, record, workers.profile)
            if found and show_progress:
                print(found, file=sys.stderr)
    return grid, members


def settled(grid: StoredGrid, known: list[Member] | None, runs: Sequence[int]) -> list[Member]:
    """Every run, once those that other nodes have just stored or failed can be seen from here."""
    give_up = time.monotonic() + VISIBLE_SECONDS
    members = grid.members(known)
    while time.monotonic() < give_up and any(members[run].state == "pending" for run in runs):
        time.sleep(1)
        members = grid.members(members)
    return members


def clear(grid: StoredGrid, members: list[Member], runs: list[int]) -> None:
    """Make way for the runs to be fitted, and note the stored ones that no driver saw."""
    store, finished = grid.store, grid.store.finished()
    with durable.writing(store.path):
        for run in runs:
            member = members[run]
            if member.damaged and member.error != MISSING:  # which may only be slow to show
                grid.shard(run).path.unlink(missing_ok=True)
            if member.damaged or member.state == "failed":
                for kind in ("damaged", "failed"):
                    store.mark_path(kind, member.entry.id).unlink(missing_ok=True)
    stored = {member.entry.id: member.state for member in members if member.head}
    store.note_finished({run: x for run, x in stored.items() if finished.get(run) != x})


def _fit(
    tasks: FitTasks,
    runs: list[int],
    workers: "Workers",
    held: Claim,
    show: bool,
    deadline: float,
) -> None:
    from farm.schedule.pool import interrupts_deferred, spread

    store, design, done = tasks.grid.store, tasks.grid.design, 0
    tell_slow = SlowLines(tasks.grid).tell if show else lambda: None

    def tick() -> None:
        held.check()
        update(done)
        tell_slow()
        if time.monotonic() > deadline:
            raise OutOfTime(done)

    with (
        progress(
            "Fitting", len(runs), show, store.records / f"progress-{held.token}.json"
        ) as update,
        workers.pool(store, held.token, len(runs)) as pool,
    ):
        threads = max(pool.cores // len(runs), 1)
        tasks = replace(tasks.within(pool.longest_task), threads=threads)
        try:
            for batch, states in spread(pool, runs, tasks, tick):
                held.check()
                store.note_finished(
                    {design.runs[r].id: x for r, x in zip(batch, states, strict=True)}
                )
                done += len(batch)
            update(done)
        finally:
            with interrupts_deferred(), contextlib.suppress(Exception):  # workers may be gone
                if not workers.in_jobs:  # whose fits end with their workers
                    pool.client.run(worker.stop, held.token, on_error="ignore", callback_timeout=2)


def write_table(grid: StoredGrid, members: list[Member], plan: Plan | None = None) -> None:
    """The ensemble's runs, for plain xarray: a row for each run in each group that it is in.

    Without the plan, only the states and weights are brought up to date.
    """
    from farm.store.view import update_view, write_view

    design = grid.design
    rows = [(group, *pair) for group, cells in design.groups() for pair in by_run(cells).items()]
    rows.sort(key=lambda row: row[1])
    runs, weights = [run for _, run, _ in rows], dict[str, dict[int, float]]()
    with contextlib.suppress(FarmError):  # a filter on a part that no run has is reported later
        weights = {str(one.group): one.weights for one in Snapshot(grid, known=members).ensembles}
    table: dict[str, Sequence[object]] = {
        "state": [members[run].state for run in runs],
        "weight": [weights.get(str(group), {}).get(run, 0.0) for group, run, _ in rows],
    }
    if plan is None:
        return update_view(grid, table)
    table |= {
        "run": [design.runs[run].id for run in runs],
        "model": [design.runs[run].model for run in runs],
        "block": [grid.places[run][0].name for run in runs],
        "levels": [json.dumps(design.levels(cells), ensure_ascii=False) for _, _, cells in rows],
        "settings": [plan.specs[run].settings for run in runs],
    }
    return write_view(grid, table)
