"""The commands that get a user started."""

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
    from farm.resources import demo_grid

    running.run(demo_grid(), store, workers)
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
    if cluster is None and (store or engine):
        raise InputError("--store and --engine are for the trial job. Give --cluster too.")
    print(farm.doctor(install_cmdstan=install_cmdstan))
    if cluster is not None:
        print(f"A trial of {cluster}, which waits its turn in the queue", flush=True)
        for line in farm.doctor(cluster, store, engine=engine).trial:
            print(f"  {line}")


COMMANDS = (demo, doctor)
