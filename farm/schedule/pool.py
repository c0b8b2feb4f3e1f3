"""Workers to hand tasks to, and the loop that keeps them busy."""

import contextlib
import logging
import math
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Client, KilledWorker, as_completed

from farm.errors import FarmError

Item = TypeVar("Item")
Result = TypeVar("Result")

_DRIVER_SECONDS_A_TASK = 0.02
"""Tasks last at least this long for each worker, which is several times their cost to the driver."""

_MOST_RESENDS = 20


@dataclass
class Pool:
    """A Dask client. `demand` is told how many items are left, so that a cluster can follow.

    `cores` are those that a few tasks may share out among their threads.
    """

    client: Client
    demand: Callable[[int], None] = lambda items: None
    longest_task: float = math.inf
    cores: int = 1

    def threads(self) -> int:
        """The number of tasks that can run at once."""
        try:
            return int(sum(self.client.nthreads().values()))
        except OSError:
            raise FarmError("The connection to Dask's scheduler was lost. Run it again.") from None


def batch_size(left: int, threads: int, seconds_each: float) -> int:
    """Enough items that the driver keeps up with every worker, yet few enough to end together."""
    wanted = math.ceil(_DRIVER_SECONDS_A_TASK * threads / max(seconds_each, 1e-4))
    return max(1, min(wanted, left // (3 * max(threads, 1)), 500))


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
    sent: dict[Any, list[tuple[Item, int]]] = {}
    finishing = as_completed(with_results=True, raise_errors=False, loop=pool.client.loop)
    left, threads, looked, seconds_each = len(items), 0, -math.inf, 0.5
    try:
        while left:
            tick()
            if time.monotonic() - looked > (0.5 if threads else 0.05):
                pool.demand(left)
                threads, looked = pool.threads(), time.monotonic()
            while waiting and len(sent) < 2 * threads + 1:
                size = batch_size(len(waiting), threads, seconds_each)
                batch = [waiting.popleft() for _ in range(size)]
                call = task([item for item, _ in batch])
                future = pool.client.submit(_timed, call, key=f"farm-{uuid.uuid4().hex}")
                sent[future] = batch
                finishing.add(future)
            done = finishing.next_batch(block=False) if finishing.has_ready() else []
            for future, result in done:
                batch = sent.pop(future)
                future.release()  # a result that is held is computed again when its worker expires
                if isinstance(result, CancelledError):
                    raise FarmError(
                        "Dask cancelled the work, or its scheduler was lost. Run it again."
                    )
                if len(result) == 2:
                    left -= len(batch)
                    seconds_each += 0.2 * (result[0] / len(batch) - seconds_each)
                    yield [item for item, _ in batch], result[1]
                elif isinstance(result[1], KilledWorker) and batch[0][1] < _MOST_RESENDS:
                    waiting.extend((item, resends + 1) for item, resends in batch)
                else:
                    raise _explained(result[1])
            if not done:
                time.sleep(0.02)
    finally:
        for future in sent:
            future.release()


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.monotonic()
    result = call()
    return time.monotonic() - start, result


def _explained(error: BaseException) -> FarmError:
    if isinstance(error, FarmError):
        return error
    if isinstance(error, KilledWorker):
        return FarmError("Workers keep dying on the same task. Give them more memory.")
    return FarmError(f"A worker could not do its task: {type(error).__name__}: {error}")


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

    settings = {
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.tick.limit": "1h",
        "distributed.comm.timeouts.connect": "20s",
    }
    loggers = [
        logging.getLogger(name) for name in ("distributed", "tornado", "asyncio", "dask_jobqueue")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set(settings):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
