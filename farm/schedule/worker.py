"""What a worker does with a batch of runs. Only their states go back to the driver."""

import contextlib
import json
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from farm.errors import StoreError
from farm.resources import versions
from farm.schedule import place, slow
from farm.schedule.messages import Reply, Task, shard_of
from farm.schedule.place import NodeFault
from farm.schedule.runner import Died, Runner, Stopped
from farm.store import durable
from farm.store.store import Failure, Store

MOST_CRASHES = 3
MOST_STARTS = 10
"""How often one driver lets a run be started, when each time its worker is lost."""


class _Runners:
    """This process's runners, one for each thread that is fitting, by their driver's token."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[str, list[Runner]] = {}
        self._busy: dict[Runner, str] = {}
        self.stopped: set[str] = set()

    @contextlib.contextmanager
    def lent(self, token: str) -> Iterator[Runner]:
        """A runner, which is kept for the next run unless the block raises."""
        with self._lock:
            if token in self.stopped:
                raise Died("stopped", "")
            idle = self._idle.setdefault(token, [])
            runner = idle.pop() if idle else Runner()
            self._busy[runner] = token
        keep = False
        try:
            yield runner
            keep = True
        finally:
            with self._lock:
                del self._busy[runner]
                if keep and token not in self.stopped:
                    idle.append(runner)
                else:
                    runner.close()

    def stop(self, token: str) -> None:
        with self._lock:
            self.stopped.add(token)
            busy = [runner for runner, served in self._busy.items() if served == token]
            for runner in self._idle.pop(token, []) + busy:
                runner.close()


_runners = _Runners()


def stop(token: str) -> None:
    """End a driver's runners on this worker, with any fit in progress."""
    _runners.stop(token)


def check_store(store: Store) -> None:
    """Raise `NodeFault` unless this node sees the store."""
    if not durable.visible(store.path / "zarr.json"):
        raise NodeFault(
            f"A worker cannot see {store.path}. Put the store on a file system that all nodes share."
        )


def fit_runs(token: str, tasks: list[Task]) -> list[str]:
    """Fit and store each run that is not stored yet, and give the state of each.

    Raises `NodeFault` if the node is at fault, and then no run is blamed.
    """
    states, committing = [], list[Future[None]]()
    try:
        with ThreadPoolExecutor(1) as disk:  # a run is synced while the next one is fitted
            for task in tasks:
                reply = _fit_once(task, token)
                states.append(reply["state"])
                if "draft" in reply:
                    committing.append(disk.submit(shard_of(task).commit, reply["draft"]))
                while len(committing) > 1:
                    committing.pop(0).result()
            for last in committing:
                last.result()
        return states
    except StoreError as error:
        raise NodeFault(str(error)) from None


def _fit_once(task: Task, token: str) -> Reply:
    check_store(store := Store(Path(task["store"])))
    run, mark = task["id"], store.mark_path("running", task["id"])
    with contextlib.suppress(FileNotFoundError):  # a batch is sent again when its worker is lost
        return {"state": shard_of(task).head()["state"]}
    if store.failure(run):
        return {"state": "failed"}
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
            reply: Reply = {"error": error, "interrupted": True}
        else:
            reply = _fit(store, task, token)
            if "error" in reply:
                _check_node(task, token)
        if "error" not in reply:
            return reply
        durable.write_json(store.mark_path("failed", run), _failure(task, reply))
        return {"state": "failed"}
    except Died:  # which reaches here only when the driver has stopped its runners
        return {"state": "pending"}
    finally:
        with contextlib.suppress(OSError):
            mark.unlink()


def _fit(store: Store, task: Task, token: str) -> Reply:
    for _ in range(MOST_CRASHES):
        try:
            with _runners.lent(token) as runner, slow.noting(store, task["id"]) as note:
                return runner.fit(task, note)
        except Stopped as stopped:
            return {"error": stopped.why, "log": stopped.log}
        except Died as death:
            last = death
    error = f"Its process died {MOST_CRASHES} times ({last.why}). It may have run out of memory."
    return {"error": error, "log": last.log}


def _check_node(task: Task, token: str) -> None:
    """A broken node fails every run that it is given, so a run is blamed only on a sound one."""
    for _ in range(MOST_CRASHES):
        try:
            with _runners.lent(token) as runner:
                return runner.check(task)
        except (Died, Stopped) as death:
            if token in _runners.stopped:
                raise Died("stopped", "") from None
            reason = f"Fitting cannot start ({death.why}).\n{death.log[-2000:]}"
    raise NodeFault(reason.strip())


def _failure(task: Task, reply: Reply) -> Failure:
    return {
        "error": reply["error"],
        "log": reply.get("log", ""),
        "interrupted": reply.get("interrupted", False),
        "settings": json.loads(task["settings"]),
        "data": task["data"],
        "release": task["release"],
        "host": place.host(),
        "job": place.job(),
        "versions": versions(),
    }
