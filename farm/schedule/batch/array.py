"""A grid as a SLURM job array. Its tasks share only the store, and a small job follows them.

Each task's runs are written to the store at submission, so the grid file is not read again.
"""

import argparse
import contextlib
import math
import shutil
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypedDict

from farm.errors import FarmError, StoreError
from farm.schedule import driver, parts, place, worker
from farm.schedule.batch import jobs, usage
from farm.schedule.batch.jobs import JobRecord
from farm.schedule.batch.slurm import SLURM
from farm.schedule.batch.system import Job
from farm.schedule.messages import Task
from farm.schedule.profile import Profile
from farm.store import catalog, durable
from farm.store.store import Store

_MOST_IDLE_ROUNDS = 4
_REPORT_SECONDS = 60


class Round(TypedDict):
    """One submission of arrays. `tasks` has the id of the task for each share."""

    number: int
    profile: dict[str, object]
    tasks: list[str]


class Report(TypedDict):
    """What a task says of itself. One that was killed is still `working`."""

    node: str
    core_seconds: float
    state: Literal["working", "done", "out of time", "stopped", "broken"]
    fault: str


def _folder(store: Store, number: int) -> Path:
    return store.records / "array" / str(number)


def shares_of(profile: Profile, runs: int) -> int:
    """The number of tasks."""
    return min(profile.jobs, math.ceil(runs / profile.cores))


def submit_round(store: Store, record: JobRecord, profile: Profile, tasks: Sequence[Task]) -> str:
    """Deal the runs out, and queue the arrays and the job that follows. Gives the first array's id.

    The caller must have the store's claim.
    """
    count, most = shares_of(profile, len(tasks)), SLURM.most_tasks()
    number = time.time_ns() // 10**6
    shutil.rmtree(store.records / "array", ignore_errors=True)
    for share in range(count):
        own = tasks[share::count]
        blocks = {task["block"]["name"]: task["block"] for task in own}
        brief = [{**task, "block": task["block"]["name"]} for task in own]
        durable.write_json(_folder(store, number) / f"{share}.json", [blocks, brief])

    def avoiding(role: str) -> list[str]:
        return SLURM.avoiding(record.excluded, jobs.script_path(store, role).read_text())

    arrays: list[str] = []
    saved = Round(number=number, profile=profile.model_dump(exclude={"ports"}), tasks=[])
    try:
        for first in range(0, count, most):
            size = min(most, count - first)
            options = [f"--array=0-{size - 1}", *avoiding("array")]
            arrays.append(record.submit("array", options, [str(number), str(first)]))
            saved["tasks"] += [f"{arrays[-1]}_{index}" for index in range(size)]
        durable.write_json(store.records / "array" / "round.json", saved)
        record.submit("finish", [f"--dependency=afterany:{':'.join(arrays)}", *avoiding("finish")])
    except BaseException:
        with contextlib.suppress(FarmError):
            record.cancel(["array"])
        raise
    return arrays[0]


def _share(store: Store, number: int, share: int) -> list[Task]:
    if not durable.visible(path := _folder(store, number) / f"{share}.json"):
        raise StoreError(f"{path} is gone, so the grid has been submitted again since.")
    blocks, brief = durable.read_json(path)
    return [task | {"block": blocks[task["block"]]} for task in brief]


def work(store: Store, number: int, share: int, cores: int, lifetime: float) -> None:
    """What a task does."""
    start, reported = place.process_start(), -math.inf
    worker.check_store(store)
    tasks = _share(store, number, share)
    report: Report = {"node": place.host(), "core_seconds": 0, "state": "working", "fault": ""}

    def save(done: int | None = None) -> None:
        nonlocal reported
        if done is None or time.time() - reported > _REPORT_SECONDS:
            reported = time.time()
            report["core_seconds"] = cores * (reported - start)
            with contextlib.suppress(StoreError):
                durable.write_json(_folder(store, number) / f"{share}.report.json", report)

    try:
        save()
        place.check_release(tasks[0]["release"])
        place.check_scratch()
        whole = parts.fit_share(store, tasks, cores, save, start + lifetime)
        report["state"] = "done" if whole else "out of time"
    except FarmError as error:
        report["state"], report["fault"] = "broken", getattr(error, "reason", str(error))
        raise
    except KeyboardInterrupt:
        report["state"] = "stopped"
        raise
    finally:
        save()
        print(f"Share {share + 1}, of {len(tasks):,} runs: {report['state']}.")


