"""Grids of Bayesian stock assessments, pooled into Kobe probabilities and catch advice."""

from typing import TYPE_CHECKING, Any

from farm.errors import FarmError, InputError, StoreError

if TYPE_CHECKING:
    from farm.api import Results, open, run

__version__ = "0.1.0"
__all__ = ["FarmError", "InputError", "Results", "StoreError", "open", "run"]


def __getattr__(name: str) -> Any:
    """Import the API on first use, so that `farm --help` need not wait for NumPy and Dask."""
    if name in __all__:
        from farm import api

        return getattr(api, name)
    raise AttributeError(f"module 'farm' has no attribute '{name}'")
