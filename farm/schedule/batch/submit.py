"""Queueing a grid, as a driver's job or as an array, and ending a store's jobs."""

import contextlib
import os
import time
from dataclasses import dataclass
from pathlib import Path

from farm.errors import FarmError, InputError
from farm.grid.expand import Plan
from farm.schedule import contact, driver
from farm.schedule.batch import array, jobs, scripts
from farm.schedule.batch.jobs import JobRecord
from farm.schedule.batch.slurm import SLURM
from farm.schedule.builds import build_all, build_key
from farm.schedule.profile import Profile, find_profile, read_profile
from farm.schedule.tasks import FitTasks
from farm.store import catalog, claim, durable
from farm.store.store import Store


@dataclass(frozen=True)
class Submitted:
    """The queued job's id, with the job scripts by what they are for.

    There is no job after a dry run, or if an array would have no run to fit.
    """

    job: str | None
    scripts: dict[str, str]
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Cancelled:
    """Whether a driver was ended, how many jobs, and how many processes of `farm run --part`."""

    driver: bool
    jobs: int
    parts: int = 0


def submit(
    plan: Plan,
    store: Store,
    cluster: str | os.PathLike[str],
    engine: str | None,
    retry_failed: bool,
    dry_run: bool,
) -> Submitted:
    """Queue a plan that was read from a file."""
    profile = read_profile(path := find_profile(cluster))
    if profile.scheduler != "slurm" or profile.address:
        raise InputError("`farm submit` needs a SLURM profile. With this one, use `farm run`.")
    if profile.mode == "array":
        texts = array_scripts(profile, store)
        titles = [f"Each task of the array, up to {profile.jobs}", "The job that follows it"]
    else:
        words = ["run", str(Path(plan.grid.label).absolute()), "--store", str(store.path)]
        words += ["--cluster", str(path), *(["--engine", engine] if engine else [])]
        texts = {"driver": scripts.driver_script(profile, store, words)}
        texts["worker"] = scripts.worker_script(profile, store)
        titles = ["The driver job", f"Each worker job, up to {profile.jobs} at a time"]
    notes = [*plan.notes, *filter(None, [catalog.takeover(store, plan) if dry_run else None])]
    if profile.unused:
        notes.append(f"An array opens no port, so it does not use {', '.join(profile.unused)}.")
    job = None if dry_run else queue(plan, store, profile, texts, retry_failed)
    warnings = plan.design.warnings_of(range(plan.design.members))
    return Submitted(job, dict(zip(titles, texts.values(), strict=True)), notes, warnings)


def array_scripts(profile: Profile, store: Store) -> dict[str, str]:
    """An array's scripts, by role."""
    return {
        "array": scripts.array_script(profile, store),
        "finish": scripts.finish_script(profile, store),
    }


def queue(
    plan: Plan, store: Store, profile: Profile, texts: dict[str, str], retry_failed: bool
) -> str | None:
    """Check each kind of job, enter the grid, and queue it. `texts` are the scripts by role."""
    for role, script in texts.items():
        SLURM.check(script, role)
    if profile.mode == "dask":
        from farm.schedule.scheduler import allow_open_files

        allow_open_files(profile.jobs * profile.cores)
    store.exists()
    driver.refuse_if_queued(store, "driver", "array")
    members = catalog.allot(store, plan)[0].members()
    builds = build_all(plan, driver.to_fit(store, members, retry_failed))
    earlier = JobRecord.read(store)
    following = any(job.role == "finish" for job in jobs.queue(store))
    with driver.driving(Store.create(store.path), wait=60 * following):
        if earlier and following:
            driver.refuse_if_queued(store, "array")
            earlier.cancel(["finish"])
        grid, members, runs = driver.enter(plan, store, retry_failed, members)
        record = JobRecord.new(store, "slurm", profile.poll_seconds)
        record.write()
        for role, script in texts.items():
            durable.write_text(jobs.script_path(store, role), script)
        with durable.writing(store.records):
            (store.records / "logs").mkdir(exist_ok=True)
            (store.records / "usage.json").unlink(missing_ok=True)
        if profile.mode == "dask":
            return record.submit("driver")
        builds |= build_all(plan, [r for r in runs if build_key(plan.specs[r]) not in builds])
        tasks = FitTasks(plan, grid, builds, "", plan.grid.sampler.time_limit)
        tasks = tasks.within(0.9 * scripts.lifetime(profile.walltime))
        return (
            array.submit_round(store, record, profile, [*map(tasks.task, runs)]) if runs else None
        )


def cancel(store: Store) -> Cancelled:
    """End a store's driver, jobs and parts."""
    ended: set[str] = set()

    def cancel_jobs(*roles: str) -> None:
        if (record := JobRecord.read(store)) and record.system.available():
            ended.update(job.id for job in record.cancel(roles))

    holder, parts = claim.holder(store, jobs.job_running), claim.parts(store)
    ended.update(job.id for job in jobs.queue(store))
    parts = [] if ended else parts
    if asked := [*filter(None, [holder]), *claim.parts(store)]:
        claim.ask_to_stop(store, asked)
    for _ in range(2):  # a driver may submit one more job as it is ended
        cancel_jobs("driver", "finish")  # first, or it would start as the array ends
        cancel_jobs("array")
        give_up = time.monotonic() + 15
        while (
            claim.holder(store, jobs.job_running) or claim.parts(store)
        ) and time.monotonic() < give_up:
            time.sleep(0.5)
        cancel_jobs("worker")
    with contextlib.suppress(FarmError), claim.Claim(store, jobs.job_running):
        contact.forget_keys(store)
        if record := JobRecord.read(store):
            record.jobs, record.submitting = {}, False
            record.write()
    return Cancelled(holder is not None, len(ended), len(parts))
