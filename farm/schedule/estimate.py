"""The cost of a grid, from a few pilot fits that are thrown away."""

import tempfile
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from farm.errors import FarmError
from farm.grid.expand import Plan
from farm.schedule import worker
from farm.schedule.builds import build_all
from farm.schedule.tasks import FitTasks
from farm.store import catalog
from farm.store.store import Store

_PILOTS_A_FAMILY = 4


@dataclass(frozen=True)
class Estimate:
    """What fitting some runs should take. The slowest pilots give `most_core_hours`.

    `auto_core_hours` is the cost with `draws = "auto"`, if the grid would sample differently with it.
    """

    pilots: int
    core_hours: float
    most_core_hours: float
    disk_bytes: float
    auto_core_hours: float | None = None

    def __str__(self) -> str:
        auto = self.auto_core_hours
        saving = (
            ""
            if auto is None
            else (
                f' With draws = "auto" in [sampler]: about {auto:.3g} core-hours, '
                + (
                    f"which saves {1 - auto / self.core_hours:.0%}."
                    if auto < self.core_hours
                    else "which saves nothing."
                )
            )
        )
        return (
            f"From {self.pilots} pilot fits: about {self.core_hours:.3g} core-hours "
            f"({self.most_core_hours:.3g} if all are as slow as the slowest), and "
            f"{self.disk_bytes / 1e6:,.0f} MB of disk.{saving}"
        )


def estimate(plan: Plan, runs: list[int]) -> Estimate:
    """Fit a few runs of each family, drawn at random, and scale their cost up."""
    found, sampler = _from_pilots(plan, runs), plan.grid.sampler
    if (
        sampler.draws == "auto"
        or sampler.method == "mode"
        or not any(plan.specs[run].program for run in runs)
    ):
        return found
    auto = replace(plan.grid, sampler=sampler.model_copy(update={"draws": "auto"}))
    return replace(found, auto_core_hours=_from_pilots(replace(plan, grid=auto), runs).core_hours)


def _from_pilots(plan: Plan, runs: list[int]) -> Estimate:
    by_family = defaultdict(list)
    for run in runs:
        by_family[plan.specs[run].model].append(run)
    rng, totals, families = np.random.default_rng(0), np.zeros(4), build_all(plan, runs)
    with tempfile.TemporaryDirectory(prefix="farm-pilot-") as folder:
        grid = catalog.register(Store.create(Path(folder)), plan)
        tasks = FitTasks(plan, grid, families, folder, plan.grid.sampler.time_limit)
        try:
            for name, all_runs in by_family.items():
                pilots = rng.permutation(all_runs)[:_PILOTS_A_FAMILY].tolist()
                states = zip(pilots, tasks(pilots)(), strict=True)
                shards = [grid.shard(run) for run, state in states if state != "failed"]
                if not shards:
                    failure = grid.store.failure(plan.specs[pilots[0]].id) or {}
                    raise FarmError(f"Every pilot fit of {name} failed. {failure.get('error')}")
                hours = np.array([shard.head()["cpu_seconds"] for shard in shards]) / 3600
                size = np.mean([s.path.stat().st_size / len(s.block.columns) for s in shards])
                columns = sum(len(grid.places[run][0].columns) for run in all_runs)
                count = len(all_runs)
                totals += [len(pilots), hours.mean() * count, hours.max() * count, size * columns]
        finally:
            worker.stop(folder)
    return Estimate(int(totals[0]), *totals[1:].tolist())
