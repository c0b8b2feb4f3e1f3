"""A store's jobs. They are tracked by id, in a record that only the store's driver writes."""

import contextlib
import hashlib
import os
import time
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from farm.errors import FarmError, StoreError
from farm.schedule.batch import system
from farm.schedule.batch.grid_engine import GridEngine
from farm.schedule.batch.slurm import SLURM
from farm.schedule.batch.system import Job, Listed, Refused, System, user_id
from farm.store import durable
from farm.store.store import Store

SYSTEMS = {
    one.name: one
    for one in (
        SLURM,
        System("pbs", "qsub", "qdel"),
        GridEngine("sge", "qsub", "qdel"),
        System("lsf", "bsub", "bkill"),
        System("htcondor", "condor_submit", "condor_rm"),
    )
}
ROLES = ("driver", "worker", "array", "finish")
_SAME_JOB_SECONDS = 900  # ids are used again, so a job is also known by when it was submitted


def job_name(store: Store, role: str) -> str:
    """The name of this store's jobs in this role, unless a directive gives another."""
    return f"farm-{role}-{hashlib.sha256(os.fsencode(store.path.resolve())).hexdigest()[:10]}"


def script_path(store: Store, role: str) -> Path:
    """The file that this store's jobs in this role are submitted from."""
    return store.records / f"{role}.sh"


def log_of(store: Store, role: str, job: str) -> str:
    """The end of a job's log, with its path, to follow a sentence about the job."""
    path = store.records / "logs" / f"{role}-{job}.log"
    with contextlib.suppress(OSError):
        if durable.visible(path):
            return f"Its log, {path}, ends:\n{path.read_text(errors='replace').strip()[-1500:]}"
    return f"It left no log in {path.parent}, so its node may not see the store."


@dataclass
class JobRecord:
    """The jobs of one submission, which may outlast several drivers.

    `jobs` are those not known to have ended, as they stood at the time `looked`. `excluded` gives
    what is wrong with each broken node. `charged` is the core-seconds of ended jobs, and
    `finished_before` the length of the store's `finished` when it began. `idle` counts the drivers or
    arrays in a row that have fitted nothing, since the time `fitted`. While it is `submitting`,
    a driver may die with worker jobs that it has yet to record.
    """

    scheduler: str
    store: str
    poll_seconds: float = 15.0
    user: int = field(default_factory=user_id)
    jobs: dict[str, Job] = field(default_factory=dict)
    looked: float = 0.0
    excluded: dict[str, str] = field(default_factory=dict)
    charged: float = 0.0
    finished_before: int = 0
    idle: int = 0
    fitted: float = field(default_factory=time.time)
    submitting: bool = False

    @classmethod
    def read(cls, store: Store) -> Self | None:
        """The record of a store that has used a batch system. A copy has none of its jobs."""
        with contextlib.suppress(StoreError, KeyError, TypeError):
            saved = durable.read_json(store.records / "jobs.json")
            SYSTEMS[saved["scheduler"]]
            if "ids" in saved:  # format 1
                found = {id: Job(id, "worker", "PENDING", "") for id in saved["ids"]}
                return cls(saved["scheduler"], str(store.path.resolve()), jobs=found)
            if saved["store"] == str(store.path.resolve()):
                return cls(**saved | {"jobs": {id: Job(*x) for id, x in saved["jobs"].items()}})
        return None

    @classmethod
    def new(cls, store: Store, scheduler: str, poll_seconds: float) -> Self:
        """The record of a new submission."""
        return cls(
            scheduler,
            str(store.path.resolve()),
            poll_seconds,
            finished_before=len(store.finished()),
        )

    @property
    def system(self) -> System:
        """The batch system."""
        return SYSTEMS[self.scheduler]

    def write(self) -> None:
        """Keep it in the store."""
        durable.write_json(Store(Path(self.store)).records / "jobs.json", asdict(self))

    def add(self, id: str, role: str) -> None:
        """Note a job that has just been submitted."""
        self.jobs[id] = Job(id, role, "SUBMITTED", "", submitted=time.time())

    def look(self, patient: bool = True) -> dict[str, Job]:
        """Ask the batch system about the store's jobs. One that is not listed may yet be alive.

        A job that was queued although its submission seemed to fail is found by its name or script.
        """
        return self._ours(self.system.listed({self.user, user_id()}, patient))

    def _ours(self, listed: Sequence[Listed]) -> dict[str, Job]:
        store, found = Store(Path(self.store)), {}
        names = {job_name(store, role): role for role in ROLES}
        scripts = {str(script_path(store, role)): role for role in ROLES}
        for job, name, script in listed:
            role = names.get(name) or scripts.get(script.rstrip(" 0123456789"))
            if known := self.jobs.get(job.id.partition("_")[0]):
                apart = abs(job.submitted - known.submitted) if job.submitted else 0
                role = role or (known.role if apart < _SAME_JOB_SECONDS else None)
                job = job._replace(submitted=job.submitted or known.submitted)
            if role:
                found[job.id] = job._replace(role=role)
        return found

    def submit(self, role: str, options: Sequence[str] = (), arguments: Sequence[str] = ()) -> str:
        """Queue the role's script and record the job. A passing failure never queues it twice."""
        path, start = script_path(Store(Path(self.store)), role), time.time()
        for wait in (*system.BACK_OFF, None):
            try:
                id = self.system.submit(path, options, arguments)
                break
            except FarmError as error:
                if wait is None or isinstance(error, Refused):
                    raise FarmError(f"The {role} job could not be submitted. {error}") from None
            time.sleep(wait)
            fresh = [x for x in self.look().values() if x.role == role and x.submitted > start - 60]
            ids = {job.id.partition("_")[0] for job in fresh if not job.ended} - self.jobs.keys()
            if ids:
                id = ids.pop()
                break
        self.add(id, role)
        self.write()
        return id

    def cancel(self, roles: Collection[str] = ROLES) -> list[Job]:
        """End the store's jobs in these roles, listed or not, and give those that were listed."""
        try:
            listed = self.system.listed({self.user, user_id()})
        except FarmError:
            listed = []
        ours = self._ours(listed)
        live = [job for job in ours.values() if job.role in roles and not job.ended]
        seen = {one.job.id.partition("_")[0] for one in listed}
        unlisted = [id for id, job in self.jobs.items() if job.role in roles and id not in seen]
        for user in {self.user, user_id()}:
            if ids := sorted({job.id.partition("_")[0] for job in live}.union(unlisted)):
                self.system.cancel(ids, user)
        return live if self.system.can_list else [self.jobs[id] for id in unlisted]


def queue(store: Store) -> list[Job]:
    """The store's jobs that are waiting or running. A store that has had none asks nothing."""
    record = JobRecord.read(store)
    if not record or not record.system.available():
        return []
    return [job for job in record.look().values() if not job.ended]


def job_running(job: str) -> bool | None:
    """Whether the driver that ran in this SLURM job may be alive, or None if that cannot be told.

    Another user's job may be hidden, so only a job that is listed as ended has ended.
    """
    if job == os.environ.get("SLURM_JOB_ID") and os.environ.get("SLURM_RESTART_COUNT"):
        return False  # this is that job, requeued
    with contextlib.suppress(FarmError):
        return SLURM.running(job)
    return None
