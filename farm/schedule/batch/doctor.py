"""Trying a profile with one tiny job, which does all that a real one does."""

import os
import shutil
import tempfile
import time
from pathlib import Path

from farm.errors import FarmError
from farm.grid import expand, file
from farm.resources import shipped
from farm.schedule import driver
from farm.schedule.batch import jobs, submit
from farm.schedule.batch.fleet import broken_nodes, tell
from farm.schedule.batch.jobs import JobRecord
from farm.schedule.cluster import check_profile
from farm.schedule.profile import read_profile, seconds
from farm.schedule.workers import Workers
from farm.store import durable
from farm.store.store import Store

_TRIAL = {"model": "production", "r": {"median": 0.3, "log_sd": 0.3}}
_MOST_WALLTIME = "00:15:00"


def try_cluster(cluster: str | os.PathLike[str], folder: Path, engine: str | None) -> list[str]:
    """Fit one short run into a throw-away store in `folder`, and give what that has shown."""
    profile = read_profile(cluster)
    data = {key: str(shipped("grids") / f"starter/{key}.csv") for key in ("catch", "index")}
    sampler = {"chains": 2, "draws": 50, "attempts": 1}
    grid = {"name": "A trial", "base": data | _TRIAL, "sampler": sampler}
    plan = expand.expand(file.load(grid, engine))
    with durable.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        store = Store(Path(tempfile.mkdtemp(prefix=".farm-doctor-", dir=folder.absolute())))
    walltime = min(profile.walltime, _MOST_WALLTIME, key=seconds)
    tiny = profile.model_copy(update={"jobs": 1, "walltime": walltime})
    try:
        if profile.mode == "array":
            for role, script in submit.array_scripts(profile, store).items():
                jobs.SYSTEMS["slurm"].check(script, role)
            submit.queue(plan, store, tiny, submit.array_scripts(tiny, store), False)
            _wait(store, min(profile.poll_seconds, 5))
        else:
            check_profile(profile, store)
            driver.drive(plan, store, Workers(profile=tiny), show_progress=False)
        return _findings(store, plan.grid.sampler.engine, profile.mode == "array", profile.tls)
    finally:
        if store.exists():
            submit.cancel(store)
        shutil.rmtree(store.path, ignore_errors=True)


def _wait(store: Store, poll_seconds: float) -> None:
    told = {""}
    while waiting := jobs.queue(store):
        if waiting[0].role == "array" and waiting[0].reason not in told:
            told.add(waiting[0].reason)
            tell(f"Note: job {waiting[0].id} is waiting. The reason given is: {waiting[0].reason}.")
        time.sleep(poll_seconds)


def _findings(store: Store, engine: str, array: bool, tls: bool) -> list[str]:
    grid, record = store.latest(), JobRecord.read(store)
    (member,), excluded = grid.members(), record.excluded if record else {}
    if not member.head:
        why = member.error or "It was never fitted."
        raise FarmError(f"The trial run failed. {why}{broken_nodes(excluded)}")
    detail = grid.detail(0)
    versions = ", ".join(f"{x} {detail['versions'][x]}" for x in ("kobe-farm", "python", "stanli"))
    reached = f"reached the driver{', over TLS' * tls}."
    return [
        f"job: {detail['job'] or 'a worker'} ran on {detail['host']}.",
        f"store: that node reads and writes {store.path.parent}.",
        f"version: the same release as here ({versions}).",
        f"engine: {engine} fitted a run there.",
        f"network: {'an array needs none.' if array else f'its worker {reached}'}",
        *(f"broken node {node}: {why}" for node, why in excluded.items()),
    ]
