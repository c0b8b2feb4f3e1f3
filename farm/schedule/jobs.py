"""Worker jobs through dask-jobqueue: their script, and the record by which they are cancelled."""

import contextlib
import shlex
import sys
from pathlib import Path
from typing import Any

import dask_jobqueue

from farm.errors import FarmError, InputError
from farm.schedule import slurm
from farm.schedule.local import LOOPBACK
from farm.schedule.profile import Profile, seconds
from farm.store import durable
from farm.store.store import Store

CLUSTERS = {
    "slurm": dask_jobqueue.SLURMCluster,
    "pbs": dask_jobqueue.PBSCluster,
    "sge": dask_jobqueue.SGECluster,
    "lsf": dask_jobqueue.LSFCluster,
    "htcondor": dask_jobqueue.HTCondorCluster,
}


def submit_command(scheduler: str) -> str:
    """The program that queues a job."""
    return str(CLUSTERS[scheduler].job_cls.submit_command.split()[0])


def lifetime(walltime: str) -> float:
    """How long a process works in a job, leaving time to start and to hand back its work."""
    length = seconds(walltime)
    return length - min(max(0.1 * length, 5), 180)


def key_file(store: Store, token: str, part: str) -> Path:
    """Where a driver's workers find its TLS `cert` or `key`."""
    return store.records / "keys" / f"{token}.{part}.pem"


def job_options(profile: Profile, store: Store, token: str) -> dict[str, Any]:
    """Arguments for dask-jobqueue, which joins them into a script as they are: so they are quoted."""
    words = ["--memory-limit", "0", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    words += ["--lifetime", f"{lifetime(profile.walltime):.0f}s", "--lifetime-stagger", "1s"]
    if profile.host in (LOOPBACK, "localhost"):  # any other address is the driver's alone
        words += ["--host", profile.host]
    if profile.tls:
        cert, key = (str(key_file(store, token, part)) for part in ("cert", "key"))
        words += ["--protocol", "tls", "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]
    arguments = [shlex.quote(word) for word in words]
    if profile.whole_node:
        arguments += ["--nworkers", '"$SLURM_CPUS_ON_NODE"']
    options: dict[str, Any] = {
        "cores": profile.cores,
        "processes": profile.cores,
        "memory": profile.job_memory,
        "interface": profile.interface,
        "death_timeout": 60,
        "python": shlex.quote(profile.python or sys.executable),
        "job_name": slurm.job_name(store, "worker"),
        "job_script_prologue": [*profile.prologue, *_environment(profile)],
        "worker_extra_args": arguments,
    }
    if profile.scheduler == "htcondor":
        pairs = (line.partition("=") for line in profile.directives)
        named = {key.strip(): value.strip() for key, _, value in pairs}
        return options | {"disk": "2GB", "job_extra_directives": named}
    options |= {"queue": profile.partition, "walltime": profile.walltime}
    options["account" if profile.scheduler in ("slurm", "pbs") else "project"] = profile.account
    if profile.scheduler != "slurm":
        extra = {"use_stdin": True} if profile.scheduler == "lsf" else {}
        return options | extra | {"job_extra_directives": profile.directives}
    directives = ["--nodes=1", slurm.log_directive(store, "worker"), "--no-requeue"]
    directives += ["--exclusive"] * profile.whole_node + profile.directives
    skip = [] if profile.request_memory else ["--mem="]
    return options | {"job_extra_directives": directives, "job_directives_skip": skip}


def _environment(profile: Profile) -> list[str]:
    lines = ["export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'"]
    if profile.scratch:
        # A leading variable, as in $SCRATCH/farm, is the only part that the shell may expand.
        variable, slash, rest = profile.scratch.partition("/")
        named = variable[:1] == "$" and variable[1:].strip("{}").isidentifier()
        path = (
            f'"{variable}"{slash and shlex.quote(slash + rest)}'
            if named
            else shlex.quote(profile.scratch)
        )
        lines += [f"export TMPDIR={path}", 'mkdir -p "$TMPDIR"']
    return lines


def worker_script(profile: Profile, store: Store) -> str:
    """A worker job's script, as it will be submitted but for the driver's address and the keys."""
    if profile.address:
        raise InputError("This profile names a running scheduler, so it submits no jobs.")
    address = f"{'tls' if profile.tls else 'tcp'}://DRIVER:PORT"
    options = job_options(profile, store, "LAUNCH")
    return str(CLUSTERS[profile.scheduler].job_cls(address, name="worker", **options).job_script())


def record_jobs(store: Store, scheduler: str, ids: list[str]) -> None:
    """Keep the ids of a store's worker jobs, so that they can be cancelled if the driver dies."""
    durable.write_json(store.records / "jobs.json", {"scheduler": scheduler, "ids": ids})


def cancel_workers(store: Store) -> None:
    """End every worker job of a store, and remove their keys."""
    saved = durable.read_json(store.records / "jobs.json") or {}
    if slurm.may_have_jobs(store):
        slurm.cancel(store, "worker")
    elif saved.get("ids") and saved.get("scheduler") in CLUSTERS.keys() - {"slurm"}:
        ids = [job for job in saved["ids"] if str(job)[:1].isdigit()]
        with contextlib.suppress(FarmError):  # they may be gone already
            slurm.command([*shlex.split(CLUSTERS[saved["scheduler"]].job_cls.cancel_command), *ids])
    if saved.get("ids"):
        with contextlib.suppress(FarmError):
            record_jobs(store, saved["scheduler"], [])
    for key in (store.records / "keys").glob("*.pem"):
        key.unlink(missing_ok=True)
