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
from pathlib import Path

import farm
from farm.errors import FarmError
from farm.schedule.messages import Reply, Task

_START_SECONDS = 600  # imports can crawl when a whole cluster reads one file system
_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "STAN")
# Otherwise glibc hands each large array back to the system, and every run pays to fault it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
_BOOT = (
    "import sys; sys.path.append(sys.argv[1]); "
    "from farm.schedule.fitting import serve; serve(sys.argv[2])"
)


class Died(Exception):
    """The process ended without answering. The arguments are how, its log, and what it was asked."""


class Runner:
    """A process that fits one run at a time, on one thread, in a scratch folder of its own."""

    def __init__(self) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="farm-"))
        self._prepared: set[str] = set()
        self._replies: queue.SimpleQueue[str] = queue.SimpleQueue()
        limits = {f"{name}_NUM_THREADS": "1" for name in _ONE_THREAD} | {
            "VECLIB_MAXIMUM_THREADS": "1"
        }
        with open(self._scratch / "log", "ab") as log:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-c",
                    _BOOT,
                    str(Path(farm.__file__).parents[1]),
                    self._scratch,
                ],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=os.environ | limits | _KEEP_MEMORY | {"TMPDIR": str(self._scratch)},
                start_new_session=True,
            )
        threading.Thread(target=self._listen, daemon=True).start()

    def fit(self, task: Task, seconds: float) -> Reply:
        """Fit and store a run. Raises `Died`, or TimeoutError after `seconds`."""
        if (key := f"{task['source']} {task['executable']}") not in self._prepared:
            if error := self._ask("prepare", task, _START_SECONDS).get("error"):
                raise FarmError(error)
            self._prepared.add(key)
        with contextlib.suppress(OSError):
            os.truncate(self._scratch / "log", 0)
        return self._ask("fit", task, seconds)

    def log(self) -> str:
        """The end of what the latest run printed."""
        try:
            return (self._scratch / "log").read_text(errors="replace")[-10_000:]
        except OSError:
            return ""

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
        self._replies.put("")

    def _ask(self, action: str, task: Task, seconds: float) -> Reply:
        with contextlib.suppress(OSError, ValueError):  # a dead process shows in the reply
            print(json.dumps([action, task]), file=self._process.stdin, flush=True)
        try:
            reply = self._replies.get(timeout=min(seconds, threading.TIMEOUT_MAX))
        except queue.Empty:
            if action == "fit":
                raise TimeoutError from None
            raise Died(f"no answer in {seconds} s", self.log(), action) from None
        if not reply.endswith("\n"):
            log = self.log()
            self.close()
            code = self._process.returncode
            raise Died(
                signal.Signals(-code).name if code < 0 else f"exit status {code}", log, action
            )
        answer: Reply = json.loads(reply)
        return answer
