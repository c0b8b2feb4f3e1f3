"""SLURM's commands."""

import contextlib
import os
import re
import shlex
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from pathlib import Path

from farm.errors import FarmError, InputError
from farm.schedule.batch.system import Job, Listed, Refused, System, command, job_id

# Defaults for the user's own commands would hide our jobs or override their scripts, and a job
# must not inherit the request of the job that submits it.
_NOT_PASSED = (
    *("SQUEUE_", "SCANCEL_", "SBATCH_WAIT", "SBATCH_ARRAY_INX", "SBATCH_TIMELIMIT"),
    *("SBATCH_OUTPUT", "SBATCH_ERROR", "SLURM_ARRAY_", "SLURM_MEM_", "SLURM_CPU", "SLURM_JOB_"),
    *("SLURM_NTASKS", "SLURM_RESTART_COUNT"),
)
_FIELDS = "%i|%T|%L|%N|%C|%M|%V|%r|%j|%o"


def length(text: str) -> float:
    """The seconds in one of SLURM's times: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", text):
        return float("inf")
    days, _, rest = text.rpartition("-")
    parts = [int(part) for part in rest.split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return 86400 * int(days or 0) + sum(n * unit for n, unit in zip(parts, units, strict=False))


def asked(script: str, long: str, short: str) -> str | None:
    """What a script's directives give an option. The last one counts."""
    found = None
    for line in re.findall(r"^#SBATCH (.*)", script, re.MULTILINE):
        with contextlib.suppress(ValueError):
            words = [*shlex.split(line), ""]
            for word, following in pairwise(words):
                if word in (f"--{long}", f"-{short}"):
                    found = following
                elif word.startswith((f"--{long}=", f"-{short}")):
                    found = word.partition("=")[2] if word[1] == "-" else word[2:]
    return found


