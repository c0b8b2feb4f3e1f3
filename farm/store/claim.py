"""One driver a store. The claim names its holder, and lapses when the holder dies."""

import contextlib
import getpass
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from types import TracebackType
from typing import Self, TypedDict

import psutil

from farm.errors import InputError, StoreError
from farm.store import durable
from farm.store.store import Store

LAPSE_SECONDS = 120
"""How long a driver on another machine may be silent before it counts as dead."""

_BEAT_SECONDS = 1.0
_PART_BEAT_SECONDS = 5.0  # there may be a thousand of them

JobCheck = Callable[[str], bool | None]
"""Says whether a batch job is still running, or None if that cannot be told from here."""


class Holder(TypedDict):
    """The process that has a claim. `job` is its SLURM job."""

    token: str
    host: str
    user: str
    pid: int
    process_started: float
    job: str | None
    since: str


def holder(store: Store, job_running: JobCheck = lambda job: None) -> Holder | None:
    """The live driver of a store, if it has one."""
    return _live(store.records / "driver.json", job_running)


def parts(store: Store) -> list[Holder]:
    """The live processes that fit a share of the grid each, without a driver."""
    found = (_live(path, lambda job: None) for path in store.records.glob("parts/*.json"))
    return [one for one in found if one]


def _live(path: Path, job_running: JobCheck) -> Holder | None:
    try:
        with path.open("rb") as file:  # opening it makes NFS ask the server for its age
            claim: Holder = json.load(file)
            silent = time.time() - os.fstat(file.fileno()).st_mtime
    except (FileNotFoundError, ValueError):
        return None
    if claim["host"] == socket.gethostname():
        try:
            process = psutil.Process(claim["pid"])
            same = abs(process.create_time() - claim["process_started"]) < 2  # ids get reused
            return claim if same and process.status() != psutil.STATUS_ZOMBIE else None
        except psutil.Error:
            if claim["user"] == _user():  # other users' processes may be hidden
                return None
    if silent >= LAPSE_SECONDS or (claim["job"] and job_running(claim["job"]) is False):
        return None
    return claim


def is_held(store: Store, token: str) -> bool:
    """Whether the driver with this token still has the store."""
    try:
        return token in (store.records / "driver.json").read_text()
    except OSError:
        return False


def check_held(store: Store, token: str) -> None:
    """Raise if another driver has taken the store. Call this before changing anything."""
    if not is_held(store, token):
        raise StoreError(f"Another driver has taken over {store.path}, so this one stopped.")


def describe(claim: Holder) -> str:
    """A driver, in words."""
    job = f", job {claim['job']}" if claim["job"] else ""
    return (
        f"process {claim['pid']} of {claim['user']} on {claim['host']}{job}, since {claim['since']}"
    )


def ask_to_stop(store: Store, claims: list[Holder]) -> None:
    """Ask processes to stop. A file reaches them on any machine, where a signal would not."""
    durable.write_text(store.records / "stop.txt", "\n".join(one["token"] for one in claims))


class InUse(InputError):
    """A store has a live driver."""


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "an unnamed user"


class Claim:
    """The right to drive a store, for the length of a `with` block.

    The claim of a `part` keeps no one out. It shows that the part is alive, and lets it be stopped.
    """

    def __init__(
        self, store: Store, job_running: JobCheck = lambda job: None, *, part: bool = False
    ) -> None:
        self.store, self.token = store, uuid.uuid4().hex
        self._job_running, self._part = job_running, part
        self._path = store.records / (f"parts/{self.token}.json" if part else "driver.json")
        self._done, self._lost, self._asked = threading.Event(), False, False
        self._beaten = time.time()

    def __enter__(self) -> Self:
        mine: Holder = {
            "token": self.token,
            "host": socket.gethostname(),
            "user": _user(),
            "pid": os.getpid(),
            "process_started": psutil.Process().create_time(),
            "job": os.environ.get("SLURM_JOB_ID"),
            "since": datetime.now().astimezone().isoformat(" ", "seconds"),
        }
        for _ in range(50):
            with durable.new_file(self._path, replace=False) as file:
                file.write(json.dumps(mine).encode())
            if self._is_mine():
                threading.Thread(target=self._beat, daemon=True).start()
                return self
            self._clear_dead()
        raise StoreError(f"{self._path} could not be claimed. If no driver is running, delete it.")

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._done.set()
        if self._is_mine():
            self._path.unlink(missing_ok=True)
            if not self._part:
                (self.store.records / "stop.txt").unlink(missing_ok=True)

    def check(self) -> None:
        """Raise if this driver should stop."""
        if self._asked:
            raise KeyboardInterrupt
        # After a suspension, this thread may wake before the one that would have noticed.
        if not self._part and (self._lost or time.time() - self._beaten > 5 * _BEAT_SECONDS):
            check_held(self.store, self.token)

    def _clear_dead(self) -> None:
        """Remove a dead driver's claim. Only the maker of a folder may, so two cannot race."""
        turn = self.store.records / "clearing"
        with durable.writing(turn):
            try:
                turn.mkdir()
            except FileExistsError:
                time.sleep(0.2)
                with contextlib.suppress(OSError):
                    if time.time() - turn.stat().st_mtime > 8:  # its maker died too
                        turn.rmdir()
                return
            try:
                if live := holder(self.store, self._job_running):
                    raise InUse(
                        f"{self.store.path} is in use by another driver: {describe(live)}. Wait "
                        "for it, watch it with `farm status`, or end it with `farm cancel`."
                    )
                self._path.unlink(missing_ok=True)
            finally:
                with contextlib.suppress(OSError):
                    turn.rmdir()

    def _is_mine(self) -> bool:
        try:
            return self.token in self._path.read_text()
        except FileNotFoundError:
            return False

    def _beat(self) -> None:
        while not self._done.wait(_PART_BEAT_SECONDS if self._part else _BEAT_SECONDS):
            with contextlib.suppress(OSError):
                if not self._is_mine():
                    self._lost = True
                    return
                os.utime(self._path)
                self._beaten = time.time()
                if durable.visible(stop := self.store.records / "stop.txt"):
                    self._asked = self.token in stop.read_text()