def finish(store: Store) -> None:
    """Bring the table up to date. Queue again what ran out of time, was lost or met a broken node.

    The runs of a task that someone cancelled wait for the next `farm submit`.
    """
    with driver.driving(store, wait=60):
        saved: Round | None = durable.read_json(store.records / "array" / "round.json")
        if not saved or not (record := JobRecord.read(store)):
            return
        profile, grid = Profile.read(saved["profile"]), store.latest()
        again = _review(store, saved, record)
        noted = [grid.positions[id] for id in store.finished().keys() & grid.positions.keys()]
        members = driver.settled(grid, None, noted)
        driver.clear(grid, members, [])
        driver.write_table(grid, members)
        catalog.tidy(store)
        pending = {one.entry.id for one in members if one.state == "pending"}
        shares = [_share(store, saved["number"], share) for share in range(len(saved["tasks"]))]
        idle = all(task["id"] in pending for share in shares for task in share)
        record.idle = record.idle + 1 if idle else 0
        record.write()
        if found := usage.keep(grid, members, record, profile):
            print(found)
        tasks = [task for share in again for task in shares[share] if task["id"] in pending]
        if tasks and record.idle < _MOST_IDLE_ROUNDS:
            job = submit_round(store, record, profile, tasks)
            print(f"Submitted batch job {job} for the {len(tasks):,} run(s) that were not reached.")
            return
        shutil.rmtree(store.records / "array", ignore_errors=True)
        if pending:
            raise FarmError(f"{len(pending):,} run(s) are left. `farm submit` carries on.")


def _review(store: Store, saved: Round, record: JobRecord) -> list[int]:
    """Count the tasks' cost and exclude broken nodes. Gives the shares to try again."""
    listed = record.look()
    if missing := {id.partition("_")[0] for id in saved["tasks"] if id not in listed}:
        listed = {job.id: job for job in SLURM.accounted(sorted(missing))} | listed
    again, failed, sound = [], {}, set()
    for share, id in enumerate(saved["tasks"]):
        path, job = _folder(store, saved["number"]) / f"{share}.report.json", listed.get(id)
        report: Report | None = durable.read_json(path) if durable.visible(path) else None
        # SLURM keeps no record of a task that is cancelled while it waits.
        began = report or durable.visible(store.records / "logs" / f"array-{id}.log")
        job = job or Job(id, "array", "UNLISTED" if began else "CANCELLED", "")
        record.charged += job.seconds * job.cores or (report["core_seconds"] if report else 0)
        again += [share] * (job.state != "CANCELLED")
        if report and report["state"] == "broken":
            store.check_space()
            record.excluded[report["node"]] = report["fault"]
        elif report:
            sound.add(report["node"])
        elif job.node and job.state in ("FAILED", "NODE_FAIL", "BOOT_FAIL"):
            failed[job.node] = f"Task {id} ended as it began. {jobs.log_of(store, 'array', id)}"
    record.excluded |= {node: why for node, why in failed.items() if node not in sound}
    for node, why in record.excluded.items():
        print(f"Warning: the node {node} is excluded. {why}")
    record.jobs = {id: job for id, job in listed.items() if job.role == "finish" and not job.ended}
    return again


def main() -> None:
    """The entry of an array's jobs."""
    parser = argparse.ArgumentParser()
    parser.add_argument("role", choices=["task", "finish"])
    parser.add_argument("store", type=lambda path: Store(Path(path)))
    parser.add_argument("round_and_share", type=int, nargs="*")
    parser.add_argument("--nworkers", type=int)
    parser.add_argument("--lifetime", type=float)
    given = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if given.role == "finish":
            finish(given.store)
        else:
            number, share = given.round_and_share
            work(given.store, number, share, given.nworkers, given.lifetime)
    except FarmError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
