"""The files that ship with the package, and the versions of the software around it."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

_PACKAGES = ("kobe-farm", "stanli", "cmdstanpy", "numpy", "scipy", "arviz-stats", "zarr", "dask")


def shipped(folder: str) -> Path:
    """`stan`, `grids` or `cluster`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    inside = package / "shipped" / folder
    return inside if inside.is_dir() else package.parent / folder


def demo_grid() -> Path:
    """The grid that `farm demo` runs."""
    return shipped("grids") / "rock_lobster" / "grid.toml"


@cache
def release() -> str:
    """A hash of the package's code and Stan programs. A driver and its workers must have the same."""
    files = [*sorted(Path(__file__).parent.rglob("*.py")), *sorted(shipped("stan").rglob("*.stan"))]
    code = (file.read_text("utf-8") for file in files if "grids" not in file.parts[-3:-1])
    return hashlib.sha256("".join(code).encode()).hexdigest()[:20]


def version(package: str) -> str:
    """An installed package's version."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


@cache
def versions() -> dict[str, str]:
    """The versions that a result may depend on."""
    found = {package: version(package) for package in _PACKAGES}
    return found | {"python": platform.python_version(), "machine": platform.machine()}
