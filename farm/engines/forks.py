"""Running Python side by side in copies of this process, where threads would wait for each other."""

import math
import mmap
import os
import sys
import traceback
import warnings
from collections.abc import Callable

import numpy as np

from farm.engines.base import Array, FitError


def shared_zeros(shape: tuple[int, ...]) -> Array:
    """An array in which the copies can leave their results."""
    count = math.prod(shape)
    return np.frombuffer(mmap.mmap(-1, 8 * max(count, 1)), float, count).reshape(shape)


def side_by_side(work: Callable[[range], None], count: int, processes: int) -> None:
    """Share out `range(count)` among calls of `work`. Only on Linux is a copy safe to make."""
    processes = min(processes, count) if sys.platform == "linux" else 1
    shares = [range(first, count, processes) for first in range(processes)]
    copies = [_in_a_copy(work, share) for share in shares[1:]]
    try:
        work(shares[0])
    finally:
        statuses = [os.waitstatus_to_exitcode(os.waitpid(copy, 0)[1]) for copy in copies if copy]
    if any(statuses):
        raise FitError(f"A chain's process ended with the status {max(statuses, key=abs)}.")


def _in_a_copy(work: Callable[[range], None], share: range) -> int | None:
    """The copy's process id. If the system allows no more processes, the work is done here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # the work takes no thread's lock
            copy = os.fork()
    except OSError:
        work(share)
        return None
    if copy:
        return copy
    try:
        work(share)
        os._exit(0)
    except BaseException:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(1)
