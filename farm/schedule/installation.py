"""What this machine has of the software, the engines and the batch systems."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

from dask.system import CPU_COUNT

from farm.engines import stanli, toolchain
from farm.engines.program import read_program
from farm.errors import InputError
from farm.models import FAMILIES
from farm.resources import versions
from farm.schedule.batch.jobs import SYSTEMS


@dataclass(frozen=True)
class Installation:
    """`cmdstan` is its folder, or else `without_cmdstan` says how to get it.

    `batch_systems` says which are here, and `trial` is what a trial job showed, if one was run.
    """

    versions: dict[str, str]
    programs: int
    cmdstan: Path | None
    without_cmdstan: str | None
    missing_tools: list[str]
    cores: int
    batch_systems: dict[str, bool]
    trial: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [
            "Software",
            "  " + ", ".join(f"{name} {version}" for name, version in self.versions.items()),
            "Engines",
            f"  stanli (the default): ready. All {self.programs} Stan programs compile.",
            f"  cmdstan: found in {self.cmdstan}. Compiled programs go in {toolchain.cache_folder()}."
            if self.cmdstan
            else f"  cmdstan (optional): {self.without_cmdstan}",
        ]
        if self.missing_tools:
            missing = " and ".join(self.missing_tools)
            lines.append(f"    It also needs {missing}, which this machine lacks.")
        lines += ["Clusters", f"  local: ready, with {self.cores} cores."]
        for name, found in self.batch_systems.items():
            state = "found. Give --cluster a profile." if found else "is not on this machine."
            lines.append(f"  {name}: `{SYSTEMS[name].submit_command}` {state}")
        return "\n".join([*lines, *(f"  {line}" for line in self.trial)])


def examined() -> Installation:
    """Look at this machine. A family's program that does not compile raises its error."""
    programs = [read_program(family.stan_file) for family in FAMILIES.usable() if family.stan_file]
    for program in programs:
        stanli.translate(program)
    try:
        cmdstan, without = toolchain.installation(), None
    except InputError as error:
        cmdstan, without = None, str(error)
    systems = {name: bool(shutil.which(one.submit_command)) for name, one in SYSTEMS.items()}
    missing = list(toolchain.missing_tools())
    return Installation(versions(), len(programs), cmdstan, without, missing, CPU_COUNT, systems)
