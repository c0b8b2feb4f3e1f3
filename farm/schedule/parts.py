"""Fitting one share of a grid, with no driver and no port. The shares meet only in the store."""

import contextlib
import math
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from farm.ensemble.member import Member
from farm.errors import InputError
from farm.grid.expand import Plan
from farm.schedule import driver, place, worker
from farm.schedule.builds import build_all, build_key
from farm.schedule.messages import Task
from farm.schedule.progress import SlowLines, progress
from farm.schedule.tasks import FitTasks
from farm.store import catalog, claim
from farm.store.store import Store, StoredGrid

_ENTER_SECONDS = 600


def read_part(text: str) -> tuple[int, int]:
    """I and N, from "I/N"."""
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(
            f"--part takes I/N with I from 1 to N, such as 3/20, not '{text}'. If your array "
            "counts from 0, add 1."
        )
    return int(found[1]), int(found[2])


def fit_share(
    store: Store,
    tasks: Sequence[Task],
    cores: int,
    tick: Callable[[int], None] = lambda done: None,
    deadline: float = math.inf,
) -> bool:
    """Fit the tasks, and say whether all were done by the `deadline`, a time of day in seconds."""
    threads = max(cores // max(len(tasks), 1), 1)
    waiting, done = [task | {"threads": threads} for task in reversed(tasks)], 0
    with claim.Claim(store, part=True) as alive, ThreadPoolExecutor(cores) as executor:
        running: dict[Future[list[str]], str] = {}
        try:
            while (waiting or running) and time.time() < deadline:
                while waiting and len(running) < 2 * cores:
                    task = waiting.pop()
                    running[executor.submit(worker.fit_runs, alive.token, [task])] = task["id"]
                for future in wait(running, 0.5, FIRST_COMPLETED).done:
                    store.note_finished({running.pop(future): future.result()[0]})
                    done += 1
                alive.check()
                tick(done)
        finally:
            executor.shutdown(wait=False, cancel_futures=True)
            worker.stop(alive.token)
    return done == len(tasks)


def run_part(
    plan: Plan, store: Store, part: str, cores: int | None, retry_failed: bool, show: bool
) -> tuple[StoredGrid, list[Member]]:
    """Fit every Nth run from the Ith, and give those runs. The last part to end writes the table."""
    index, count = read_part(part)
    share = range(index - 1, len(plan.specs), count)
    store.exists()
    members = catalog.allot(store, plan)[0].subset(share).members()
    builds = build_all(plan, [share[run] for run in driver.to_fit(store, members, retry_failed)])
    grid = _entered(plan, Store.create(store.path))
    own = grid.subset(share)
    members = own.members(members)
    runs = driver.to_fit(store, members, retry_failed)
    driver.clear(own, members, runs)
    if runs:
        builds |= build_all(
            plan, [share[r] for r in runs if build_key(plan.specs[share[r]]) not in builds]
        )
        tasks, slow = (
            FitTasks(plan, grid, builds, "", plan.grid.sampler.time_limit),
            SlowLines(grid, {e.id: at for e, at in zip(own.design.runs, share, strict=True)}),
        )
        with progress("Fitting", len(runs), show) as update:

            def tick(done: int) -> None:
                update(done)
                if show:
                    slow.tell()

            fit_share(
                store,
                [tasks.task(share[run]) for run in runs],
                cores or place.default_cores(),
                tick,
            )
    failed = store.marked("failed")
    if all(
        there or one.id in failed
        for one, there in zip(grid.design.runs, grid.present(), strict=True)
    ):
        with contextlib.suppress(InputError), driver.driving(store, wait=20):  # or another does it
            if catalog.is_latest(grid):
                driver.clear(grid, everyone := grid.members(), [])
                driver.write_table(grid, everyone)
    return grid, own.members(members)


def _entered(plan: Plan, store: Store) -> StoredGrid:
    """The grid in the store. The first part to come enters it, while the others wait."""
    give_up = time.monotonic() + _ENTER_SECONDS
    while not catalog.is_latest(grid := catalog.allot(store, plan)[0]):
        try:
            with driver.driving(store):
                return driver.enter(plan, store, retry_failed=False)[0]
        except claim.InUse:
            if time.monotonic() > give_up:
                raise
            time.sleep(1)
    return grid
