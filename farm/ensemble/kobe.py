"""The four quadrants of the Kobe plot."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

COLOURS = ("green", "yellow", "orange", "red")


def quadrant(
    biomass: ArrayLike, fishing: ArrayLike, overfished: float = 1, overfishing: float = 1
) -> NDArray[np.int8]:
    """Each draw's place in `COLOURS`. A draw on a threshold is on its safe side."""
    B, F = np.asarray(biomass), np.asarray(fishing)
    if np.isnan(B).any() or np.isnan(F).any():
        raise ValueError("A draw of the status is not a number.")
    return (overfished > B).astype(np.int8) + 2 * (overfishing < F).astype(np.int8)


def shares(quadrants: NDArray[np.int8], axis: int | tuple[int, ...] = 0) -> NDArray[np.float64]:
    """The share of draws in each quadrant, on a new last axis."""
    return np.stack([(quadrants == i).mean(axis=axis) for i in range(len(COLOURS))], axis=-1)


def monte_carlo_error(quadrants: NDArray[np.int8]) -> NDArray[np.float64]:
    """The standard error of each share of (chain, draw), from ten batches in each chain."""
    chains, draws = quadrants.shape
    each = min(draws, 10)
    batches = shares(quadrants[:, : draws - draws % each].reshape(chains * each, -1), axis=1)
    if len(batches) < 2:
        return np.zeros(len(COLOURS))
    return np.asarray(batches.std(axis=0, ddof=1) / np.sqrt(len(batches)))


def named(values: ArrayLike) -> dict[str, float]:
    """Four values by colour."""
    return dict(zip(COLOURS, np.asarray(values, dtype=float).tolist(), strict=True))
