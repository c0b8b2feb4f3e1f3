"""What a Dask worker does with a batch of runs. Only their states go back to the driver."""

import contextlib
import json
import socket
import threading
from pathlib import Path
from typing import Any

from farm.errors import FarmError, StoreError
from farm.resources import versions
from farm.schedule.messages import Task
from farm.schedule.runner import Died, Runner
from farm.store import durable
from farm.store.shard import Block
from farm.store.store import Store

MOST_CRASHES = 3
MOST_STARTS = 10
"""How often one driver lets a run be started, when each time its worker is lost."""


class _Runners:
    """This process's runners, one for each thread that is fitting, by the launch that they serve."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[str, list[Runner]] = {}
        self._busy: dict[Runner, str] = {}
        self.stopped: set[str] = set()

    def fit(self, launch: str, task: dict[str, Any]) -> dict[str, Any]:
        with self._lock:
            idle = self._idle.setdefault(launch, [])
            runner = idle.pop() if idle else Runner()
            self._busy[runner] = launch
        keep = False
        try:
            sent: Any = task
            reply: dict[str, Any] = dict(runner.fit(sent, task["seconds"]))
            keep = True
            return reply | {"log": runner.log() if "error" in reply else ""}
        except TimeoutError:
            error = f"It ran past its time limit of {task['seconds']:g} s. Raise {task['limit_set_by']}."
            return {"error": error, "fatal": False, "log": runner.log()}
        finally:
            with self._lock:
                del self._busy[runner]
                if keep and launch not in self.stopped:
                    idle.append(runner)
                else:
                    runner.close()

    def stop(self, launch: str) -> None:
        with self._lock:
            self.stopped.add(launch)
            busy = [runner for runner, served in self._busy.items() if served == launch]
            for runner in self._idle.pop(launch, []) + busy:
                runner.close()


_runners = _Runners()


def stop(launch: str) -> None:
    """End a launch's runners on this worker, with any fit in progress."""
    _runners.stop(launch)


def fit_runs(token: str, tasks: list[Task]) -> list[str]:
    """Fit and store each run that is not stored yet, and give the state of each."""
    return [_fit_once(Store(Path(task["store"])), dict(task), token) for task in tasks]


def fit_batch(shared: dict[str, Any], runs: list[dict[str, Any]]) -> list[str]:
    """Fit and store each run that is not stored yet, and give the state of each."""
    store = Store(Path(shared["task"]["store"]))
    if not (store.path / "zarr.json").exists():
        raise StoreError(
            f"A worker cannot see {store.path}. Put the store on a file system that all nodes share."
        )
    families, blocks = shared["families"], shared["blocks"]
    tasks = (
        {**shared["task"], **families[r["build"]], **r, "block": blocks[r["block"]]} for r in runs
    )
    return [_fit_once(store, task, shared["launch"]) for task in tasks]


def _fit_once(store: Store, task: dict[str, Any], launch: str) -> str:
    run, mark = task["id"], store.mark_path("running", task["id"])
    with contextlib.suppress(FileNotFoundError):  # a batch is sent again when its worker is lost
        return str(store.shard(Block.from_json(task["block"]), task["slot"]).head()["state"])
    if store.failure(run):
        return "failed"
    with durable.writing(mark):
        mark.parent.mkdir(exist_ok=True)
        with mark.open("ab") as file:
            file.write(b"\n")
            starts = file.tell()
    try:
        if starts > MOST_STARTS:
            error = (
                f"Its worker was lost {MOST_STARTS} times while fitting it. It may need more wall "
                "time or memory than a job has. The next `farm run` tries it again."
            )
            reply = {"error": error, "interrupted": True}
        else:
            reply = _survive(task, launch)
        if reply.pop("fatal", False):
            raise StoreError(reply["error"])
        if "error" in reply:
            kept = {
                "settings": json.loads(task["settings"]),
                "data": task["data"],
                "release": task["release"],
                "versions": versions(),
            }
            durable.write_json(store.mark_path("failed", run), reply | kept)
        return str(reply.get("state", "failed"))
    finally:
        mark.unlink(missing_ok=True)


def _survive(task: dict[str, Any], launch: str) -> dict[str, Any]:
    how, log, fitting = "", "", False
    for _ in range(MOST_CRASHES):
        if launch in _runners.stopped:
            break
        try:
            return _runners.fit(launch, task)
        except Died as death:
            how, log, action = death.args
            fitting |= action == "fit"
    if launch in _runners.stopped:
        return {"state": "pending"}
    if not fitting:  # no fault of the run, and every other run would fail the same way
        raise FarmError(f"Fitting cannot start on {socket.gethostname()} ({how}).\n{log[-2000:]}")
    error = f"Its process died {MOST_CRASHES} times ({how}). It may have run out of memory."
    return {"error": error, "log": log}
