"""How far a store's grid has got, and what is at work on it."""

from dataclasses import dataclass
from typing import Any

from farm.ensemble.summary import counts
from farm.grid.design import by_run
from farm.schedule import slurm
from farm.schedule.slow import SlowRun, slow_runs
from farm.store import claim, durable
from farm.store.snapshot import Snapshot


@dataclass(frozen=True)
class Trouble:
    """A run that failed, did not converge or is damaged. A diagnostic refit has no `levels`."""

    id: str
    levels: dict[str, Any] | None
    state: str
    reason: str
    damaged: bool
    log: str | None


@dataclass(frozen=True)
class Status:
    """`runs` and `refits` count by state. `driver` describes a live driver, if there is one."""

    name: str
    runs: dict[str, int]
    refits: dict[str, int]
    driver: str | None
    being_fitted: int
    seconds_left: float | None
    jobs: list[slurm.Job]
    troubles: list[Trouble]
    slow: list[SlowRun]

    @property
    def active(self) -> bool:
        """Whether anything is still at work."""
        return bool(self.driver or self.jobs)


def status_of(snapshot: Snapshot) -> Status:
    """Look at the batch system, the driver and the runs."""
    design, store = snapshot.design, snapshot.grid.store
    jobs = slurm.queue(store) if slurm.may_have_jobs(store) else []
    driver = claim.holder(store, slurm.job_running)  # before the runs, so the last look is complete
    members, cells = snapshot.members, by_run(design.cells)
    progress = durable.read_json(store.records / "progress.json") if driver else None
    troubles = [
        Trouble(
            one.entry.id,
            design.levels(cells[run]) if run in cells else None,
            one.state,
            one.error or "; ".join(one.convergence.reasons),
            one.damaged,
            str(store.mark_path("failed", one.entry.id)) if one.state == "failed" else None,
        )
        for run, one in enumerate(members)
        if one.error or one.state == "unconverged"
    ]
    return Status(
        design.name,
        counts(members[: design.members]),
        counts(members[design.members :]),
        claim.describe(driver) if driver else None,
        len(store.marked("running")) if driver else 0,
        (progress or {}).get("remaining"),
        jobs,
        troubles,
        slow_runs(store, design, snapshot.grid.positions) if driver else [],
    )
