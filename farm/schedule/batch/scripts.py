"""The scripts of a store's jobs. dask-jobqueue words a worker's request for each batch system."""

import shlex
import sys
from collections.abc import Sequence

from dask.utils import parse_bytes

from farm.errors import InputError
from farm.schedule import place
from farm.schedule.batch import slurm
from farm.schedule.batch.jobs import job_name
from farm.schedule.profile import Profile, seconds
from farm.store.store import Store

FIRST_LINE = "A job of kobe-farm on"
_SHEBANG = "#!/usr/bin/env bash"
_MOST_MOVES = 5
_RAN = 99  # the farm started, so its failure is not the node's
# A container may start with a clean environment.
_PASSED = {
    "slurm": "SLURM_JOB_ID SLURMD_NODENAME SLURM_ARRAY_JOB_ID SLURM_ARRAY_TASK_ID",
    "sge": "JOB_ID SGE_ROOT",
    "pbs": "PBS_JOBID",
    "lsf": "LSB_JOBID",
    "htcondor": "_CONDOR_JOB_AD",
}


def lifetime(walltime: str) -> float:
    """How long a process works in a job, leaving time to start and to hand back its work."""
    length = seconds(walltime)
    return length - min(max(0.1 * length, 5), 180)


def worker_script(profile: Profile, store: Store) -> str:
    """A worker job's script. It names no driver, so a job can wait for whichever is there."""
    if profile.address:
        raise InputError("This profile names a running scheduler, so it submits no jobs.")
    words = ["farm.schedule.node", str(store.path)]
    words += ["--interface", profile.interface] if profile.interface else []
    words += ["--ports", *map(str, profile.ports)] if profile.ports else []
    return _script(profile, store, "worker", shlex.join(words))


def array_script(profile: Profile, store: Store) -> str:
    """The script of an array's tasks. Its arguments are the round, and the first task's share."""
    words = shlex.join(["farm.schedule.batch.array", "task", str(store.path)])
    return _script(profile, store, "array", f'{words} "$1" $(($2 + SLURM_ARRAY_TASK_ID))')


def _script(profile: Profile, store: Store, role: str, module: str) -> str:
    cores = '"$SLURM_CPUS_ON_NODE"' if profile.whole_node else profile.cores
    python = shlex.quote(profile.python or sys.executable)
    if profile.prefix:
        names = *_PASSED[profile.scheduler].split(), "TMPDIR", *place.THREAD_LIMITS
        passed = (f'{name}="${name}"' for name in names)
        python = f"{shlex.join(profile.prefix)} env {' '.join(passed)} {python}"
    lines = [
        f'echo "{FIRST_LINE} ${{SLURMD_NODENAME:-$(hostname)}}"',
        *profile.prologue,
        *_scratch(profile),
        f"export {' '.join(f'{name}=1' for name in place.THREAD_LIMITS)}",
        # -P keeps the folder that the job starts in off the module path.
        f"exec {python} -P -m {module} --nworkers {cores} "
        f"--lifetime $(({lifetime(profile.walltime):.0f} - SECONDS))",
    ]
    return _with_request(profile, store, role, lines)


def _with_request(profile: Profile, store: Store, role: str, lines: list[str]) -> str:
    import dask_jobqueue

    system, name = profile.scheduler, job_name(store, role)
    size = {"cores": profile.cores, "processes": profile.cores, "memory": profile.job_memory}
    if system == "htcondor":
        pairs = (line.partition("=") for line in profile.directives)
        named = {key.strip(): value.strip() for key, _, value in pairs}
        job = dask_jobqueue.HTCondorCluster.job_cls(
            name=name, disk="2GB", job_extra_directives=named, **size
        )
        quoted = dask_jobqueue.htcondor.quote_arguments(["-c", "; ".join(lines)])
        request = job.job_header_dict | {"Executable": "/bin/bash", "Arguments": f'"{quoted}"'}
        return "".join(f"{key} = {value}\n" for key, value in request.items()) + "Queue\n"
    directives, skip = profile.directives, []
    if system == "slurm":
        own = ["--nodes=1", _log_directive(store, role), "--no-requeue"]
        directives = own + ["--exclusive"] * profile.whole_node + directives
        skip = [] if profile.request_memory else ["--mem="]
    job = getattr(dask_jobqueue, f"{system.upper()}Cluster").job_cls(
        name=role,
        job_name=name,
        queue=profile.partition,
        walltime=profile.walltime,
        job_extra_directives=directives,
        job_directives_skip=skip,
        **{"account" if system in ("slurm", "pbs") else "project": profile.account},
        **({"use_stdin": True} if system == "lsf" else {}),
        **size,
    )
    return "\n".join([_SHEBANG, job.job_header, "", *lines, ""])


