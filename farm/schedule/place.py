"""Where this process runs: its node, its batch job, and the cores and memory that it has there."""

import contextlib
import os
import re
import shutil
import socket
import sys
import tempfile
from pathlib import Path

import psutil

from farm.errors import FarmError
from farm.resources import release

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
"""Each is set to 1 for workers, or NumPy starts a thread for every core in every one."""

_SCRATCH_BYTES = 2**20
_ON_LOGIN_NODE = 4
_CORES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN")


class NodeFault(FarmError):
    """A node cannot do the work, through no fault of the work. Another node may."""

    def __init__(self, reason: str, node: str | None = None) -> None:
        self.reason, self.node = reason, node or host()
        super().__init__(self.reason, self.node)

    def __str__(self) -> str:
        return f"On {self.node}: {self.reason}"


def check_release(of_driver: str) -> None:
    """Raise `NodeFault` unless this process runs the driver's code, to the letter."""
    if release() != of_driver:
        raise NodeFault(
            f"A worker has another release of kobe-farm than the driver, in "
            f"{Path(__file__).parents[1]}. Install the same on both."
        )


def check_scratch() -> None:
    """Raise `NodeFault` unless temporary files can be written."""
    folder = os.environ.get("TMPDIR") or None  # named, since Python would pass over a full one
    try:
        with tempfile.TemporaryFile(
            dir=folder if folder and os.path.isdir(folder) else None
        ) as file:
            file.write(bytes(_SCRATCH_BYTES))
            file.flush()
    except OSError as error:
        raise NodeFault(
            f"Temporary files cannot be written in {folder or 'the usual folder'}: "
            f"{error.strerror}. The disk is full or broken: free some space, or set TMPDIR or a "
            "profile's `scratch`."
        ) from None


def process_start() -> float:
    """When this process began. Its imports may have taken minutes since."""
    return float(psutil.Process().create_time())


def host() -> str:
    """This node, by the name that the batch system has for it."""
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def job() -> str | None:
    """This batch job's id, as its batch system lists it."""
    get = os.environ.get
    if array := get("SLURM_ARRAY_JOB_ID"):
        return f"{array}_{get('SLURM_ARRAY_TASK_ID')}"
    grid_engine = get("JOB_ID") if get("SGE_ROOT") else None
    if found := get("SLURM_JOB_ID") or get("PBS_JOBID") or get("LSB_JOBID") or grid_engine:
        return found.split(".")[0]
    with contextlib.suppress(KeyError, OSError):
        described = Path(os.environ["_CONDOR_JOB_AD"]).read_text()
        if cluster := re.search(r"^ClusterId = (\d+)", described, re.MULTILINE):
            return cluster[1]
    return None


def allotted_cores() -> int | None:
    """The cores that this batch job was given on this node, if its batch system says."""
    given = [os.environ.get(name, "") for name in _CORES] if job() else []
    given.append(str(os.environ.get("LSB_HOSTS", "").split().count(host()) or ""))
    return next((int(count) for count in given if count.isdigit()), None)


def default_cores() -> int:
    """The cores to use when the user names no number: on a login node, only a few."""
    from dask.system import CPU_COUNT

    if job():
        return min(allotted_cores() or CPU_COUNT, CPU_COUNT)
    if CPU_COUNT > _ON_LOGIN_NODE and any(map(shutil.which, ("sbatch", "qsub", "bsub"))):
        print(
            f"Note: this looks like a cluster's login node, so only {_ON_LOGIN_NODE} of its "
            f"{CPU_COUNT} cores are used. Give --workers for more, or --cluster to use the queue.",
            file=sys.stderr,
        )
        return _ON_LOGIN_NODE
    return int(CPU_COUNT)


def peak_bytes() -> int:
    """The most memory that this process has held, with that of the largest program that it ran."""
    if sys.platform == "win32":
        return 0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with contextlib.suppress(OSError, IndexError):  # that figure counts the parent's memory too
        own = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return unit * (own + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
