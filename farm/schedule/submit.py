"""The driver as a SLURM job of its own, and the ending of a store's jobs."""

import os
import shlex
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from dask.utils import parse_bytes

from farm.errors import InputError
from farm.grid.expand import Plan
from farm.schedule import jobs, slurm
from farm.schedule.builds import build_all
from farm.schedule.cluster import check_profile
from farm.schedule.driver import OUT_OF_TIME, OUT_OF_TIME_IDLE, driving, to_fit
from farm.schedule.profile import Profile, find_profile, read_profile
from farm.store import catalog, claim, durable
from farm.store.store import Store

_MOST_IDLE_JOBS = 5


@dataclass(frozen=True)
class Submitted:
    """The queued job's id, or None after a dry run, with the job scripts by what they are for."""

    job: str | None
    scripts: dict[str, str]
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Cancelled:
    """Whether a driver was ended, and how many jobs."""

    driver: bool
    jobs: int


def driver_script(profile: Profile, store: Store, arguments: list[str], first: list[str]) -> str:
    """The driver job's script. `arguments` are those of `farm`, and `first` are not repeated."""
    if profile.scheduler != "slurm" or profile.address:
        raise InputError("`farm submit` needs a SLURM profile. With this one, use `farm run`.")
    job, walltime = profile.driver, profile.driver.walltime or profile.walltime
    directives = [
        f"--job-name={slurm.job_name(store, 'driver')}",
        slurm.log_directive(store, "driver"),
        "--open-mode=append",
        "--ntasks=1",
        "--cpus-per-task=1",
        f"--time={walltime}",
        *([f"--mem={parse_bytes(job.memory) // 2**20}M"] if profile.request_memory else []),
        *([f"--partition={name}"] if (name := job.partition or profile.partition) else []),
        *([f"--account={profile.account}"] if profile.account else []),
        *(profile.directives if job.directives is None else job.directives),
    ]
    command = shlex.join([profile.python or sys.executable, "-P", "-m", "farm", *arguments])
    once = f"$([ $# -eq 0 ] && echo {shlex.join(first)})" if first else ""
    again = f"sbatch {shlex.quote(str(store.records / 'driver.sh'))}"
    return "\n".join(
        [
            "#!/usr/bin/env bash",
            *(f"#SBATCH {directive}" for directive in directives),
            "",
            *profile.prologue,
            "# Worker jobs must not inherit this job's own request.",
            "unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU SLURM_CPUS_PER_TASK SLURM_CPU_BIND",
            f"{command} --stop-after $(({jobs.lifetime(walltime):.0f} - SECONDS)) {once}".strip(),
            "status=$?",
            "# Out of wall time: go on in a new job. $1 counts the jobs in a row that fitted nothing.",
            f'if [ "$status" -eq {OUT_OF_TIME} ]; then exec {again} 0; fi',
            f'if [ "$status" -eq {OUT_OF_TIME_IDLE} ] && [ "${{1:-0}}" -lt {_MOST_IDLE_JOBS} ]; then',
            f"  exec {again} $((${{1:-0}} + 1))",
            "fi",
            'exit "$status"',
            "",
        ]
    )


def submit(
    plan: Plan,
    store: Store,
    cluster: str | os.PathLike[str],
    engine: str | None,
    retry_failed: bool,
    dry_run: bool,
) -> Submitted:
    """Queue the driver of a plan that was read from a file."""
    profile = read_profile(path := find_profile(cluster))
    words = ["run", str(Path(plan.grid.label).absolute()), "--store", str(store.path)]
    words += ["--cluster", str(path), *(["--engine", engine] if engine else [])]
    script = driver_script(profile, store, words, ["--retry-failed"] * retry_failed)
    scripts = {
        "The driver job": script,
        f"Each worker job, up to {profile.jobs} at a time": jobs.worker_script(profile, store),
    }
    notes = [*plan.notes, *filter(None, [catalog.takeover(store, plan)])]
    job = None if dry_run else _queue(plan, store, profile, script, retry_failed)
    return Submitted(job, scripts, notes, plan.design.warnings_of(range(plan.design.members)))


def _queue(plan: Plan, store: Store, profile: Profile, script: str, retry_failed: bool) -> str:
    """Check both kinds of job, enter the grid, and queue the driver. Gives the job's id."""
    slurm.check_request(script, "driver")
    check_profile(profile, store)
    store.exists()
    if waiting := [
        job for job in slurm.queue(store) if job.role == "driver" and job.state != "COMPLETING"
    ]:
        raise InputError(
            f"{store.path} already has a driver: SLURM job {waiting[0].id}. Wait for it, or end "
            "it with `farm cancel`."
        )
    build_all(plan, to_fit(store, catalog.allot(store, plan)[0].members(), retry_failed))
    with driving(Store.create(store.path)):
        catalog.register(store, plan)
        jobs.record_jobs(store, "slurm", [])
        path: Path = store.records / "driver.sh"
        durable.write_text(path, script)
        (store.records / "logs").mkdir(exist_ok=True)
    return slurm.command(["sbatch", "--parsable", str(path)]).split(";")[0]


def cancel(store: Store) -> Cancelled:
    """End a store's driver and jobs."""
    on_slurm = slurm.may_have_jobs(store)
    count = len(slurm.queue(store)) if on_slurm else 0
    if driver := claim.holder(store, slurm.job_running):
        claim.ask_to_stop(store, driver)
    for _ in range(2):  # the driver may submit one more job as it is ended
        if on_slurm:
            slurm.cancel(store, "driver")
        waited = time.monotonic()
        while claim.holder(store, slurm.job_running) and time.monotonic() - waited < 15:
            time.sleep(0.2)
        jobs.cancel_workers(store)
    return Cancelled(driver is not None, count)
