"""Workers on a batch system: replaced as they expire, and released as the work runs out.

The jobs are counted here. dask-jobqueue's own `scale` does not replace a cancelled job, and its
`adapt` does not replace expired ones that hold several workers.
"""

import contextlib
import math
import shutil
import socket
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Security

from farm.errors import FarmError, InputError
from farm.schedule import jobs, slurm
from farm.schedule.local import LOOPBACK, close_quietly
from farm.schedule.pool import Pool, interrupts_deferred, quiet_dask
from farm.schedule.profile import Profile, seconds
from farm.store import durable
from farm.store.store import Store

_MOST_FALSE_STARTS = 3
_MOST_REFUSALS = 20
_SUBMITS_A_TURN = 25
_SILENT_SECONDS = 60  # how long a job's workers may all be away, as when they restart


@dataclass
class _Job:
    handle: Any
    submitted: float
    seen: float | None = None


@dataclass
class _Fleet:
    """The worker jobs of one driver, by the name that their workers start with."""

    cluster: Any
    profile: Profile
    store: Store
    options: dict[str, Any]
    live: dict[str, _Job] = field(default_factory=dict)
    count: int = 0
    false_starts: int = 0
    refusals: int = 0
    polled: float = -math.inf

    def follow(self, items: int) -> None:
        """Keep as many jobs as the work can use."""
        workers = self.cluster.sync(self._workers)
        for name in workers.keys() & self.live.keys():
            self.live[name].seen, self.false_starts = time.monotonic(), 0
        if time.monotonic() - self.polled >= self.profile.poll_seconds:
            self.polled = time.monotonic()
            self._forget_ended(workers)
            self._submit(self._wanted(items, workers) - len(self.live))
        idle = [name for name in self.live if not any(workers.get(name, []))]
        idle.sort(key=lambda name: name in workers)  # those still waiting go first
        for name in idle[: max(len(self.live) - self._wanted(items, workers), 0)]:
            self.cluster.sync(self.live.pop(name).handle.close)

    def _wanted(self, items: int, workers: dict[str, list[int]]) -> int:
        cores = max([self.profile.cores, *map(len, workers.values())])
        return min(self.profile.jobs, math.ceil(items / cores))

    async def _workers(self) -> dict[str, list[int]]:
        """For each job that has workers, the number of tasks on each."""
        found: dict[str, list[int]] = {}
        for worker in self.cluster.scheduler.workers.values():
            found.setdefault(str(worker.name).split("-")[0], []).append(len(worker.processing))
        return found

    def _forget_ended(self, workers: dict[str, list[int]]) -> None:
        queued, now = None, time.monotonic()
        if self.profile.scheduler == "slurm":
            with contextlib.suppress(FarmError):  # the controller may be busy: ask again later
                queued = {job.id for job in slurm.queue(self.store) if job.state != "COMPLETING"}
        for name, job in list(self.live.items()):
            if job.seen is not None:
                silent = now - job.seen > _SILENT_SECONDS
            else:  # other batch systems are not asked, so a job that never shows must time out
                late = now - job.submitted > 4 * 3600 + seconds(self.profile.walltime)
                silent = late and self.profile.scheduler != "slurm"
            gone = queued is not None and job.handle.job_id not in queued
            if name not in workers and (gone or silent):
                del self.live[name]
                if not gone:
                    self.cluster.sync(job.handle.close)
                if job.seen is None:
                    self._false_start(job.handle.job_id)

    def _false_start(self, job: str) -> None:
        path = self.store.records / "logs" / f"worker-{job}.log"
        log = path.read_text(errors="replace").strip() if path.exists() else None
        cancelled = log is None or ("CANCELLED" in log and "TIME LIMIT" not in log)
        self.false_starts += (
            1 if cancelled else 10
        )  # a job that is taken away is no sign of a fault
        if self.false_starts >= 10 * _MOST_FALSE_STARTS + self.profile.jobs * cancelled:
            raise FarmError(
                "Worker jobs end before they reach the driver. Check the profile's python, modules "
                f"and interface. The log of the last, {path}:\n{(log or '(there is none)')[-2000:]}"
            )

    def _submit(self, count: int) -> None:
        if count > _SUBMITS_A_TURN:  # come back for the rest, so that running workers are kept fed
            count, self.polled = _SUBMITS_A_TURN, time.monotonic() + 1 - self.profile.poll_seconds
        for _ in range(count):
            self.count += 1
            name = f"job{self.count}"
            try:
                with interrupts_deferred():
                    handle = self.cluster.sync(self._start, name)
                    self.live[name], self.refusals = _Job(handle, time.monotonic()), 0
            except (RuntimeError, ValueError, OSError) as error:
                self.refusals += 1  # with jobs running, this is most likely a limit on their number
                if not self.live and (
                    self.refusals == self.count or self.refusals > _MOST_REFUSALS
                ):
                    raise FarmError(f"A worker job could not be submitted. {error}") from None
                break
        if count > 0:
            ids = [job.handle.job_id for job in self.live.values()]
            jobs.record_jobs(self.store, self.profile.scheduler, ids)

    async def _start(self, name: str) -> Any:
        return await self.cluster.job_cls(self.cluster.scheduler_address, name=name, **self.options)


