"""A plan's runs, as the plain messages that workers are sent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from farm.grid.expand import Plan
from farm.models import FAMILIES
from farm.resources import release
from farm.schedule import worker
from farm.store.store import StoredGrid


def build_families(plan: Plan, runs: list[int]) -> dict[str, dict[str, Any]]:
    """What a worker needs for each family among these runs. CmdStan's programs are compiled here."""
    sampler, found = plan.grid.sampler, {}
    programs = {plan.specs[run].model: plan.specs[run].program for run in runs}
    for name, program in sorted(programs.items()):
        family: dict[str, Any] = {
            "source": f"{name}/{FAMILIES[name].revision}/{program.digest if program else ''}",
            "release": release(),
            "executable": None,
            "versions": {},
        }
        if sampler.engine == "cmdstan" and program:
            from farm.engines import toolchain

            prebuilt = sampler.executables.get(name)
            path = toolchain.executable(
                program, prebuilt and str((plan.grid.folder / prebuilt).absolute())
            )
            family |= {"executable": str(path), "versions": {"cmdstan": toolchain.built_with(path)}}
        found[name] = family
    return found


@dataclass(frozen=True)
class FitTasks:
    """Makes the call that fits a batch of runs. `seconds` is the time limit of each."""

    plan: Plan
    grid: StoredGrid
    families: dict[str, dict[str, Any]]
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
