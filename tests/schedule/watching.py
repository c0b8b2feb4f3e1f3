"""Starting the command in the background, and watching its store and processes."""

import contextlib
import subprocess
import time

import psutil

from farm.store.store import Store
from tests.support import STARTER, command


def long_grid(runs):
    """Many short runs, whose convergence is beside the point."""
    sampled = {"runs": runs, "initial_depletion": {"dist": "uniform", "lower": 0.8, "upper": 1}}
    return {
        "base": STARTER,
        "sampled": sampled,
        "sampler": {"chains": 2, "draws": 300, "attempts": 1},
    }


def until(condition, seconds=240):
    """Wait for something to be true, and give it. The limit only stops a hung test."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def stored(store):
    return {path.name: path.stat().st_mtime_ns for path in store.glob("*/draws/c.*")}


def draws_of(store):
    grid = Store.open(store).latest()
    return {
        entry.id: b"".join(x.tobytes() for x in grid.shard(run).read().values())
        for run, entry in enumerate(grid.design.runs)
    }


def family_of(process):
    with contextlib.suppress(psutil.Error):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def having(word, processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            found += [process] * any(word in part for part in process.cmdline())
    return found


def alive(processes):
    return having("", processes)  # a zombie has no command line


def listening(processes):
    addresses = set()
    for process in processes:
        with contextlib.suppress(psutil.Error):
            addresses |= {c.laddr for c in process.net_connections() if c.status == "LISTEN"}
    return addresses


@contextlib.contextmanager
def started(log, *words):
    """`farm` in a process group of its own, as a terminal starts it. Output goes to `log`."""
    with open(log, "w") as file:
        process = subprocess.Popen(
            command(*words), stdout=file, stderr=file, start_new_session=True
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            process.kill()
        process.wait()
