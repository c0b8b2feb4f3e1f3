"""The commands that prepare a user's data."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from farm.errors import InputError


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder for the files.")],
) -> None:
    """Write a commented grid and sample tables to start from."""
    from farm.resources import shipped

    files = sorted((shipped("grids") / "starter").iterdir())
    if present := [file.name for file in files if (folder / file.name).exists()]:
        raise InputError(f"{folder} already holds {', '.join(present)}. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)
    print(f"Wrote {', '.join(file.name for file in files)} in {folder}. The data are simulated.")
    print(f"Put your own in their place, and then: farm plan {folder / 'grid.toml'}")


COMMANDS = (init,)
