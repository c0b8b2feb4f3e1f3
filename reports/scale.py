"""Throughput, the driver's cost, large stores, and the times that a user waits. Needs an idle machine.

python reports/scale.py [SECTION ...]    measures these sections again, or all of them
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from common import STORES, table, write
from repeated import large_grid, repeated_store

import farm
from farm import api
from farm.grid.axes import toml_text
from farm.resources import shipped
from farm.schedule import builds, local, pool, tasks
from farm.store import catalog
from farm.store.store import Store

FARM = [sys.executable, "-m", "farm"]


def grid_file(grid: dict, folder: Path) -> Path:
    plain = json.loads(json.dumps(grid, default=str))
    (folder / "grid.toml").write_text(
        "".join(f"{key} = {toml_text(x)}\n" for key, x in plain.items())
    )
    return folder / "grid.toml"


def watched(*words, each=lambda process: None, statuses=(0,)) -> tuple[float, float]:
    """A command's seconds, and the peak megabytes of all its processes together."""
    start, peak, words = time.monotonic(), 0, [*map(str, words)]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=log) as child,
    ):
        process = psutil.Process(child.pid)
        while child.poll() is None:
            with contextlib.suppress(psutil.Error, subprocess.TimeoutExpired):
                family = [process, *process.children(True)]
                peak = max(peak, sum(p.memory_info().rss for p in family))
                each(process)
                child.wait(0.25)
        if child.returncode not in statuses:
            log.seek(0)
            raise SystemExit(f"{words} exited with {child.returncode}:\n{log.read()[-2000:]}")
    return time.monotonic() - start, peak / 1e6


def throughput(folder: Path) -> str:
    store, looks = folder / "store", []

    def look(driver: psutil.Process) -> None:
        workers = [[p, *p.children()] for p in driver.children() if p.children()]
        if len(workers) == 2:
            looks.append(
                np.max(
                    [
                        [sum(p.memory_info().rss for p in w) / 1e6, sum(p.num_fds() for p in w)]
                        for w in workers
                    ],
                    0,
                )
            )
        time.sleep(2)

    seconds, _ = watched(
        *FARM,
        "run",
        grid_file(large_grid(1000), folder),
        "--store",
        store,
        "--workers",
        2,
        each=look,
    )
    runs, tenth = farm.open(store).runs, len(looks) // 10
    early, late = np.median(looks[tenth : 2 * tenth], 0), np.median(looks[-2 * tenth : -tenth], 0)
    files = [path for path in store.rglob("*") if path.is_file()]
    return f"""## 1,000 runs on 2 workers

`farm run` takes {seconds:.0f} s for 1,000 production runs of 30 years, of which {(runs.state == "converged").sum():,}
converge. The runs' own CPU time is {runs.cpu_seconds.sum() / 2 / seconds:.1%} of two cores over that whole time. The store
has {len(files) / 1000:.2f} files and {sum(p.stat().st_size for p in files) / 1e9:.2f} MB a run. A worker, with the process that
it fits in, holds {early[0]:.0f} MB and {early[1]:.0f} open files early on, and {late[0]:.0f} MB and {late[1]:.0f} near the end."""


def driver(folder: Path) -> str:
    plan = api._plan(large_grid(40_000), None)
    grid = catalog.register(Store.create(folder), plan)
    real = tasks.FitTasks(plan, grid, builds.build_all(plan, [0]), "benchmark", 1)

    def without_fitting(runs: list[int]):
        message = real(runs).args  # built and sent as usual
        return lambda: ["converged" for _ in message[1]]

    rows, sizing = [], pool.batch_size
    with local.local_pool(2, 2) as workers:
        for cores in (2, 200, 2000):
            size = sizing(10**6, cores, 0.7)
            pool.batch_size, runs = (
                (lambda left, *_, size=size: min(size, left)),
                min(600 * size, 40_000),
            )
            before = time.process_time()
            for batch, _ in pool.spread(workers, range(runs), without_fitting):
                grid.store.note_finished([plan.specs[run].id for run in batch])
            cost = (time.process_time() - before) / runs
            rows.append([f"{cores:,}", size, f"{cost * 1000:.3f}", f"{0.7 / cost:,.0f}"])
    pool.batch_size = sizing
    return f"""## The driver

This is the CPU time of the driver's process, Dask's scheduler included, when real batches go over TLS to two workers that
skip the fitting. Batches have the size that a cluster of each size would get for runs of 0.7 s. The last column is
0.7 s over the cost. It leaves out the heartbeats of that many workers, and no cluster so large has been run.

{table(["Cores", "Runs a batch", "Driver ms a run", "Cores that it could keep busy"], rows)}"""


