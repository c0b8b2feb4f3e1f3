"""Grids of Bayesian stock assessments, pooled into Kobe probabilities and catch advice."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from farm.errors import FarmError, InputError, StoreError

if TYPE_CHECKING:
    from farm.api import (
        cancel,
        demo,
        doctor,
        init,
        open,
        plan,
        run,
        standardize,
        status,
        submit,
        verify,
    )
    from farm.models.base import Family
    from farm.results import Results

__version__ = "0.2.0"
__all__ = [
    "Family",
    "FarmError",
    "InputError",
    "Results",
    "StoreError",
    "cancel",
    "demo",
    "doctor",
    "init",
    "open",
    "plan",
    "run",
    "standardize",
    "status",
    "submit",
    "verify",
]


def __getattr__(name: str) -> Any:
    """Import the API on first use, so that `farm --help` need not wait for NumPy and Dask."""
    if name in __all__:
        return getattr(import_module("farm.models.base" if name == "Family" else "farm.api"), name)
    raise AttributeError(f"module 'farm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