def check_profile(profile: Profile, store: Store) -> None:
    """Refuse a request that the batch system would refuse, before anything is queued."""
    if profile.address:
        return
    script = jobs.worker_script(profile, store)
    if profile.scheduler == "slurm":
        slurm.check_request(script, "worker")
    elif not shutil.which(submit := jobs.submit_command(profile.scheduler)):
        raise InputError(f"This machine has no `{submit}`. Run this on the cluster's login node.")


@contextlib.contextmanager
def cluster_pool(profile: Profile, store: Store, token: str) -> Iterator[Pool]:
    """Workers from a profile. When the block ends, so do all of their jobs."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_dask())
        if profile.address:
            client = _connect(profile)
            stack.callback(close_quietly, client)
            yield Pool(client)
            return
        with durable.writing(store.records):
            (store.records / "logs").mkdir(exist_ok=True)
        jobs.record_jobs(store, profile.scheduler, [])
        with interrupts_deferred(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stack.callback(_cancel, store)
            options = jobs.job_options(profile, store, token)
            cluster = _start(profile, options, _keys(store, token) if profile.tls else None)
            stack.callback(close_quietly, cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(close_quietly, client)
            stack.callback(_cancel, store)
        fleet = _Fleet(cluster, profile, store, options)
        yield Pool(client, fleet.follow, 0.9 * jobs.lifetime(profile.walltime))


def _cancel(store: Store) -> None:
    with interrupts_deferred(), contextlib.suppress(FarmError):  # workers also end when left alone
        jobs.cancel_workers(store)


def _start(profile: Profile, options: dict[str, Any], security: Security | None) -> Any:
    interface = profile.scheduler_interface or profile.interface
    place = (
        {"interface": interface} if interface else {"host": profile.host or socket.gethostname()}
    )
    scheduler = {**place, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    try:
        return jobs.CLUSTERS[profile.scheduler](
            n_workers=0,
            security=security,
            scheduler_options=scheduler,
            silence_logs=False,
            **options,
        )
    except (RuntimeError, OSError, ValueError) as error:
        raise InputError(
            f"The driver cannot listen on {next(iter(place.values()))}: {error}. Set "
            "`scheduler_interface` or `host` in the profile."
        ) from None


def _keys(store: Store, token: str) -> Security:
    """New keys, in files that only their owner can read."""
    fresh = Security.temporary()
    cert, key = (jobs.key_file(store, token, part) for part in ("cert", "key"))
    for path, text in ((cert, fresh.tls_ca_file), (key, fresh.tls_worker_key)):
        with durable.new_file(path, mode=0o600) as file:
            file.write(text.encode())
    return _security(str(cert), str(cert), str(key))


def _security(ca_file: str, cert: str, key: str) -> Security:
    roles = ("client", "scheduler", "worker")
    files = {
        f"tls_{role}_{part}": path
        for role in roles
        for part, path in (("cert", cert), ("key", key))
    }
    return Security(require_encryption=True, tls_ca_file=ca_file, **files)


def _connect(profile: Profile) -> Client:
    keys = profile.keys
    try:
        security = _security(keys.ca_file, keys.cert, keys.key) if keys else None
        return Client(profile.address, security=security, timeout=10, set_as_default=False)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"No Dask scheduler answers at {profile.address}: {error}") from None
