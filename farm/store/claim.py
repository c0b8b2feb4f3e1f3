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
from types import TracebackType
from typing import Any, Self

import psutil

from farm.errors import InputError, StoreError
from farm.store import durable
from farm.store.store import Store

LAPSE_SECONDS = 120
"""How long a driver on another machine may be silent before it counts as dead."""

_BEAT_SECONDS = 1.0

JobCheck = Callable[[str], bool | None]
"""Says whether a batch job is still running, or None if that cannot be told from here."""


def holder(store: Store, job_running: JobCheck = lambda job: None) -> dict[str, Any] | None:
    """The live driver of a store, if it has one."""
    path = store.records / "driver.json"
    try:
        claim, beat = dict(json.loads(path.read_bytes())), path.stat().st_mtime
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
    elif claim["job"] and job_running(claim["job"]) is False:
        return None
    return claim if time.time() - beat < LAPSE_SECONDS else None


def describe(claim: dict[str, Any]) -> str:
    """A driver, in words."""
    job = f", job {claim['job']}" if claim["job"] else ""
    return (
        f"process {claim['pid']} of {claim['user']} on {claim['host']}{job}, since {claim['since']}"
    )


def ask_to_stop(store: Store, claim: dict[str, Any]) -> None:
    """Ask a driver to stop. A file reaches it on any machine, where a signal would not."""
    durable.write_text(store.records / "stop.txt", claim["token"])


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "an unnamed user"


class Claim:
    """The right to drive a store, for the length of a `with` block."""

    def __init__(self, store: Store, job_running: JobCheck = lambda job: None) -> None:
        self.store, self.token = store, uuid.uuid4().hex
        self._job_running, self._path = job_running, store.records / "driver.json"
        self._done, self._lost, self._asked = threading.Event(), False, False

    def __enter__(self) -> Self:
        mine = {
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
            (self.store.records / "stop.txt").unlink(missing_ok=True)

    def check(self) -> None:
        """Raise if this driver should stop."""
        if self._asked:
            raise KeyboardInterrupt
        if self._lost:
            raise StoreError(
                f"Another driver has taken over {self.store.path}, so this one stopped."
            )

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
                    raise InputError(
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
        while not self._done.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):
                if not self._is_mine():
                    self._lost = True
                    return
                os.utime(self._path)
                self._asked = (self.store.records / "stop.txt").read_text() == self.token
