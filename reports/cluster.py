"""The driver with thousands of workers, a very large store, and Grid Engine. Needs an idle machine.

python reports/cluster.py [SECTION[=SIZE] ...]    measures these sections again, or all of them
"""

import contextlib
import os
import struct
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import google_crc32c
import numpy as np
import psutil
import stand_ins
from common import HERE, table, write
from repeated import REAL_FITS, large_grid

import farm
from farm.grid import expand, file
from farm.schedule import builds, pool, scheduler, tasks
from farm.schedule.profile import Profile
from farm.store import catalog
from farm.store.store import Store

_A_PROCESS = 250


def workers(folder: Path, count: int = 1000, tasks_each: int = 30) -> str:
    plan = expand.expand(file.load(large_grid(1000)))
    grid = catalog.register(store := Store.create(folder), plan)
    real = tasks.FitTasks(plan, grid, builds.build_all(plan, [0]), "benchmark", 1)

    def sleeping(items: list[int]):
        return partial(stand_ins.sleep_through, [real.task(item % 1000) for item in items])

    scheduler.allow_open_files(count)
    with contextlib.ExitStack() as stack:
        own = stack.enter_context(scheduler.own_scheduler(Profile(host="127.0.0.1"), store, "own"))
        hosts = [
            subprocess.Popen(
                [sys.executable, HERE / "stand_ins.py", folder, str(min(_A_PROCESS, count - n))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
            for n in range(0, count, _A_PROCESS)
        ]
        for host in hosts:
            stack.callback(lambda host=host: (host.kill(), host.wait()))
        assert all(host.stdout.readline() for host in hosts)
        marks, spans, items = {}, [], range(tasks_each * count)

        def mark(name: str) -> None:
            theirs = sum(sum(psutil.Process(host.pid).cpu_times()[:2]) for host in hosts)
            marks[name] = np.array([time.time(), time.process_time(), theirs])

        def tick() -> None:
            assert all(host.poll() is None for host in hosts), "a stand-in could not join"
            if "joined" not in marks and len(own.cluster.scheduler.workers) == count:
                mark("joined")

        mark("start")
        for host in hosts:
            host.stdin.write(b"\n")
        for _, results in pool.spread(pool.Pool(own.client), items, sleeping, tick):
            spans += results
        while "joined" not in marks and time.time() < marks["start"][0] + 600:
            time.sleep(0.1)
            tick()
        mark("end")
        left, memory = len(own.connected()), psutil.Process().memory_info().rss
    joining, working = marks["joined"] - marks["start"], marks["end"] - marks["joined"]
    starts, ends = np.transpose(spans)

    def busy(until: float) -> str:
        since = marks["joined"][0]
        slept = np.minimum(ends, starts + stand_ins.TASK_SECONDS)
        inside = (slept.clip(since, until) - starts.clip(since, until)).sum()
        return f"{inside / count / (until - since):.1%}"

    rows = {
        "Seconds until all had joined": f"{joining[0]:.1f}",
        "Workers still there at the end": f"{left:,}",
        "Busy, from then until the last task began": busy(starts.max()),
        "Busy, from then until the last result came": busy(marks["end"][0]),
        "Driver's CPU ms for each worker that joins": f"{1000 * joining[1] / count:.1f}",
        "Driver's CPU ms a task, heartbeats included": f"{1000 * working[1] / len(items):.2f}",
        "Driver's share of a core": f"{working[1] / working[0]:.0%}",
        "Stand-ins' share of a core": f"{working[2] / working[0]:.0%}",
        "Driver's memory, MB": f"{memory / 1e6:,.0f}",
    }
    return f"""## {count:,} stand-in workers

These are real Dask workers, {_A_PROCESS} to a process, which join the driver's scheduler all at once over TLS on loopback. They are sent
{len(items):,} real task messages, and sleep for {stand_ins.TASK_SECONDS:g} s in place of each fit. Their own monitoring is off. They share the machine with the
driver. No batch system, network or file system is involved.

{table(["", "Measured"], rows.items())}"""


def simulated_store(folder: Path, runs: int) -> Path:
    """Each run has the whole record of one of four real fits, and only ten draws, to spare the disk."""
    farm.run(large_grid(REAL_FITS), folder / "real", workers=1, progress=False)
    real, few = Store.open(folder / "real").latest(), {"sampler": {"chains": 2, "draws": 10}}
    plan = expand.expand(file.load(large_grid(runs) | few))
    grid, each = catalog.register(Store.create(folder / "store"), plan), runs // REAL_FITS
    ids = [entry.id for entry in grid.design.runs]
    for source in range(REAL_FITS):
        fit, first = real.shard(source), grid.shard(source * each)
        draws = {name: x[:2, :10] for name, x in fit.read().items()}
        first.write(draws, fit.detail(), (fit.head() | {"id": ids[source * each]}).copy)
        content = first.path.read_bytes()  # the others differ in their id: see docs/store.md
        start = -32 - struct.unpack("<I", content[-16:-12])[0]
        for run in range(source * each + 1, (source + 1) * each):
            head = content[start:-32].replace(ids[source * each].encode(), ids[run].encode())
            checksum = struct.pack("<I", google_crc32c.value(head))
            parts = content[:start], head, content[-32:-12], checksum, content[-8:]
            grid.shard(run).path.write_bytes(b"".join(parts))
    grid.store.note_finished(dict.fromkeys(ids, "converged"))
    return grid.store.path


def measured(*words: object) -> list[str]:
    """A command's seconds, CPU seconds and peak megabytes."""
    # A new process's peak starts at its parent's, so a small one stands between.
    between = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); "
        "print(*resource.getrusage(resource.RUSAGE_CHILDREN)[:3])"
    )
    start, command = time.monotonic(), [sys.executable, "-m", "farm", *map(str, words)]
    user, system, peak = map(
        float, subprocess.check_output([sys.executable, "-c", between, *command]).split()
    )
    return [f"{time.monotonic() - start:.1f}", f"{user + system:.1f}", f"{peak * 1024 / 1e6:,.0f}"]


