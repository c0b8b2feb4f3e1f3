"""Throughput, the example grids, and the times that a user waits. Needs an idle machine.

python reports/scale.py [SECTION ...]    measures these sections again, or all of them
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from common import AUTO, JABBA_CASES, STORES, shared, table, write
from repeated import large_grid, repeated_store

import farm
from farm.engines.stanli import Stanli
from farm.grid import expand, file
from farm.grid.axes import toml_text
from farm.grid.spec import rebuild
from farm.inference.settings import Sampler
from farm.inputs.files import read_toml
from farm.resources import shipped

FARM = [sys.executable, "-m", "farm"]


def grid_file(grid: dict, folder: Path) -> Path:
    plain = json.loads(json.dumps(grid, default=str))
    (folder / "grid.toml").write_text(
        "".join(f"{key} = {toml_text(x)}\n" for key, x in plain.items())
    )
    return folder / "grid.toml"


def watched(*words, statuses=(0,), every=0.25) -> tuple[float, float]:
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
                child.wait(every)
        if child.returncode not in statuses:
            log.seek(0)
            raise SystemExit(f"{words} exited with {child.returncode}:\n{log.read()[-2000:]}")
    return time.monotonic() - start, peak / 1e6


def throughput(folder: Path, count: int = 5000) -> str:
    store, grid = folder / "store", grid_file(large_grid(count) | AUTO, folder)
    psutil.cpu_percent()
    seconds, memory = watched(*FARM, "run", grid, "--store", store, "--workers", 2, every=1)
    busy, runs = psutil.cpu_percent(), farm.open(store).runs
    files = [path for path in store.rglob("*") if path.is_file()]
    return f"""## {count:,} runs on 2 workers

`farm run` takes {seconds:.0f} s for {count:,} production runs of 30 years with `draws = "auto"`, of which {(runs.state == "converged").sum():,}
converge. From its start to the end of its summary, the machine's cores are {busy:.1f}% busy, and the runs' own CPU time is
{runs.cpu_seconds.sum() / 2 / seconds:.1%} of two cores. All its processes together hold {memory:,.0f} MB at most. The store
has {len(files) / count:.2f} files and {sum(p.stat().st_size for p in files) / 1e6 / count:.2f} MB a run.
[cluster.md](cluster.md) has the driver's cost with many workers, and the times of a large store."""


def examples(folder: Path) -> str:
    rows = []
    for number, path in enumerate(sorted(shipped("grids").rglob("*.toml"))):
        if "base" not in read_toml(path):
            continue
        store, grid = folder / str(number), path
        if path.parent.parent.name == "own_stan":  # a template, which lacks its program
            grid = farm.init(folder / f"own-{number}", stan=path.parent.name).grid
        seconds, memory = watched(*FARM, "run", grid, "--store", store, "--workers", 2)
        runs = farm.open(store).runs
        rows.append(
            [
                f"`{path.relative_to(shipped('grids'))}`",
                f"{(runs.state == 'converged').sum()} of {len(runs)}",
                *(f"{seconds:.0f}", f"{runs.cpu_seconds.median():.1f}", f"{memory:,.0f}"),
            ]
        )
    header = ["Grid", "Converged", "Seconds", "Median CPU s a run", "Peak MB, all processes"]
    return f"""## The grids in `grids/`

Each is run to its end on 2 workers, refits included. Those in `own_stan/` are first written out by `farm init --stan`, and run by stanli, with no native compile to check them.

{table(header, rows)}"""


class Timed(Stanli):
    """Adds up the time that passes while it samples."""

    seconds = 0.0

    def sample(self, *arguments):
        return self._timed(super().sample, arguments)

    def split(self, *arguments):
        return self._timed(super().split, arguments)

    def _timed(self, sampler, arguments):
        start = time.perf_counter()
        chains = sampler(*arguments)
        self.seconds += time.perf_counter() - start
        return chains


def side_by_side(folder: Path) -> str:
    seconds, samplers = (
        [],
        (Sampler(max_depth=10), Sampler()),
    )  # to state a depth is to ask for NUTS
    for case in JABBA_CASES:
        (spec,) = expand.expand(file.load(shared("cases") / f"{case}.toml")).specs
        model = rebuild(spec.model, json.loads(spec.settings), spec.stock)
        for sampler in samplers:
            one, two = Timed(1), Timed(2)
            for engine in (one, two, two, one):
                with np.errstate(all="ignore"):
                    model.fit(sampler, engine, np.random.default_rng(1))
            seconds.append([one.seconds / 2, two.seconds / 2])
    means = np.exp(np.log(seconds).reshape(-1, 2, 2).mean(axis=0))
    rows = [
        [name, *(f"{x:.2f}" for x in (one, two, two / one))]
        for name, (one, two) in zip(("NUTS", "Split HMC"), means, strict=True)
    ]
    return f"""## One run on 2 cores

These are seconds of sampling for four chains, warm-up included, as geometric means over the seven JABBA cases. The
chains of split HMC share a warm-up on one core, and must start a second process, so they gain less.

{table(["Sampler", "One core", "Two cores", "Ratio"], rows)}"""


def waits(folder: Path) -> str:
    spiny, store = shipped("grids") / "spiny_lobster", repeated_store(folder / "hundred", 100)
    watched(*FARM, "run", spiny / "operating-models.toml", "--store", folder / "spiny")
    (folder / "large").mkdir()
    commands = {
        "`farm --help`": ["--help"],
        "`farm demo`, with its report": ["demo", "--store", folder / "demo"],
        "`farm plan`: 100,000 runs": ["plan", grid_file(large_grid(100_000), folder / "large")],
        "`farm project`: 11 catches, 10 years, 100 runs": [
            "project",
            store,
            "--catch",
            ",".join(map(str, range(100, 1200, 100))),
        ],
        "`farm mse`: 8 operating models, 10 procedures, 160,000 refits": [
            "mse",
            folder / "spiny",
            spiny / "procedures.toml",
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
        while not any((folder / "stopped").glob("*/draws/c*")):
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
    sections = {
        section.__name__: section for section in (throughput, examples, side_by_side, waits)
    }
    os.environ["CXX"] = "none"
    STORES.mkdir(exist_ok=True)
    for name in sys.argv[1:] or sections:
        with tempfile.TemporaryDirectory() as folder:
            (STORES / f"scale-{name}.md").write_text(sections[name](Path(folder)))
    kept = (STORES / f"scale-{name}.md" for name in sections)
    write("scale", "Scale", *(path.read_text() for path in kept if path.exists()))


if __name__ == "__main__":
    main()
