"""A grid on the one-machine SLURM, with one broken node, while its processes are killed at random.

python reports/soak.py [RUNS KILLS]    2,000 and 1,000 by default
"""

import contextlib
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import psutil
from common import HERE, table, write

import farm
from farm.schedule.batch import jobs
from farm.store.store import Store

FARM = [sys.executable, "-P", "-m", "farm"]
FIT, WORKER, JOB = "a process that fits a run", "a Dask worker", "a worker job"
DRIVER, TASK = "the driver", "an array's task"
CHANCES = {"dask": {FIT: 42, WORKER: 54, JOB: 2, DRIVER: 2}, "array": {FIT: 85, TASK: 15}}
ARRAY_SHARES = (0.3, 0.4), (0.7, 0.8)
"""The stretches of the grid that are submitted as arrays."""


@contextlib.contextmanager
def slurm(folder: Path) -> Iterator[None]:
    script = HERE.parent / "cluster/one-machine-slurm.sh"
    subprocess.run([script, "start", folder], check=True, stdout=subprocess.DEVNULL)
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    try:
        yield
    finally:
        subprocess.run([script, "stop", folder], check=True)


def write_inputs(folder: Path, runs: int, rng: random.Random) -> None:
    """Each run makes seeded draws from simulated estimates: no run is cheaper to start again."""
    for run in range(runs):
        rows = [
            f"{year},{rng.uniform(0.5, 2):.4f},{rng.uniform(0.5, 2):.4f},0.2,0.2,-0.5"
            for year in range(2011, 2021)
        ]
        header = "year,stock,harvest,stock_se,harvest_se,correlation"
        (folder / f"{run}.csv").write_text("\n".join([header, *rows]))
    levels = "".join(f'r{run} = {{ file = "{run}.csv" }}\n' for run in range(runs))
    (folder / "grid.toml").write_text(f'[base]\nmodel = "draws"\n[axes.case]\n{levels}')
    broken = '[ "$SLURMD_NODENAME" != one ] || exec /no/such/python'
    (folder / "python").write_text(f'#!/bin/sh\n{broken}\nexec "{sys.executable}" "$@"\n')
    (folder / "python").chmod(0o755)
    for mode, count in (("dask", 3), ("array", 12)):
        (folder / f"{mode}.toml").write_text(
            f'mode = "{mode}"\npython = "{folder}/python"\njobs = {count}\npoll_seconds = 1\n'
            + 'host = "127.0.0.1"\n' * (mode == "dask")
        )


def files(store: Path) -> dict[str, int]:
    """Each stored run's inode, which would change if it were written again."""
    found = (x for block in store.glob("*/draws") for x in os.scandir(block))
    return {x.path: x.inode() for x in found if x.name.startswith("c.")}


def victims(folder: Path) -> dict[str, list[psutil.Process]]:
    """The processes of this soak's own jobs, by kind."""
    found: dict[str, list[psutil.Process]] = {kind: [] for kind in (FIT, WORKER, JOB, TASK)}
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            words = " ".join(process.cmdline())
            if f"farm.schedule.node {folder}/" in words:
                forked = process.parent().cmdline() == process.cmdline()
                found[WORKER if forked else JOB].append(process)
            elif f"farm.schedule.batch.array task {folder}/" in words:
                found[TASK].append(process)
            elif "farm.schedule.fitting" in words:
                ours = f" {folder}/" in " ".join(process.parent().cmdline())
                found[FIT] += [process] * ours
    return found


