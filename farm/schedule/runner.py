"""The child process in which a worker fits its runs.

Stan cannot be interrupted inside a process, and a crash in it would take the worker down. In a
child, a run can be held to a time limit, and its death is told apart from the loss of the worker.
"""

import contextlib
import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import psutil

import farm
from farm.schedule.messages import Action, Reply, Task
from farm.schedule.place import THREAD_LIMITS, NodeFault

MOST_PRINTED = 200 * 10**6
"""The bytes that a run may print. Only the end is kept, and in memory, unless CmdStan prints it."""

_KEPT_BYTES = 10_000
_START_SECONDS = 600  # imports can crawl when a whole cluster reads one file system
_SUSPENDED_SECONDS = 60
_ONE_THREAD = (*THREAD_LIMITS, "STAN_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Otherwise glibc hands each large array back to the system, and every run pays to fault it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
_BOOT = (
    "import sys; sys.path.append(sys.argv[1]); "
    "from farm.schedule.fitting import serve; serve(sys.argv[2])"
)


class _Ended(Exception):
    def __init__(self, why: str, log: str) -> None:
        super().__init__(why, log)
        self.why, self.log = why, log


class Died(_Ended):
    """The process ended without answering."""


class Stopped(_Ended):
    """The run went past a limit. The runner must be closed."""


class Runner:
    """A process that fits one run at a time, in a scratch folder of its own."""

    def __init__(self) -> None:
        self._prepared: set[str] = set()
        self._replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._tail, self._printed = b"", 0
        limits = dict.fromkeys(_ONE_THREAD, "1") | _KEEP_MEMORY
        package = str(Path(farm.__file__).parents[1])
        try:
            self._scratch = Path(tempfile.mkdtemp(prefix="farm-"))
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _BOOT, package, self._scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | limits | {"TMPDIR": str(self._scratch)},
                start_new_session=True,
            )
        except OSError as error:
            raise NodeFault(
                f"Fitting cannot start: {error}. Check the space for temporary files, which "
                "TMPDIR or a profile's `scratch` names."
            ) from None
        threading.Thread(target=self._listen, daemon=True).start()
        self._log_reader = threading.Thread(target=self._read_log, daemon=True)
        self._log_reader.start()

    def fit(self, task: Task, note: Callable[[str | None], None] = lambda doing: None) -> Reply:
        """Fit and store a run, and `note` its progress. Raises `Died`, `Stopped` or `NodeFault`."""
        self._tail, self._printed = b"", 0
        if (key := f"{task['source']} {task['executable']}") not in self._prepared:
            if "error" in (reply := self._ask("prepare", task, _START_SECONDS)):
                return reply
            self._prepared.add(key)
        return self._ask("fit", task, task["seconds"], note)

    def check(self, task: Task) -> None:
        """Raise `NodeFault` unless this node could fit a sound run of the same kind."""
        if "error" in (reply := self._ask("check", task, _START_SECONDS)):
            raise NodeFault(reply["error"])

    def log(self) -> str:
        """The end of what the latest run printed."""
        return self._tail.decode(errors="replace")

    def close(self) -> None:
        """End the process and anything that it started, and remove its folder."""
        with contextlib.suppress(OSError):
            if self._process.returncode is None:  # once it is reaped, its id is no longer ours
                if sys.platform == "win32":
                    self._process.kill()
                else:
                    os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        with contextlib.suppress(OSError):
            if self._process.stdin:
                self._process.stdin.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _listen(self) -> None:
        with self._process.stdout or contextlib.nullcontext(()) as lines:
            for line in lines:
                self._replies.put(line)
        self._replies.put(b"")

    def _read_log(self) -> None:
        assert self._process.stderr
        with self._process.stderr as pipe:
            while text := os.read(pipe.fileno(), 2**16):
                self._tail = (self._tail + text)[-_KEPT_BYTES:]
                self._printed += len(text)

    def _printed_to_files(self) -> int:
        """CmdStan's output goes to text files, beside its draws."""
        size = 0
        with contextlib.suppress(OSError):
            for path in self._scratch.rglob("*"):
                size += path.stat().st_size if path.suffix in (".txt", ".log", ".out") else 0
        return size

    def _ask(
        self,
        action: Action,
        task: Task,
        seconds: float,
        note: Callable[[str | None], None] = lambda doing: None,
    ) -> Reply:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # a dead process shows in the reply
            self._process.stdin.write(json.dumps([action, task]).encode() + b"\n")
            self._process.stdin.flush()
        left, doing, working = seconds, None, seconds
        while left > 0:
            start = time.monotonic()
            reply = self._reply(min(left, 0.5))
            left -= min(time.monotonic() - start, 5)  # a longer wait means that we were suspended
            if reply is not None and "progress" not in reply:
                if reply.get("of_node"):
                    raise NodeFault(reply["error"])
                return reply | {"log": self.log()} if "error" in reply else reply
            note(doing := reply["progress"] if reply else doing)
            with contextlib.suppress(psutil.Error):
                if psutil.Process(self._process.pid).status() != psutil.STATUS_STOPPED:
                    working = left
            if working - left > _SUSPENDED_SECONDS:
                raise Died("suspended", self.log())
            if self._printed + self._printed_to_files() > MOST_PRINTED:
                raise Stopped(
                    f"It printed more than {MOST_PRINTED / 1e6:g} MB. Take the print statements "
                    "out of its program.",
                    self.log(),
                )
        if action != "fit":
            raise Stopped(f"Its program was not ready after {seconds:g} s.", self.log())
        limit = f"It ran past its time limit of {seconds:g} s. Raise {task['limit_set_by']}."
        raise Stopped(limit, self.log())

    def _reply(self, seconds: float) -> Reply | None:
        try:
            line = self._replies.get(timeout=seconds)
        except queue.Empty:
            return None
        if not line.endswith(b"\n"):
            self.close()
            self._log_reader.join(2)
            code = self._process.returncode
            how = signal.Signals(-code).name if code < 0 else f"exit status {code}"
            raise Died(how, self.log())
        reply: Reply = json.loads(line)
        return reply
