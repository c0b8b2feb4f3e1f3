"""Workers to hand tasks to, and the loop that keeps them busy."""

import asyncio
import contextlib
import logging
import math
import signal
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from distributed import Client, KilledWorker, get_worker

from farm.errors import FarmError
from farm.resources import release
from farm.schedule.place import NodeFault, check_release

Item = TypeVar("Item")
Result = TypeVar("Result")

_DRIVER_SECONDS_A_TASK = 0.004
"""What a task costs the driver. Until near the end, it is sent a fifth of what it could handle."""

_WORTHWHILE_SECONDS = 3.0
"""Beside a task of this length, sending it and waiting for the disk at its end cost little."""

_MOST_RESENDS = 20
_MOST_AT_ONCE = 200


DASK_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "30s",
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.worker-ttl": None,  # see `scheduler.drop_silent`
    "distributed.scheduler.active-memory-manager.start": False,
    # When hundreds of workers join at once, the scheduler answers late but is not dead.
    "distributed.comm.timeouts.connect": "60s",
    "distributed.comm.timeouts.tcp": "600s",
}
"""For our own clusters, which serve no pages and hold no data."""


@dataclass
class Pool:
    """A Dask client. `demand` is told how many items are left, so that a cluster can follow.

    `exclude` takes a broken node out of the cluster; without it, the node's workers are only given
    no more tasks. `cores` are those that a few tasks may share out among their threads.
    """

    client: Client
    demand: Callable[[int], None] = lambda items: None
    longest_task: float = math.inf
    cores: int = 1
    exclude: Callable[[NodeFault], None] | None = None

    def threads(self) -> dict[str, int]:
        """The number of tasks that each worker can run at once."""
        try:
            return dict(self.client.nthreads())
        except OSError:
            raise FarmError("The connection to Dask's scheduler was lost. Run it again.") from None


class _Done(NamedTuple):
    """What came of a call on a worker: its results, or the fault of its node."""

    worker: str
    seconds: float
    results: list[Any]
    fault: NodeFault | None = None


class _Sent(NamedTuple):
    """A batch's items, each with how often it has been resent, and the workers that may take it."""

    batch: list[tuple[Any, int]]
    allowed: list[str] | None