def soak(folder: Path, runs: int, kills: int, rng: random.Random) -> dict[str, Counter]:
    store, seen = folder / "store", {}
    killed, starts, endings = Counter(), Counter(), Counter()

    def mode_now() -> str:
        return "array" if any(a <= len(seen) / runs < b for a, b in ARRAY_SHARES) else "dask"

    def look_and_kill(mode: str, driver: subprocess.Popen | None) -> None:
        """Kills keep pace with the stored runs, so that they last until the grid is nearly done."""
        time.sleep(rng.uniform(0, 0.2))
        now = files(store)
        assert now.items() >= seen.items(), "a stored run was lost, or written again"
        seen.update(now)
        if killed.total() >= min(kills, kills * len(seen) / (0.85 * runs)):
            return
        (kind,) = rng.choices([*CHANCES[mode]], [*CHANCES[mode].values()])
        found = victims(folder)
        with contextlib.suppress(psutil.Error, IndexError, ValueError):
            if kind == DRIVER and found[FIT]:
                driver.kill()
            else:  # mostly one that is past starting up
                spent = [sum(one.cpu_times()[:2]) ** 3 for one in found.get(kind, [])]
                rng.choices(found.get(kind, []), spent)[0].kill()
            killed[kind] += 1

    while len(seen) < runs:
        mode = mode_now()
        starts[mode] += 1
        print(f"{len(seen)} runs stored, {killed.total()} kills; starting {mode}", flush=True)
        words = [folder / "grid.toml", "--store", store, "--cluster", folder / f"{mode}.toml"]
        words.append("--retry-failed")
        if mode == "array":
            subprocess.run([*FARM, "submit", *words], check=True, capture_output=True)
            while mode_now() == mode and jobs.queue(Store(store)):
                look_and_kill(mode, None)
            farm.cancel(store)
            continue
        with (folder / "driver.log").open("w+") as log:
            driver = subprocess.Popen([*FARM, "run", *words], stdout=log, stderr=log)
            try:
                while driver.poll() is None and mode_now() == mode:
                    look_and_kill(mode, driver)
            finally:
                if driver.poll() is None:
                    driver.terminate()
                driver.wait()
            log.seek(0)
            text = log.read()
        assert "Traceback" not in text, text
        if driver.returncode in (1, 2):
            errors = [line for line in text.splitlines() if line.startswith("Error: ")]
            endings[errors[0][7:].split(". ")[0] if errors else "Some runs had failed"] += 1
            print(text[-600:] if errors else "failed runs", flush=True)
        seen.update(files(store))
    assert files(store) == seen
    return {"killed": killed, "starts": starts, "endings": endings}


def draws_of(store: Path) -> dict[str, int]:
    grid = Store.open(store).latest()
    return {
        entry.id: hash(b"".join(x.tobytes() for x in grid.shard(run).read().values()))
        for run, entry in enumerate(grid.design.runs)
    }


def main() -> None:
    runs, kills = map(int, sys.argv[1:] or (2000, 1000))
    with tempfile.TemporaryDirectory() as name, slurm((folder := Path(name)) / "slurm"):
        write_inputs(folder, runs, rng := random.Random(1))
        found, store = soak(folder, runs, kills, rng), folder / "store"
        for path in (store, folder / "calm"):  # the last driver may have been killed as it ended
            farm.run(folder / "grid.toml", path, workers=1, progress=False)
        grid, checked = Store.open(store).latest(), farm.verify(store)
        calm = draws_of(folder / "calm")
        hosts = Counter(grid.detail(run)["host"] for run in range(runs))
        ends = {
            "Run files in the store": (len(files(store)), runs),
            "Whole, by `farm verify`": (checked.whole, runs),
            "Missing or damaged, by `farm verify`": (len(checked.runs) + len(checked.other), 0),
            "With the draws of an undisturbed local run": (
                len(draws_of(store).items() & calm.items()),
                runs,
            ),
            "Fitted on the broken node": (hosts["one"], 0),
            "Partial files left": (len(list(store.rglob("*.partial"))), 0),
            "Jobs left in the queue": (len(jobs.queue(grid.store)), 0),
            "Kills": (found["killed"].total(), kills),
        }
    stops = "; ".join(f'{count} with "{why}"' for why, count in found["endings"].items())
    write(
        "soak",
        "Soak",
        f"""A grid of {runs:,} runs goes through the one-machine SLURM. One of its two nodes has no Python. Processes are picked at random and sent
SIGKILL, in step with the runs that are stored. Each run makes seeded draws from a simulated table of estimates, so no Stan fit is
interrupted, but the runs are sent, written and stored as any others are. About ten times a second, the script checks that no stored
run has gone or been written again.

The grid was started {found["starts"]["dask"]} times by `farm run --cluster` and {found["starts"]["array"]} times as a job array, always with `--retry-failed`:
a run whose process is killed three times in a row counts as failed. Drivers that stopped by themselves before the end: {stops or "none"}.""",
        table(["Killed", "Times"], found["killed"].most_common()),
        table(
            ["At the end", "Found", "Wanted"],
            [[what, f"{got:,}", f"{wanted:,}"] for what, (got, wanted) in ends.items()],
        ),
    )
    sys.exit(any(got != wanted for got, wanted in ends.values()))


if __name__ == "__main__":
    main()
