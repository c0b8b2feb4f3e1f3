"""Asking SLURM about a store's jobs. They are found by name, so none is missed or mistaken."""

import hashlib
import os
import shutil
import subprocess
from typing import NamedTuple

from farm.errors import FarmError, InputError
from farm.store import durable
from farm.store.store import Store

ROLES = ("driver", "worker")


class Job(NamedTuple):
    """A job in the queue."""

    id: str
    role: str
    state: str
    time_left: str


def available() -> bool:
    """Whether this machine has SLURM's commands."""
    return shutil.which("sbatch") is not None


def may_have_jobs(store: Store) -> bool:
    """Whether to ask SLURM at all. A store that never used it must not wait on it."""
    saved = durable.read_json(store.records / "jobs.json") or {}
    return saved.get("scheduler") == "slurm" and available()


def job_name(store: Store, role: str) -> str:
    """The name of every job of this store in this role."""
    return f"farm-{role}-{hashlib.sha256(os.fsencode(store.path.resolve())).hexdigest()[:10]}"


def quoted(text: str) -> str:
    """Text as one word of an #SBATCH line."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def log_directive(store: Store, role: str) -> str:
    """Sends a job's output to the store's logs."""
    folder = str(store.records / "logs")
    if not folder.isprintable() or "\\" in folder:
        raise InputError(f"SLURM cannot write logs to {folder!r}. Give the store a plainer name.")
    return "--output=" + quoted(f"{folder.replace('%', '%%')}/{role}-%j.log")


def command(words: list[str], script: str | None = None) -> str:
    """Run one of SLURM's commands, and give its output."""
    try:
        done = subprocess.run(
            words,
            input=script or "",
            capture_output=True,
            text=True,
            timeout=120,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise FarmError(f"`{words[0]}` could not be run: {error}") from None
    if done.returncode:
        raise FarmError(done.stderr.strip() or f"`{words[0]}` gave exit status {done.returncode}.")
    return done.stdout.strip()


def check_request(script: str, role: str) -> None:
    """Have SLURM check a job script without queueing it."""
    if not available():
        raise InputError("This machine has no `sbatch`. Run this on the cluster's login node.")
    try:
        command(["sbatch", "--test-only"], script)
    except FarmError as error:
        raise InputError(
            f"SLURM refuses the {role} job: {error}\nCheck the profile's partition, account, "
            "cores, memory and walltime. `sinfo` lists what there is."
        ) from None


def queue(store: Store) -> list[Job]:
    """The store's jobs that are waiting or running."""
    roles = {job_name(store, role): role for role in ROLES}
    lines = command(["squeue", "--noheader", "--name", ",".join(roles), "--format", "%i %j %T %L"])
    return [Job(id, roles[name], *rest) for id, name, *rest in map(str.split, lines.splitlines())]


def cancel(store: Store, role: str) -> None:
    """End all of the store's jobs in this role."""
    command(["scancel", "--name", job_name(store, role)])


def job_running(job: str) -> bool | None:
    """Whether the driver that ran in this job may be alive."""
    if job == os.environ.get("SLURM_JOB_ID") and os.environ.get("SLURM_RESTART_COUNT"):
        return False  # this is that job, requeued
    try:
        return command(["squeue", "--noheader", "--jobs", job, "--format", "%T"]) != ""
    except FarmError as error:
        return False if "Invalid job id" in str(error) else None
