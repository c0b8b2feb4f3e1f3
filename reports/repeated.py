"""A large store for benchmarks, made quickly: a few real fits, whose draws are repeated."""

import os
import shutil
from pathlib import Path

import numpy as np

import farm
from farm.grid import expand, file
from farm.resources import shipped
from farm.store import catalog
from farm.store.store import Store

REAL_FITS = 4


def large_grid(runs: int) -> dict:
    """A grid of this many runs, a multiple of 4, on the simulated starter stock."""
    data = shipped("grids") / "starter"
    priors = {"low": 0.2, "high": 0.4}
    return {
        "name": f"{runs:,} simulated runs",
        "base": {"model": "production", "catch": data / "catch.csv", "index": data / "index.csv"},
        "axes": {
            "shape": ["schaefer", "fox"],
            "productivity": {
                name: {"r": {"median": r, "log_sd": 0.3}} for name, r in priors.items()
            },
        },
        "sampled": {
            "runs": runs // REAL_FITS,
            "initial_depletion": {"dist": "uniform", "lower": 0.8, "upper": 1},
        },
    }


def repeated_store(folder: Path, runs: int) -> Path:
    """Write a store of `runs` runs. Each has the draws of the real fit with its shape and r prior."""
    folder = Path(folder)
    seeds = folder.with_name(f"{folder.name}-real")
    farm.run(large_grid(REAL_FITS), seeds, workers=1, progress=False)
    real = Store.open(seeds).latest()
    grid = catalog.register(Store.create(folder), expand.expand(file.load(large_grid(runs))))
    sync, os.fsync = os.fsync, lambda handle: None  # nothing here needs to outlive a power cut
    try:
        for source in range(REAL_FITS):
            shard = real.shard(source)
            head, detail = shard.head(), shard.detail()
            values = {name: np.asarray(x) for name, x in shard.read().items()}
            for run in range(source * runs // REAL_FITS, (source + 1) * runs // REAL_FITS):
                own = head | {"id": grid.design.runs[run].id}
                grid.shard(run).write(values, detail, own.copy)
    finally:
        os.fsync = sync
    shutil.rmtree(seeds)
    return folder
