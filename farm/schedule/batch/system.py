"""What the farm asks of a batch system. This base only submits and cancels; its variants also ask."""

import os
import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from farm.errors import FarmError, InputError

BACK_OFF = (1.0, 2.0, 4.0, 8.0, 15.0)
"""The waits between tries of a command that fails for a moment."""

_ENDED = {
    *("COMPLETING", "COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "NODE_FAIL", "PREEMPTED"),
    *("BOOT_FAIL", "DEADLINE", "OUT_OF_MEMORY", "REVOKED", "UNLISTED"),
}
_LASTING = re.compile(
    "invalid|unrecognized|unknown|denied|rejected|not available|not be satisfied|violates|"
    "not permitted|no suitable|must|required|No such file",
    re.IGNORECASE,
)


class Job(NamedTuple):
    """A job, in SLURM's terms. `reason` is why it waits, and `seconds` how long it has run."""

    id: str
    role: str
    state: str
    time_left: str
    reason: str = ""
    node: str = ""
    cores: int = 0
    seconds: float = 0
    submitted: float = 0

    @property
    def ended(self) -> bool:
        """Whether it will do no more work."""
        return self.state in _ENDED


class Listed(NamedTuple):
    """A job in the queue, which may be anything of its user's: its name and script may tell."""

    job: Job
    name: str
    script: str = ""


class Refused(FarmError):
    """A command failed for a reason that waiting will not mend."""


def command(
    words: Sequence[str],
    script: str = "",
    *,
    patient: bool = True,
    env: Mapping[str, str] | None = None,
) -> str:
    """Run one of a batch system's commands, and give its output. If `patient`, try several times."""
    for wait in (*(BACK_OFF if patient else ()), None):
        try:
            done = subprocess.run(
                words,
                input=script,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=120,
                env=env,
                start_new_session=True,
            )
        except FileNotFoundError:
            raise Refused(f"This machine has no `{words[0]}`.") from None
        except (OSError, subprocess.TimeoutExpired) as error:
            problem = f"`{words[0]}` could not be run: {error}"
        else:
            if not done.returncode:
                return done.stdout.strip()
            said = done.stderr.strip() or done.stdout.strip()
            problem = said or f"`{words[0]}` gave exit status {done.returncode}."
            if _LASTING.search(said):
                raise Refused(problem)
        if wait is not None:
            time.sleep(wait)
    raise FarmError(problem)


@dataclass(frozen=True)
class System:
    """A batch system, by its commands."""

    name: str
    submit_command: str
    cancel_command: str

    can_list = False
    """Whether `listed` tells anything."""

    listed_within = 0.0
    """How long a job that has never been listed is taken to be in the queue all the same."""

    def available(self) -> bool:
        """Whether this machine has its commands."""
        return shutil.which(self.submit_command) is not None

    def check(self, script: str, role: str, options: Sequence[str] = ()) -> None:
        """Raise `InputError` if the job could never run, and queue nothing."""
        if not self.available():
            raise InputError(
                f"This machine has no `{self.submit_command}`. Run this on the cluster's login node."
            )

    def submit(self, path: Path, options: Sequence[str] = (), arguments: Sequence[str] = ()) -> str:
        """Queue a script, and give the job's id. It is tried once: a failure may yet be queued."""
        words = [self.submit_command, *options]
        if self.name == "lsf":  # which reads directives only from its input
            return job_id(command(words, path.read_text(), patient=False))
        return job_id(command([*words, str(path), *arguments], patient=False))

    def cancel(self, ids: Sequence[str], user: int) -> None:
        """End these jobs. Some may have ended already."""
        try:
            command([self.cancel_command, *ids], patient=False)
        except FarmError:  # which these systems do not tell apart from that
            return

    def listed(self, users: Iterable[int], patient: bool = True) -> list[Listed]:
        """These users' jobs, as far as they may be seen. Those that ended lately may be included."""
        return []

    def avoiding(self, nodes: Collection[str], script: str) -> list[str]:
        """The options that keep a job off these nodes, if there are such options."""
        return []

    def redirect(self, waiting: Sequence[str], nodes: Collection[str], script: str) -> None:
        """Keep jobs that are already in the queue off these nodes, if that can be done."""


def job_id(printed: str) -> str:
    """The id in what a submit command printed. A site's own lines may come first."""
    patterns = r"^(\d+)(?:[.;]\S*)?$", r"(?:[Jj]ob|cluster) <?(\d+)"
    for pattern in patterns:
        if found := re.findall(pattern, printed, re.MULTILINE):
            return str(found[-1])
    raise FarmError(f"No job id was found in {shlex.quote(printed)}.")


def user_id() -> int:
    """The user whose jobs this process submits."""
    return os.getuid() if hasattr(os, "getuid") else 0