def quoted(text: str) -> str:
    """Text as one word of an #SBATCH line."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _environment(script: str = "") -> dict[str, str]:
    """Ours, less what would override the script: to `sbatch`, a variable outranks a directive."""
    stated = {"partition": "p", "account": "A", "qos": "q", "constraint": "C", "mem": "-mem="}
    dropped = [f"SBATCH_{x.upper()}" for x, short in stated.items() if asked(script, x, short)]
    kept = {k: x for k, x in os.environ.items() if not k.startswith((*_NOT_PASSED, *dropped))}
    return kept | {"SLURM_TIME_FORMAT": "%s"}


class Slurm(System):
    """SLURM, which lists a job for some minutes after it has ended."""

    can_list, listed_within = True, 120.0

    def check(self, script: str, role: str, options: Sequence[str] = ()) -> None:
        """Raise `InputError` if the job could never run, and queue nothing."""
        super().check(script, role)
        if asked(script, "clusters", "M") or os.environ.get("SBATCH_CLUSTERS"):
            raise InputError(
                "A --clusters directive, or SBATCH_CLUSTERS, would hide the jobs from `farm cancel`. "
                "Leave it out, and set SLURM_CLUSTERS in your shell."
            )
        try:
            command(["sbatch", "--test-only", *options], script, env=_environment(script))
        except Refused as error:
            raise InputError(
                f"SLURM refuses the {role} job: {error}\nCheck the profile's partition, account, "
                "cores, memory and walltime. `sinfo` lists what there is."
            ) from None
        self._check_walltime(script, role)

    def _check_walltime(self, script: str, role: str) -> None:
        """By default SLURM takes a job that is too long for its partition, and never starts it."""
        named = asked(script, "partition", "p") or os.environ.get("SBATCH_PARTITION")
        limits = {}
        with contextlib.suppress(FarmError):
            shown = command(["scontrol", "--all", "--oneliner", "show", "partition"])
            for line in shown.splitlines():
                one = dict(re.findall(r"(\w+)=(\S*)", line))
                name = one.get("PartitionName", "")
                if name in named.split(",") if named else one.get("Default") == "YES":
                    limits[name] = one.get("MaxTime", "")
        wanted = asked(script, "time", "t") or "0"
        if limits and all(length(wanted) > length(most) for most in limits.values()):
            if (qos := asked(script, "qos", "q")) and self._overrides_limit(qos):
                return
            name, most = max(limits.items(), key=lambda pair: length(pair[1]))
            raise InputError(
                f"The {role} job asks for a wall time of {wanted}, but the partition '{name}' allows "
                f"{most}, so it would wait for ever. Lower `walltime`"
                f"{' under [driver]' * (role == 'driver')} in the profile, or name another partition."
            )

    def _overrides_limit(self, qos: str) -> bool:
        with contextlib.suppress(FarmError):
            words = ["sacctmgr", "--noheader", "--parsable2", "show", "qos", qos, "format=Flags"]
            return "PartitionTimeLimit" in command(words, patient=False)
        return False

    def submit(self, path: Path, options: Sequence[str] = (), arguments: Sequence[str] = ()) -> str:
        """Queue a script, and give the job's id. It is tried once: a failure may yet be queued."""
        words = ["sbatch", "--parsable", *options, str(path), *arguments]
        return job_id(command(words, patient=False, env=_environment(path.read_text())))

    def cancel(self, ids: Sequence[str], user: int) -> None:
        """End these jobs, if they are still this user's."""
        try:
            command(["scancel", "--quiet", f"--user={user}", *ids], env=_environment())
        except Refused as error:
            if any("Invalid job id" not in line for line in str(error).splitlines()):
                raise

    def listed(self, users: Iterable[int], patient: bool = True) -> list[Listed]:
        """These users' jobs, in hidden partitions too. Asking by user is cheap for the controller."""
        words = ["squeue", "--all", "--states=all", "--array", "--noheader", f"--format={_FIELDS}"]
        words.append(f"--user={','.join(map(str, sorted(set(users))))}")
        found = []
        for line in command(words, patient=patient, env=_environment()).splitlines():
            with contextlib.suppress(ValueError):  # a heading, or a site's own line
                id, state, left, node, cores, ran, since, reason, name, script = line.split("|", 9)
                reason = reason if state == "PENDING" and reason != "None" else ""
                seconds = length(ran) if ":" in ran else 0
                job = Job(id, "", state, left, reason, node, int(cores), seconds, float(since))
                found.append(Listed(job, name, script))
        return found

    def running(self, job: str) -> bool | None:
        """Whether anyone's job has yet to end, or None if it is not listed."""
        words = ["squeue", "--states=all", "--noheader", f"--jobs={job}", "--format=%T"]
        states = command(words, patient=False, env=_environment()).split()
        return (
            any(x == "COMPLETING" or not Job(job, "", x, "").ended for x in states)
            if states
            else None
        )

    def accounted(self, ids: Sequence[str]) -> list[Job]:
        """Jobs that ended too long ago for `listed`, where the site keeps accounts."""
        words = ["sacct", "--noheader", "--parsable2", "--allocations", f"--jobs={','.join(ids)}"]
        words.append("--format=JobID,State,NodeList,AllocCPUS,ElapsedRaw")
        with contextlib.suppress(FarmError, ValueError, IndexError):
            rows = (line.split("|") for line in command(words, patient=False).splitlines())
            return [
                Job(id, "", state.split()[0], "", "", node, int(cores), float(seconds))
                for id, state, node, cores, seconds in rows
            ]
        return []

    def avoiding(self, nodes: Collection[str], script: str) -> list[str]:
        """The option replaces the script's own, so it repeats those nodes."""
        return [f"--exclude={self._with_own(nodes, script)}"] if nodes else []

    def redirect(self, waiting: Sequence[str], nodes: Collection[str], script: str) -> None:
        """Waiting jobs keep their place in the queue."""
        if waiting:
            change = [f"JobId={','.join(waiting)}", f"ExcNodeList={self._with_own(nodes, script)}"]
            with contextlib.suppress(FarmError):  # some have started since
                command(["scontrol", "update", *change], patient=False)

    def _with_own(self, nodes: Collection[str], script: str) -> str:
        return ",".join(filter(None, [asked(script, "exclude", "x"), *sorted(nodes)]))

    def most_tasks(self) -> int:
        """The most tasks that one array may have, when they are counted from 0."""
        config = command(["scontrol", "show", "config"])
        limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
        if not (most := min(map(int, limits), default=1001)):
            raise InputError('This cluster has job arrays turned off. Use mode = "dask".')
        return most


SLURM = Slurm("slurm", "sbatch", "scancel")
