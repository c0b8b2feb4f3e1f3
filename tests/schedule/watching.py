"""Starting the command in the background, and watching its store and processes."""

import contextlib
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import psutil

import farm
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


def cheap_grid(runs):
    """Runs that cost as little as any can."""
    return long_grid(runs) | {"sampler": {"method": "mode", "chains": 2, "draws": 20}}


def until(condition, seconds=240, pause=0.05):
    """Wait for something to be true, and give it. The limit only stops a hung test."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause)
    return found


def stand_in(folder, name, script):
    """A command in `folder`, which the test puts first on the path. It logs its arguments."""
    folder.mkdir(exist_ok=True)
    path = folder / name
    path.write_text(f'#!/bin/bash\ncd "{folder}"\necho "$*" >>{name}.calls\n{script}\n')
    path.chmod(0o755)


@contextlib.contextmanager
def in_background(call, store):
    """A driver in a thread of this process, as a future. It is cancelled if the test fails."""
    with ThreadPoolExecutor(1) as executor:
        future = executor.submit(call)
        try:
            yield future
        finally:
            if not future.done():
                farm.cancel(store)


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
