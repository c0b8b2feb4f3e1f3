"""A plan's runs, as the plain messages that workers are sent."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

from farm.grid.expand import Plan
from farm.schedule import worker
from farm.schedule.builds import build_key
from farm.schedule.messages import Build, Task
from farm.store.shard import SavedBlock
from farm.store.store import StoredGrid


@dataclass(frozen=True)
class FitTasks:
    """Makes the call that fits a batch of runs.

    `token` names the driver that asks, and `seconds` is the time limit of each run.
    """

    plan: Plan
    grid: StoredGrid
    builds: dict[str, Build]
    token: str
    seconds: float
    limit_set_by: str = "`time_limit` in [sampler]"
    threads: int = 1

    def __call__(self, runs: list[int]) -> Callable[[], list[str]]:
        return partial(worker.fit_runs, self.token, [self.task(run) for run in runs])

    def within(self, seconds: float) -> Self:
        """The same tasks, for jobs that can give a run only so long."""
        if seconds >= self.seconds:
            return self
        return replace(self, seconds=seconds, limit_set_by="`walltime` in the profile")

    def task(self, run: int) -> Task:
        """One run. What runs have in common is one object, so a batch carries it once."""
        spec, (block, slot) = self.plan.specs[run], self.grid.places[run]
        return {
            **self.builds[build_key(spec)],
            "id": self.grid.design.runs[run].id,
            "model": spec.model,
            "settings": spec.settings,
            "data": spec.stock.digest,
            "sampler": self._for_peels if run in self._peels else self._sampler,
            "seed": self.plan.grid.seed,
            "store": str(self.grid.store.path),
            "block": self._blocks[block.name],
            "slot": slot,
            "seconds": self.seconds,
            "limit_set_by": self.limit_set_by,
            "threads": self.threads,
        }

    @cached_property
    def _sampler(self) -> dict[str, object]:
        return self.plan.grid.sampler.identity()

    @cached_property
    def _for_peels(self) -> dict[str, object]:
        """A peel gives only medians, so it keeps no more draws than the convergence rule needs."""
        stated = "draws" in self.plan.grid.sampler.model_fields_set
        return self._sampler if stated else self._sampler | {"draws": "auto"}

    @cached_property
    def _peels(self) -> set[int]:
        design = self.grid.design
        return {run for peels in design.peels.values() for _, run in peels if run >= design.members}

    @cached_property
    def _blocks(self) -> dict[str, SavedBlock]:
        blocks = {block.name: block for block, _ in self.grid.places}
        return {name: block.to_json() for name, block in blocks.items()}