def store(folder: Path, runs: int = 100_000) -> str:
    path = simulated_store(folder, runs)
    os.sync()  # or the commands compete with the writing of the store
    rows = [
        [f"`farm {' '.join(words)}`", *measured(*words, path)]
        for words in (["status"], ["summary"], ["summary", "--json"])
    ]
    return f"""## A store of {runs:,} simulated runs

Each run repeats the record of one of four real production fits of 30 years. Only ten draws a chain are kept, since these commands read
none. The files were just written, so many are in the system's cache. A network file system will be slower.

{table(["Command", "Seconds", "CPU seconds", "Peak MB"], rows)}"""


def grid_engine(folder: Path) -> str:
    """This needs root, and Debian's package lists."""
    script = HERE.parent / "cluster/one-machine-grid-engine.sh"
    inside = "import cluster, pathlib, sys; cluster.on_grid_engine(pathlib.Path(sys.argv[1]))"
    subprocess.run(
        [script, folder / "ge", sys.executable, "-c", inside, folder], cwd=HERE, check=True
    )
    return (folder / "page").read_text()


def on_grid_engine(folder: Path, runs: int = 40) -> None:
    grid = large_grid(runs) | {"sampler": {"method": "mode", "chains": 2, "draws": 20}}
    profile = {"scheduler": "sge", "host": "127.0.0.1", "poll_seconds": 2, "walltime": "00:20:00"}
    profile |= {"partition": "main", "cores": 2, "directives": ["-pe smp 2"]}
    path, refused = folder / "store", []
    for change in ({"partition": "nowhere"}, {"walltime": "48:00:00"}):
        try:
            farm.run(grid, path, cluster=profile | change)
        except farm.InputError as error:
            refused.append("Grid Engine refuses" in str(error) and not path.exists())
    with ThreadPoolExecutor(1) as executor:
        driver = executor.submit(farm.run, grid, path, cluster=profile)
        while not (driver.done() or any(path.glob("*/draws/c.*"))):
            time.sleep(0.05)
        subprocess.run(["qdel", farm.status(path).jobs[0].id], check=True)
        driver.result()
    farm.run(grid, folder / "local", workers=1, progress=False)
    ours, local = (Store.open(x).latest() for x in (path, folder / "local"))
    same = sum(
        np.array_equal(ours.shard(run).read()["B_Bmsy"], local.shard(run).read()["B_Bmsy"])
        for run in range(runs)
    )
    version = subprocess.check_output(["qstat", "-help"], text=True).splitlines()[0]
    rows = {
        "Refused before anything is queued, of an unknown queue and too long a wall time": sum(
            refused
        ),
        "Runs with the B/Bmsy draws of a local run": f"{same} of {runs}",
        "Jobs that stored runs": len({ours.detail(run)["job"] for run in range(runs)}),
        "Jobs left in the queue": len(farm.status(path).jobs),
    }
    (folder / "page").write_text(
        f"""## Grid Engine

{runs} production runs go through Debian's {version} on one machine, in one job of two slots at a time. The first job is deleted with `qdel`
once it has stored a run.

{table(["", "Found"], rows.items())}"""
    )


def main() -> None:
    sections = {section.__name__: section for section in (workers, store, grid_engine)}
    page = HERE / "cluster.md"
    kept = page.read_text().split("\n## ")[1:] if page.exists() else []
    texts = {name: f"## {x}" for x in kept for name in sections if name in _as_name(x)}
    for word in sys.argv[1:] or sections:
        name, *size = word.split("=")
        with tempfile.TemporaryDirectory() as folder:
            texts[name] = sections[name](Path(folder), *map(int, size))
        write("cluster", "Clusters and large stores", *(texts[x] for x in sections if x in texts))


def _as_name(section: str) -> str:
    return section.partition("\n")[0].lower().replace(" ", "_")


if __name__ == "__main__":
    main()