def large_stores(folder: Path) -> str:
    rows = []
    for runs in (1000, 10_000):
        store = repeated_store(folder / str(runs), runs)
        os.sync()  # or the summary competes with the writing of the store
        opening = np.median(timeit.repeat(partial(farm.open, store), number=1, repeat=5))
        (text, memory), (as_json, more) = (
            watched(*FARM, "summary", store, *flag) for flag in ([], ["--json"])
        )
        rows.append(
            [
                f"{runs:,}",
                f"{opening:.3f}",
                f"{text:.1f}",
                f"{as_json:.1f}",
                f"{max(memory, more):.0f}",
            ]
        )
        shutil.rmtree(store)
    planning, _ = watched(*FARM, "plan", grid_file(large_grid(100_000), folder))
    refusal, _ = watched(*FARM, "plan", grid_file(large_grid(4_000_000), folder), statuses=(2,))
    return f"""## Large stores

These stores repeat the draws of four real fits. Their files were just written, so many are in the system's cache.
Opening is the median of five.

{table(["Runs", "`farm.open` s", "`farm summary` s", "With `--json` s", "Peak MB"], rows)}

`farm plan` takes {planning:.1f} s for 100,000 runs, and refuses 4 million in {refusal:.1f} s."""


def waits(folder: Path) -> str:
    examples, store = shipped("grids") / "spiny_lobster", repeated_store(folder / "hundred", 100)
    watched(*FARM, "run", examples / "operating-models.toml", "--store", folder / "spiny")
    commands = {
        "`farm --help`": ["--help"],
        "`farm demo`, with its report": ["demo", "--store", folder / "demo"],
        "`farm project`: 11 catches, 10 years, 100 runs": [
            "project",
            store,
            "--catch",
            ",".join(map(str, range(100, 1200, 100))),
        ],
        "`farm mse`: 8 operating models, 10 procedures, 160,000 refits": [
            "mse",
            folder / "spiny",
            examples / "procedures.toml",
        ],
    }
    rows = [
        [name, *map(format, watched(*FARM, *words), (".1f", ".0f"))]
        for name, words in commands.items()
    ]
    words = ["run", grid_file(large_grid(1000), folder), "--store", folder / "stopped"]
    with subprocess.Popen(
        [*FARM, *words], stderr=subprocess.DEVNULL, start_new_session=True
    ) as child:
        while not any((folder / "stopped").glob("*/draws/c.*")):
            time.sleep(0.1)
        start = time.monotonic()
        os.killpg(child.pid, signal.SIGINT)
        rows.append(
            [
                f"Ctrl-C in `farm run`, until exit status {child.wait()}",
                f"{time.monotonic() - start:.1f}",
                "",
            ]
        )
    return f"""## Waiting times

Memory is sampled four times a second, which misses the peak of a shorter command.

{table(["Command", "Seconds", "Peak MB, all processes"], rows)}"""


def main() -> None:
    sections = {section.__name__: section for section in (throughput, driver, large_stores, waits)}
    STORES.mkdir(exist_ok=True)
    for name in sys.argv[1:] or sections:
        with tempfile.TemporaryDirectory() as folder:
            (STORES / f"scale-{name}.md").write_text(sections[name](Path(folder)))
    kept = (STORES / f"scale-{name}.md" for name in sections)
    write("scale", "Scale", *(path.read_text() for path in kept if path.exists()))


if __name__ == "__main__":
    main()
