"""A plan's runs, as the plain messages that workers are sent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from farm.grid.expand import Plan
from farm.schedule import worker
from farm.schedule.builds import build_key
from farm.schedule.messages import Build
from farm.store.store import StoredGrid


@dataclass(frozen=True)
class FitTasks:
    """Makes the call that fits a batch of runs. `seconds` is the time limit of each."""

    plan: Plan
    grid: StoredGrid
    families: dict[str, Build]
    launch: str
    seconds: float
    limit_set_by: str = "`time_limit` in [sampler]"

    def __call__(self, runs: list[int]) -> Callable[[], list[str]]:
        blocks, messages = {}, []
        for run in runs:
            spec, (block, slot) = self.plan.specs[run], self.grid.places[run]
            blocks[block.name] = block
            messages.append(
                {
                    "id": self.grid.design.runs[run].id,
                    "model": spec.model,
                    "build": build_key(spec),
                    "settings": spec.settings,
                    "data": spec.stock.digest,
                    "block": block.name,
                    "slot": slot,
                }
            )
        task = {
            "store": str(self.grid.store.path),
            "sampler": self.plan.grid.sampler.identity(),
            "seed": self.plan.grid.seed,
            "seconds": self.seconds,
            "limit_set_by": self.limit_set_by,
        }
        shared = {
            "launch": self.launch,
            "task": task,
            "families": self.families,
            "blocks": {name: block.to_json() for name, block in blocks.items()},
        }
        return partial(worker.fit_batch, shared, messages)
