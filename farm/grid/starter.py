"""The files with which a user starts a grid."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

from farm.errors import InputError, suggest
from farm.grid.from_cmsy import convert
from farm.resources import shipped


@dataclass(frozen=True)
class Started:
    """The new grid file, a sentence on what was written, and any stocks left out, with reasons."""

    grid: Path
    description: str
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)


def sample(folder: Path) -> Started:
    """A commented grid, and simulated tables to replace."""
    return _copied(sorted((shipped("grids") / "starter").iterdir()), folder)


def _copied(files: list[Path], folder: Path) -> Started:
    check_free(folder, names := [file.name for file in files])
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)
    said = f"Wrote {', '.join(names)} in {folder}. The data are simulated: put your own in their place."
    return Started(folder / "grid.toml", said)


def from_cmsy(folder: Path, catch: Path, priors: Path) -> Started:
    """A grid of the stocks in CMSY's two tables."""
    check_free(folder, ["grid.toml"])
    converted, path = convert(catch, priors, folder), folder / "grid.toml"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(converted.text, "utf-8")
    said = f"Wrote {path}, with {len(converted.levels):,} stocks that are not pooled."
    return Started(path, said, converted.notes, converted.left_out)


def from_reference(folder: Path, family: str) -> Started:
    """A family's reference program, with a grid that runs it on simulated tables."""
    templates = sorted(path.name for path in (shipped("grids") / "own_stan").glob("*/"))
    if family not in templates:
        raise InputError(
            f"--stan: there is no program for '{family}'. {suggest(family, templates)}"
        )
    files = sorted((shipped("grids") / "own_stan" / family).iterdir())
    if not any(file.suffix == ".csv" for file in files):
        files += sorted((shipped("grids") / "starter").glob("*.csv"))
    return _copied([shipped("stan") / "reference" / f"{family}.stan", *files], folder)


def check_free(folder: Path, names: list[str]) -> None:
    """Refuse a folder in which any of these files would be overwritten."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    if present := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{folder} already holds {', '.join(present)}. Name another folder.")
