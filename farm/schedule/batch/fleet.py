"""Worker jobs: replaced as they end, kept off broken nodes, and released as the work runs out.

The jobs are counted here. dask-jobqueue's own `scale` does not replace a cancelled job, and its
`adapt` does not replace expired ones that hold several workers.
"""

import contextlib
import math
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from farm.errors import FarmError, InputError
from farm.schedule.batch import jobs, scripts
from farm.schedule.batch.jobs import JobRecord
from farm.schedule.batch.system import Job, Refused
from farm.schedule.profile import Profile, seconds
from farm.store.store import Store

_FALSE_STARTS_A_NODE = 2
_MOST_BAD_NODES = 8  # with no sound one between: then it is the profile that is at fault
_SUBMITS_A_TURN = 25
_ABSENT_SECONDS = 60  # how long a job's workers may all be away, as when they restart
_JOIN_SECONDS = 900  # how long a running job may take to bring its first worker
_FAILING_SECONDS = 900  # how long submitting may fail, when there is no job to go on with
_WAIT_TOLD_SECONDS = 60


def tell(line: str) -> None:
    """Say something to the user, or to the driver's log."""
    print(line, file=sys.stderr, flush=True)


def broken_nodes(excluded: Mapping[str, str]) -> str:
    """What is wrong with each node, for the end of a message."""
    return "".join(f"\n{node}: {why}" for node, why in list(excluded.items())[-3:])


