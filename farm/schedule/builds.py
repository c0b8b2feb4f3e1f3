"""The code that each run is fitted with. CmdStan's programs are compiled here, by the driver."""

from farm.grid.expand import Plan
from farm.grid.spec import RunSpec
from farm.models import FAMILIES
from farm.resources import release
from farm.schedule.messages import Build


def build_key(spec: RunSpec) -> str:
    """Runs with the same key share a build."""
    digest = spec.program.digest if spec.program else ""
    return f"{spec.model}/{FAMILIES[spec.model].revision}/{digest}"


def build_all(plan: Plan, runs: list[int]) -> dict[str, Build]:
    """What a worker needs for these runs, by `build_key`."""
    sampler, found = plan.grid.sampler, {}
    native = {build_key(plan.specs[run]) for run in runs if plan.specs[run].native}
    for key, spec in sorted({build_key(plan.specs[run]): plan.specs[run] for run in runs}.items()):
        found[key] = Build(source=key, release=release(), executable=None, versions={})
        if (
            spec.engine == "cmdstan"
            and spec.program
            and (sampler.method != "mode" or key in native)
        ):
            from farm.engines import toolchain

            prebuilt = sampler.executables.get(spec.model)
            path = toolchain.executable(
                spec.program, prebuilt and str((plan.grid.folder / prebuilt).absolute())
            )
            found[key]["executable"] = str(path)
            found[key]["versions"] = {"cmdstan": toolchain.built_with(path)}
    return found