def _log_directive(store: Store, role: str) -> str:
    folder = str(store.records / "logs")
    if not folder.isprintable() or "\\" in folder:
        raise InputError(f"SLURM cannot write logs to {folder!r}. Give the store a plainer name.")
    job = "%A_%a" if role == "array" else "%j"
    return "--output=" + slurm.quoted(f"{folder.replace('%', '%%')}/{role}-{job}.log")


def _scratch(profile: Profile) -> list[str]:
    if not profile.scratch:
        return []
    # A leading variable, as in $SCRATCH/farm, is the only part that the shell may expand.
    variable, slash, rest = profile.scratch.partition("/")
    path = shlex.quote(profile.scratch)
    if variable[:1] == "$" and variable[1:].strip("{}").isidentifier():
        path = f'"{variable}"{slash and shlex.quote(slash + rest)}'
    return [f"export TMPDIR={path}", 'mkdir -p "$TMPDIR"']


def driver_script(profile: Profile, store: Store, arguments: Sequence[str]) -> str:
    """The driver job's script. `arguments` are those of `farm`."""
    walltime = profile.driver.walltime or profile.walltime
    stop = f"--stop-after $(({lifetime(walltime):.0f} - SECONDS))"
    return _one_core(profile, store, "driver", walltime, f"farm {shlex.join(arguments)} {stop}")


def finish_script(profile: Profile, store: Store) -> str:
    """The script of the job that follows an array."""
    walltime = profile.driver.walltime or profile.walltime
    walltime = walltime if seconds(walltime) < 1800 else "00:30:00"
    words = shlex.join(["farm.schedule.batch.array", "finish", str(store.path)])
    return _one_core(profile, store, "finish", walltime, words)


def _one_core(profile: Profile, store: Store, role: str, walltime: str, module: str) -> str:
    """Nothing watches such a job, so its script takes it off a broken node.

    It opens its own log, since SLURM would end it unseen where it cannot. It runs outside any
    container, since it calls SLURM's commands.
    """
    job, name = profile.driver, job_name(store, role)
    directives = [
        f"--job-name={name}",
        "--output=/dev/null",
        "--ntasks=1",
        "--cpus-per-task=1",
        f"--time={walltime}",
        *([f"--mem={parse_bytes(job.memory) // 2**20}M"] if profile.request_memory else []),
        *([f"--partition={queue}"] if (queue := job.partition or profile.partition) else []),
        *([f"--account={profile.account}"] if profile.account else []),
        *(profile.directives if job.directives is None else job.directives),
    ]
    header = "\n".join(f"#SBATCH {directive}" for directive in directives)
    python = shlex.quote((not profile.prefix and profile.python) or sys.executable)
    own = shlex.quote(f"{x},") if (x := slurm.asked(header, "exclude", "x")) else ""
    lines = [
        f'exec >>{shlex.quote(str(store.records / "logs" / role))}-"$SLURM_JOB_ID".log 2>&1',
        "sound=$?",
        '[ $# -eq 0 ] || echo "This job could not start on: $*"',
        "[ $sound -eq 0 ] && (",  # a subshell, so that a job that moves takes nothing of this node
        *profile.prologue,
        f"{python} -P -c 'import farm' || exit 1",
        f"{python} -P -m {module} || exit {_RAN}",
        ")",
        f"case $? in 0) exit 0 ;; {_RAN}) exit 1 ;; esac",
        f"[ $# -lt {_MOST_MOVES} ] || exit 1",
        'set -- "$@" "$SLURMD_NODENAME"',
        f'exec sbatch --job-name={name} --exclude={own}"$(IFS=,; echo "$*")" "$0" "$@"',
    ]
    return "\n".join([_SHEBANG, header, "", *lines, ""])