@dataclass
class Fleet:
    """A driver's worker jobs. `still_driving` raises once another driver has the store.

    Times are on the clock of `time.monotonic`.
    """

    profile: Profile
    store: Store
    record: JobRecord
    script: str
    still_driving: Callable[[], None] = lambda: None
    _seen: dict[str, float] = field(default_factory=dict)  # when each job last had a worker
    _running: dict[str, float] = field(default_factory=dict)  # when each was first seen to run
    _false_starts: Counter[str] = field(default_factory=Counter)  # by node
    _bad_nodes: int = 0
    _other_failures: float = 0
    _last_failure: str = ""
    _items: float = math.inf
    _polled: float = -math.inf
    _submit_after: float = -math.inf
    _failing_since: float | None = None
    _in_doubt: bool = False
    _told: set[str] = field(default_factory=set)

    @property
    def live(self) -> dict[str, Job]:
        """The worker jobs that count against the profile's limit."""
        return {id: job for id, job in self.record.jobs.items() if job.role == "worker"}

    def turn(self, items: int, workers: Mapping[str, Sequence[int]]) -> None:
        """Keep as many jobs as the work can use. `workers` counts the tasks on each, by job."""
        now, before = time.monotonic(), dict(self.record.jobs)
        if items < self._items:
            self._items, self._bad_nodes, self._other_failures = items, 0, 0
        for id in workers.keys() & before.keys():
            self._seen[id] = now
            self._running.setdefault(id, now)
            self._false_starts.pop(before[id].node, None)
        if polling := now - self._polled >= self.profile.poll_seconds:
            self._polled = now
            self._poll(workers)
        hopeless = self._other_failures >= 3 + self.profile.jobs
        if not workers and (hopeless or self._bad_nodes >= _MOST_BAD_NODES):
            raise FarmError(
                "Worker jobs end before they do any work. Check the profile's python, modules "
                f"and interface.\n{self._last_failure}"
            )
        cores = max([self.profile.cores, *map(len, workers.values())])
        spare = len(live := self.live) - min(self.profile.jobs, math.ceil(items / cores))
        if spare > 0:
            idle = [id for id in reversed(live) if not any(workers.get(id, []))]
            self._cancel(sorted(idle, key=lambda id: id in workers)[:spare])  # waiting ones first
        try:
            if spare < 0 and now >= self._submit_after and not self._in_doubt:
                self._submit(-spare)
        finally:
            if polling or self.record.jobs != before:
                self.still_driving()
                self.record.write()

    def exclude(self, node: str, why: str, its_jobs: Sequence[str] = ()) -> None:
        """End the jobs on a broken node, and keep all others off it."""
        record, system = self.record, self.record.system
        self._last_failure = f"{node}: {why}"
        there = [id for id, job in self.live.items() if job.node == node or id in its_jobs]
        if node in record.excluded:
            self._other_failures += len(there)
        self._cancel(there)
        if node in record.excluded:
            return
        record.excluded[node] = why
        record.write()
        self._bad_nodes += 1
        tell(f"Warning: the node {node} is excluded, and its runs go elsewhere. {why}")
        try:
            system.check(self.script, "worker", system.avoiding(record.excluded, self.script))
        except InputError:
            raise FarmError(
                "No node is left that can do the work. Check the profile's python, modules and "
                f"interface.{broken_nodes(record.excluded)}"
            ) from None
        except FarmError:  # the controller is busy, and submitting will tell
            pass
        waiting = [id for id in self.live if id not in self._running]
        system.redirect(waiting, record.excluded, self.script)

    def release(self) -> None:
        """End every worker job, and count what they were charged."""
        for job in self.record.cancel(["worker"]):
            self.record.jobs[job.id] = job
        for id in self.live:
            self._forget(id)
        self.record.submitting = False
        self.record.write()

    def _poll(self, workers: Mapping[str, Sequence[int]]) -> None:
        record, now = self.record, time.monotonic()
        try:
            listed = record.look(patient=False)
        except FarmError:  # the controller is busy, so nothing is taken to have ended
            return
        self._in_doubt, record.looked = False, time.time()
        record.jobs |= {id: x for id, x in listed.items() if id in record.jobs or not x.ended}
        for id, job in list(record.jobs.items()):
            if job.state == "RUNNING":
                self._running.setdefault(id, now)
            if id not in record.jobs or id in workers:
                continue
            if not job.ended and not self._lost(job, id in listed):
                self._tell_wait(job)
            elif job.role != "worker":
                self._forget(id)
            else:
                if job.ended and record.system.listed_within:
                    self._forget(id)
                else:  # whatever became of it, it must not outlast its replacement
                    self._cancel([id])
                if id not in self._seen:
                    self._false_start(job)

    def _lost(self, job: Job, listed: bool) -> bool:
        """Whether to give up on a job that has no worker, and is not listed as ended."""
        system, now, age = self.record.system, time.monotonic(), time.time() - job.submitted
        if system.can_list and not listed:
            return job.state != "SUBMITTED" or age > system.listed_within
        if job.role != "worker":
            return False
        if job.id in self._seen:
            return now - self._seen[job.id] > _ABSENT_SECONDS
        if system.can_list:
            return job.state == "RUNNING" and now - self._running[job.id] > _JOIN_SECONDS
        return age > 4 * 3600 + seconds(self.profile.walltime)

    def _tell_wait(self, job: Job) -> None:
        waited = time.time() - job.submitted > _WAIT_TOLD_SECONDS
        if job.state == "PENDING" and job.reason and waited and job.reason not in self._told:
            self._told.add(job.reason)
            tell(f"Note: job {job.id} is waiting in the queue. The reason given is: {job.reason}.")

    def _false_start(self, job: Job) -> None:
        log = jobs.log_of(self.store, "worker", job.id)
        why = f"Job {job.id} ended before it reached the driver. {log}"
        node = job.node or next(iter(re.findall(rf"{scripts.FIRST_LINE} (\S+)", log)), "")
        taken = job.state in ("CANCELLED", "PREEMPTED") or "No driver has come" in log
        if taken or (job.state == "COMPLETING" and "CANCELLED" in log):
            self._other_failures += 0.1  # a job that is taken away is little sign of a fault
            self._last_failure = self._last_failure or why
        elif not node or node in self.record.excluded:
            self._other_failures, self._last_failure = self._other_failures + 1, why
        else:
            self._false_starts[node] += 1
            if self._false_starts[node] >= _FALSE_STARTS_A_NODE:
                self.exclude(node, why)

    def _forget(self, id: str) -> None:
        job = self.record.jobs.pop(id)
        ran = job.seconds if job.ended else 0
        if not ran and id in self._running:
            ran = max(job.seconds, time.monotonic() - self._running[id])
        self.record.charged += (ran or job.seconds) * (job.cores or self.profile.cores)

    def _cancel(self, ids: Sequence[str]) -> None:
        if ids:
            self.still_driving()
            with contextlib.suppress(FarmError):  # then they still count, and are tried again
                self.record.system.cancel(ids, self.record.user)
                for id in ids:
                    self._forget(id)

    def _submit(self, count: int) -> None:
        record, path = self.record, jobs.script_path(self.store, "worker")
        options = record.system.avoiding(record.excluded, self.script)
        for _ in range(min(count, _SUBMITS_A_TURN)):
            self.still_driving()
            try:
                record.add(record.system.submit(path, options), "worker")
                self._failing_since = None
            except FarmError as error:
                return self._back_off(error)
        return None

    def _back_off(self, error: FarmError) -> None:
        """With jobs running, a refusal is most likely the site's limit on their number."""
        now, refused = time.monotonic(), isinstance(error, Refused)
        if self._failing_since is None:
            self._failing_since = now
        if str(error) not in self._told:
            self._told.add(str(error))
            tell(f"Note: a worker job could not be submitted, and will be tried again. {error}")
        failing = now - self._failing_since
        if not self.live and failing > (30 if refused else _FAILING_SECONDS):
            raise FarmError(
                f"A worker job could not be submitted. {error}{broken_nodes(self.record.excluded)}"
            )
        self._submit_after = now + min(max(failing, 1), 300)
        self._in_doubt = not refused  # it may have been queued, which the next look will show
