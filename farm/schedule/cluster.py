"""Workers from a profile: in jobs of a batch system, or at a scheduler that is already running."""

import contextlib
import os
import queue
import threading
import time
from collections.abc import Iterator

from distributed import Client

from farm.errors import FarmError, InputError
from farm.resources import release
from farm.schedule.batch import jobs, scripts
from farm.schedule.batch.fleet import Fleet, tell
from farm.schedule.batch.jobs import SYSTEMS, JobRecord
from farm.schedule.batch.system import user_id
from farm.schedule.contact import Contact, security_of
from farm.schedule.driver import OutOfTime, end_workers
from farm.schedule.place import NodeFault
from farm.schedule.pool import Pool, close_quietly, interrupts_deferred, quiet_dask
from farm.schedule.profile import Profile
from farm.schedule.scheduler import OwnScheduler, allow_open_files, announce, own_scheduler
from farm.store import claim, durable
from farm.store.store import Store

_MOST_IDLE_DRIVERS = 6
_MOST_WAITING_SECONDS = 7 * 86400


def check_profile(profile: Profile, store: Store) -> None:
    """Refuse a request that could never be met, before anything is queued."""
    if profile.address:
        return
    if profile.mode == "array":
        raise InputError(
            'A profile with mode = "array" is for `farm submit`. To work from this terminal, set '
            'mode = "dask".'
        )
    allow_open_files(profile.jobs * profile.cores)
    SYSTEMS[profile.scheduler].check(scripts.worker_script(profile, store), "worker")
    for warning in profile.warnings:
        tell(f"Warning: {warning}")


@contextlib.contextmanager
def cluster_pool(profile: Profile, store: Store, token: str) -> Iterator[Pool]:
    """Workers from a profile. Their jobs end with the block, unless another driver follows."""
    if profile.address:
        with quiet_dask():
            client = _connect(profile)
            try:
                yield Pool(client)
            finally:
                close_quietly(client)
        return
    script = scripts.worker_script(profile, store)
    record = _record(profile, store, script)
    fleet = Fleet(profile, store, record, script, lambda: claim.check_held(store, token))
    with own_scheduler(profile, store, token) as scheduler:
        keeper, handed_over = _Keeper(fleet, scheduler), False
        try:
            keeper.start()
            longest = 0.9 * scripts.lifetime(profile.walltime)
            yield Pool(scheduler.client, keeper.demand, longest, exclude=keeper.exclude)
        except OutOfTime as ending:
            keeper.stop()
            fleet.still_driving()
            _hand_over(fleet, ending.fitted)
            handed_over = True
            raise
        finally:
            with interrupts_deferred():
                keeper.stop()
                if not handed_over and claim.is_held(store, token):
                    try:
                        fleet.release()
                    except FarmError as error:
                        tell(f"Warning: worker jobs may be left. Try `farm cancel`. {error}")


def _record(profile: Profile, store: Store, script: str) -> JobRecord:
    """Take over an earlier driver's jobs, which keep their place in the queue, if they suit."""
    path, record = jobs.script_path(store, "worker"), JobRecord.read(store)
    same = durable.visible(path) and path.read_text() == script
    if record and record.jobs and record.system.can_list:
        with contextlib.suppress(FarmError):  # a job that ended meanwhile is no false start
            listed, was = record.look(), record.jobs
            ended = [job for job in listed.values() if job.ended and job.id in was]
            record.charged += sum(job.seconds * job.cores for job in ended)
            record.jobs = {id: job for id, job in listed.items() if not job.ended}
            record.jobs |= {
                id: x for id, x in was.items() if x.role == "worker" and id not in listed
            }
    if not (record and record.jobs and record.user == user_id() and same):
        end_workers(store)
        others = {id: x for id, x in record.jobs.items() if x.role == "driver"} if record else {}
        record = JobRecord.new(store, profile.scheduler, profile.poll_seconds)
        record.jobs = others
    with durable.writing(store.records):
        (store.records / "logs").mkdir(exist_ok=True)
    durable.write_text(path, script)
    record.submitting = True
    record.write()
    return record


def _hand_over(fleet: Fleet, fitted: int) -> None:
    """Queue the next driver, and tell the worker jobs to wait for it."""
    record, job = fleet.record, os.environ.get("SLURM_JOB_ID")
    record.idle, record.fitted = (0, time.time()) if fitted else (record.idle + 1, record.fitted)
    waiting = any(one.state == "PENDING" for one in fleet.live.values())
    patient = waiting and time.time() - record.fitted < _MOST_WAITING_SECONDS
    if not job or (record.idle >= _MOST_IDLE_DRIVERS and not patient):
        raise FarmError(
            f"The driver's wall time is ending, and {record.idle} drivers in a row have fitted "
            "nothing. Raise `walltime` under [driver] in the profile, and submit the grid again."
        )
    announce(fleet.store, Contact("", None, release()))
    options = record.system.avoiding(
        record.excluded, jobs.script_path(fleet.store, "driver").read_text()
    )
    following = record.submit("driver", [f"--dependency=afterany:{job}", *options])
    tell(f"Submitted batch job {following} to carry on. The worker jobs are kept.")


class _Keeper(threading.Thread):
    """Keeps the fleet in a thread of its own, so that a slow controller starves no worker."""

    def __init__(self, fleet: Fleet, scheduler: OwnScheduler) -> None:
        super().__init__(daemon=True)
        self._fleet, self._scheduler = fleet, scheduler
        self._faults: queue.SimpleQueue[NodeFault] = queue.SimpleQueue()
        self._items: int | None = None
        self._error: Exception | None = None
        self._ending = threading.Event()

    def demand(self, items: int) -> None:
        self._items = items
        if self._error:
            raise self._error

    def exclude(self, fault: NodeFault) -> None:
        if fault.node not in self._fleet.record.excluded:
            self._fleet.store.check_space()
        self._faults.put(fault)

    def stop(self) -> None:
        self._ending.set()
        if self.is_alive():
            self.join()

    def run(self) -> None:
        try:
            while not self._ending.wait(0.3):
                if self._items is not None:
                    self._turn(self._items)
        except Exception as error:
            self._error = error

    def _turn(self, items: int) -> None:
        fleet, connected = self._fleet, self._scheduler.connected()
        broken = {
            x.node: fleet.record.excluded[x.node]
            for x in connected
            if x.node in fleet.record.excluded
        }
        while not self._faults.empty():
            fault = self._faults.get()
            broken[fault.node] = fault.reason
        for node, why in broken.items():
            there = [one for one in connected if one.node == node]
            for one in there:
                self._scheduler.drop(one.address)
            fleet.exclude(node, why, [one.job for one in there])
        workers: dict[str, list[int]] = {}
        for one in connected:
            if one.node not in broken:
                workers.setdefault(one.job, []).append(one.tasks)
        fleet.turn(items, workers)


def _connect(profile: Profile) -> Client:
    keys = profile.keys
    try:
        security = security_of(keys.ca_file, keys.cert, keys.key) if keys else None
        return Client(profile.address, security=security, timeout=10, set_as_default=False)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"No Dask scheduler answers at {profile.address}: {error}") from None
