"""The commands that get a user started."""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

import farm
from farm.cli import options, running
from farm.errors import InputError


def demo(
    store: options.StoreOption = Path("farm-demo"),
    workers: options.Workers = None,
) -> None:
    """Run a nine-scenario grid on a simulated rock lobster stock, and write its report."""
    from farm.resources import shipped

    running.run(shipped("grids") / "rock_lobster" / "grid.toml", store, workers)
    sys.stdout.flush()
    folder = store.expanduser()
    folder = folder.resolve() if folder.name in ("", "..") else folder
    path = farm.open(store).report(folder.with_name(f"{folder.name}.html"))
    options.tell(f"The report is in {path}.")


def doctor(
    install_cmdstan: Annotated[
        bool,
        typer.Option("--install-cmdstan", help="Download and build CmdStan, in about ten minutes."),
    ] = False,
    cluster: Annotated[
        str | None, typer.Option(metavar="PROFILE", help="Try a profile with one tiny job.")
    ] = None,
    store: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="With --cluster: where results will go. Default: here."),
    ] = None,
    engine: options.Engine = None,
) -> None:
    """Show what is installed, and what each engine and cluster still needs."""
    from dask.system import CPU_COUNT

    from farm.engines import stanli, toolchain
    from farm.engines.program import read_program
    from farm.models import FAMILIES
    from farm.resources import versions
    from farm.schedule.batch.jobs import SYSTEMS

    if cluster is None and (store or engine):
        raise InputError("--store and --engine are for the trial job. Give --cluster too.")
    if install_cmdstan:
        toolchain.install()
    print("Software\n  " + ", ".join(f"{name} {version}" for name, version in versions().items()))
    programs = [read_program(family.stan_file) for family in FAMILIES.usable() if family.stan_file]
    for program in programs:
        stanli.translate(program)
    print(f"Engines\n  stanli (the default): ready. All {len(programs)} Stan programs compile.")
    missing = toolchain.missing_tools()
    try:
        found = f"found in {toolchain.installation()}."
        print(f"  cmdstan: {found} Compiled programs go in {toolchain.cache_folder()}.")
    except InputError as error:
        print(f"  cmdstan (optional): {error}")
    if missing:
        print(f"    It also needs {' and '.join(missing)}, which this machine lacks.")
    print(f"Clusters\n  local: ready, with {CPU_COUNT} cores.")
    for name, system in SYSTEMS.items():
        command = system.submit_command
        state = (
            "found. Give --cluster a profile."
            if shutil.which(command)
            else "is not on this machine."
        )
        print(f"  {name}: `{command}` {state}")
    if cluster is not None:
        from farm.schedule.batch.doctor import try_cluster

        print(f"A trial of {cluster}, which waits its turn in the queue", flush=True)
        for line in try_cluster(cluster, (store or Path()).expanduser(), engine):
            print(f"  {line}")


COMMANDS = (demo, doctor)
