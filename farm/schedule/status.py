"""How far a store's grid has got, and what is at work on it."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from farm.ensemble.member import STATES, Member
from farm.errors import FarmError
from farm.grid.design import Label, by_run
from farm.schedule.batch import jobs, usage
from farm.schedule.batch.jobs import JobRecord
from farm.schedule.batch.system import Job
from farm.schedule.batch.usage import Usage
from farm.schedule.slow import SlowRun, slow_runs
from farm.store import claim, durable, memory
from farm.store.store import Store, StoredGrid

MOST_READ = 2000
"""In a larger grid, a run that was seen to converge and has its file is not read again."""


@dataclass(frozen=True)
class Trouble:
    """A run that failed, did not converge or is damaged. A diagnostic refit has no `levels`."""

    id: str
    levels: Mapping[str, Label | list[Label]] | None
    state: str
    reason: str
    damaged: bool
    log: str | None


@dataclass(frozen=True)
class Queue:
    """A store's jobs as they stood at the time `looked`, or the `problem` that hides them."""

    jobs: list[Job]
    looked: float
    problem: str | None = None


@dataclass(frozen=True)
class Status:
    """`runs` and `refits` count by state. `driver` describes a live driver, if there is one.

    `parts` counts the processes that fit a share each. `excluded` says what is wrong with each
    broken node, and `usage` what the latest submission cost. If the batch system cannot be asked,
    `queue_problem` says why, and `jobs` are as they were last seen.
    """

    name: str
    runs: dict[str, int]
    refits: dict[str, int]
    driver: str | None
    being_fitted: int
    seconds_left: float | None
    jobs: list[Job]
    troubles: list[Trouble]
    slow: list[SlowRun]
    parts: int
    excluded: dict[str, str]
    usage: Usage | None
    queue_problem: str | None
    _looked: float

    @property
    def active(self) -> bool:
        """Whether anything is still at work."""
        return bool(self.driver or self.jobs or self.parts)


@memory.no_collection()
def status_of(store: Store, before: Status | None = None) -> Status:
    """Look at the driver, the batch system and the runs. `before` spares asking again too soon."""
    record = JobRecord.read(store)
    driver, parts = claim.holder(store), len(claim.parts(store))
    earlier = Queue(before.jobs, before._looked, before.queue_problem) if before else None
    queue = _queue(record, bool(driver), earlier)
    if driver and driver["job"] not in {None, *(job.id for job in queue.jobs)}:
        driver = claim.holder(store, jobs.job_running)
    grid = store.latest()  # after those, so that the last look is complete
    design, (states, read) = grid.design, _states(grid)
    troubled = {run: one for run, one in read.items() if one.error or one.state == "unconverged"}
    cells = by_run([cell for cell in design.cells if cell.run in troubled])
    troubles = [
        Trouble(
            one.entry.id,
            design.levels(cells[run]) if run in cells else None,
            one.state,
            one.error or "; ".join(one.convergence.reasons),
            one.damaged,
            str(store.mark_path("failed", one.entry.id)) if one.state == "failed" else None,
        )
        for run, one in troubled.items()
    ]
    progress = driver and durable.read_json(store.records / f"progress-{driver['token']}.json")
    fitting = bool(driver or parts)
    return Status(
        design.name,
        _counts(states[: design.members]),
        _counts(states[design.members :]),
        claim.describe(driver) if driver else None,
        len(store.marked("running")) if fitting else 0,
        progress["remaining"] if progress else None,
        queue.jobs,
        troubles,
        slow_runs(store, design, grid.positions) if fitting else [],
        parts,
        record.excluded if record else {},
        usage.latest(store),
        queue.problem,
        queue.looked,
    )


def _queue(record: JobRecord | None, driven: bool, before: Queue | None) -> Queue:
    """The controller serves everyone, so a recent answer to the driver or to us is used again."""
    now = time.time()
    if not record or not (record.jobs or driven) or not record.system.available():
        return Queue([], now)
    recorded = [job for job in record.jobs.values() if not job.ended]
    if driven and (now - record.looked < 2 * record.poll_seconds or not record.system.can_list):
        return Queue(recorded, 0)
    if before and before.jobs and now - before.looked < 2 * record.poll_seconds:
        return before
    try:
        return Queue([job for job in record.look(patient=False).values() if not job.ended], now)
    except FarmError as error:
        return Queue(recorded, now, str(error))


def _states(grid: StoredGrid) -> tuple[list[str], dict[int, Member]]:
    """The state of every run, and the runs that had to be read to know it."""
    entries, store = grid.design.runs, grid.store
    states, unknown = ["pending"] * len(entries), list(range(len(entries)))
    if len(entries) > MOST_READ:
        finished, unknown = store.finished(), []
        marked = store.marked("failed") | store.marked("damaged")
        for run, (entry, present) in enumerate(zip(entries, grid.present(), strict=True)):
            seen = finished.get(entry.id)
            if present and seen == "converged" and entry.id not in marked:
                states[run] = seen
            elif present or seen is not None or entry.id in marked:
                unknown.append(run)
    read = dict(zip(unknown, grid.subset(unknown).members() if unknown else [], strict=True))
    for run, member in read.items():
        states[run] = member.state
    return states, read


def _counts(states: list[str]) -> dict[str, int]:
    found = Counter(states)
    return {"planned": len(states)} | {state: found[state] for state in STATES}