def batch_size(left: int, threads: int, seconds_each: float, total: int = 0) -> int:
    """Enough items that the driver keeps up with every worker, yet few enough to end together.

    `left` have yet to be sent, of a `total`.
    """
    threads, seconds_each = max(threads, 1), max(seconds_each, 1e-4)
    bare = _DRIVER_SECONDS_A_TASK * threads / seconds_each
    least = min(round(bare), total // (4 * threads))
    roomy = min(math.ceil(5 * bare), left // (3 * threads))
    # Slow runs tend to be neighbours, so a mere saving is given up long before the end.
    thrifty = min(int(_WORTHWHILE_SECONDS / seconds_each), left // (30 * threads))
    return min(max(1, least, roomy, thrifty), 500, left)


def spread(
    pool: Pool,
    items: Sequence[Item],
    task: Callable[[list[Item]], Callable[[], list[Result]]],
    tick: Callable[[], None] = lambda: None,
) -> Iterator[tuple[list[Item], list[Result]]]:
    """Each batch of items with its results, as they finish. `task` makes the call for a batch.

    A call must be safe to repeat, since it is sent again when its worker is lost. `tick` is called
    several times a second, and may raise to stop everything.
    """
    waiting = deque((item, 0) for item in items)
    sent: dict[Any, _Sent] = {}
    faults: dict[str, NodeFault] = {}  # by worker
    allowed: list[str] | None = None
    finished: SimpleQueue[tuple[Any, _Done | BaseException]] = SimpleQueue()
    loop: Any = pool.client.loop
    left, threads, looked, seconds_each, pause = len(items), 0, -math.inf, 1.0, 0.01
    try:
        while left:
            tick()
            if time.monotonic() - looked > (0.5 if threads else 0.05):
                pool.demand(left)
                workers, looked = pool.threads(), time.monotonic()
                if faults:
                    workers = _sound(workers, faults)
                    allowed = list(workers)
                    for future, one in list(sent.items()):
                        if one.allowed and workers.keys().isdisjoint(one.allowed):
                            waiting.extend(sent.pop(future).batch)
                            future.release()
                threads = sum(workers.values())
            batches: list[list[tuple[Item, int]]] = []
            while waiting and len(batches) < min(2 * threads + 1 - len(sent), _MOST_AT_ONCE):
                size = batch_size(len(waiting), threads, seconds_each, len(items))
                batches.append([waiting.popleft() for _ in range(size)])
            if batches:
                calls = [_Call(task([item for item, _ in batch]), release()) for batch in batches]
                keys = [f"farm-{uuid.uuid4().hex}" for _ in batches]
                futures = pool.client.map(_Call.run, calls, key=keys, workers=allowed)
                sent.update(zip(futures, (_Sent(x, allowed) for x in batches), strict=True))
                for future in futures:
                    loop.add_callback(_collect, pool.client, future, finished)
            done = [finished.get() for _ in range(finished.qsize())]
            for future, result in done:
                if future not in sent:
                    continue
                batch = sent.pop(future).batch
                future.release()  # a result that is held is computed again when its worker expires
                if isinstance(result, CancelledError | asyncio.CancelledError):
                    raise FarmError(
                        "Dask cancelled the work, or its scheduler was lost. Run it again."
                    )
                if not isinstance(result, _Done):
                    if not isinstance(result, KilledWorker) or batch[0][1] >= _MOST_RESENDS:
                        raise _explained(result)
                    waiting.extend((item, resends + 1) for item, resends in batch)
                elif result.fault:
                    waiting.extendleft(batch)
                    if pool.exclude:
                        pool.exclude(result.fault)
                    elif result.worker not in faults:
                        faults[result.worker], looked = result.fault, -math.inf
                        _sound(pool.threads(), faults)
                        print(
                            f"Warning: a worker gets no more work. {result.fault}", file=sys.stderr
                        )
                else:
                    left -= len(batch)
                    seconds_each += 0.2 * (result.seconds / len(batch) - seconds_each)
                    pause = min(max(result.seconds / 10, 0.01), 0.1)  # each has its next task
                    yield [item for item, _ in batch], result.results
            # In a large cluster, work is gathered and sent in bulk.
            if len(batches) < _MOST_AT_ONCE and left and (threads > 20 or not done):
                time.sleep(min(pause + 1e-4 * threads, 0.2))
    finally:
        for future in sent:
            future.release()


async def _collect(
    client: Client, future: Any, finished: SimpleQueue[tuple[Any, _Done | BaseException]]
) -> None:
    """Put a task's result, or its error, in the queue.

    Dask's `as_completed` would lose a task whose worker dies before the result is fetched, if the
    task then fails. The driver would wait for it for ever.
    """
    try:
        finished.put((future, await client.gather(future, asynchronous=True)))
    except (Exception, asyncio.CancelledError) as error:
        finished.put((future, error))


def _sound(workers: dict[str, int], faults: dict[str, NodeFault]) -> dict[str, int]:
    """The workers that have shown no fault. It is an error if there are none."""
    if found := {address: count for address, count in workers.items() if address not in faults}:
        return found
    raise FarmError(str(list(faults.values())[-1]))


class _Call:
    """A call, wrapped so that Dask does not search its arguments for tasks of its own."""

    def __init__(self, call: Callable[[], list[Any]], release: str) -> None:
        self.call, self.release = call, release

    def run(self) -> _Done:
        start, address = time.monotonic(), get_worker().address
        try:
            check_release(self.release)
            results = self.call()
        except NodeFault as fault:
            time.sleep(0.2)  # or a broken node takes most of the tasks before it is excluded
            return _Done(address, 0, [], fault)
        return _Done(address, time.monotonic() - start, results)


def _explained(error: BaseException) -> FarmError:
    if isinstance(error, FarmError):
        return error
    if isinstance(error, KilledWorker):
        return FarmError("Workers keep dying on the same task. Give them more memory.")
    return FarmError(
        f"A worker could not do its task: {type(error).__name__}: {error}\nCheck that it has the "
        "driver's release of kobe-farm."
    )


def close_quietly(closable: Any) -> None:
    """Close a client or a cluster. Trouble in doing so must not hide why the work ended."""
    with interrupts_deferred(), contextlib.suppress(Exception):
        closable.close(timeout=10)


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Threads and processes started in it never see one."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
    mask: Any = getattr(signal, "pthread_sigmask", lambda how, signals: set())
    before = mask(getattr(signal, "SIG_BLOCK", 0), {signal.SIGINT})
    try:
        yield
    finally:
        mask(getattr(signal, "SIG_SETMASK", 0), before)
        signal.signal(signal.SIGINT, handler or signal.default_int_handler)
    if caught:
        raise KeyboardInterrupt


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Our own clusters lose workers as a matter of course, and serve no pages."""
    import dask

    names = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set(DASK_SETTINGS):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
