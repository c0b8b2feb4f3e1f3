"""Quantiles of a weighted mixture of runs, from a sketch of each run's distribution.

A sketch is a run's quantiles at `KNOTS`. Pooling 10,000 runs then needs none of their draws, and
moves a quantile by far less than its Monte Carlo error.
"""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

POINTS = {"2.5": 0.025, "10": 0.1, "50": 0.5, "90": 0.9, "97.5": 0.975}

_TAIL = np.array([0.0005, 0.001, 0.002, 0.003])
KNOTS = np.sort(np.concatenate([np.arange(201) / 200, _TAIL, 1 - _TAIL]))
"""Part of the store's format."""


def joined(draws: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Draws by chain and draw, with the chains end to end."""
    return {name: x.reshape(-1, *x.shape[2:]) for name, x in draws.items()}


def quantiles(draws: ArrayLike, shares: ArrayLike) -> Array:
    """As numpy.quantile along the first axis, by one sort, which is quicker for many columns."""
    ordered = np.sort(np.moveaxis(np.asarray(draws), 0, -1), axis=-1)
    place = np.asarray(shares) * (ordered.shape[-1] - 1)
    low = np.minimum(place.astype(int), max(ordered.shape[-1] - 2, 0))
    below, above = (
        ordered[..., low].astype(float),
        ordered[..., np.minimum(low + 1, ordered.shape[-1] - 1)],
    )
    return np.asarray(np.moveaxis(below + (place - low) * (above - below), -1, 0))


def sketch(draws: ArrayLike) -> Array:
    """The quantiles of some draws at `KNOTS`."""
    return quantiles(np.ravel(draws), KNOTS)


def reported(more: Mapping[str, float]) -> dict[str, float]:
    """`POINTS`, which are always given, with any others in their places."""
    return dict(sorted({**POINTS, **more}.items(), key=lambda point: point[1]))


def points(one_sketch: ArrayLike, at: Mapping[str, float] = POINTS) -> dict[str, float]:
    """The reported quantiles of one run."""
    return named(np.interp(list(at.values()), KNOTS, np.asarray(one_sketch)), at)


def named(values: ArrayLike, at: Mapping[str, float] = POINTS) -> dict[str, float]:
    """Quantiles as the summary names them, to the 7 digits that stored draws have."""
    return {key: float(f"{x:.7g}") for key, x in zip(at, np.asarray(values).tolist(), strict=True)}


def pooled(
    sketches: ArrayLike, weights: ArrayLike, at: Mapping[str, float] = POINTS
) -> dict[str, float]:
    """The reported quantiles of a mixture. Each run's distribution is linear between its knots."""
    knots, weight = np.asarray(sketches), np.asarray(weights) / np.sum(weights)
    if len(knots) == 1:
        return points(knots[0], at)
    target, runs = np.array(list(at.values()))[:, None], np.arange(len(knots))
    by_knot = np.ascontiguousarray(knots.T)  # so that like runs are read from the same place
    low = by_knot[np.searchsorted(KNOTS, target[:, 0], "right") - 1].min(axis=1, keepdims=True)
    high = by_knot[np.searchsorted(KNOTS, target[:, 0])].max(axis=1, keepdims=True)
    low, high = low.astype(float), high.astype(float)
    first = np.zeros((len(target), len(knots)), dtype=int)  # the knots that low and high leave open
    last, gaps = first + len(KNOTS) - 2, np.diff(KNOTS)
    for _ in range(36):
        x, below = (low + high) / 2, first  # below becomes the last knot at or below x
        for step in 2 ** np.arange(int((last - first).max()).bit_length())[::-1]:
            tried = np.minimum(below + step, last)
            below = np.where(by_knot.take(tried * len(runs) + runs) <= x, tried, below)
        place = below * len(runs) + runs
        left, right = by_knot.take(place).astype(float), by_knot[1:].take(place)
        part = np.divide(x - left, right - left, out=(x >= left).astype(float), where=right > left)
        share = KNOTS.take(below) + part.clip(0, 1) * gaps.take(below)
        short = (share @ weight)[:, None] < target
        low, high = np.where(short, x, low), np.where(short, high, x)
        for row, is_short in enumerate(short[:, 0]):
            (first if is_short else last)[row] = below[row]
    return named(high.ravel(), at)


def weighted(values: Array, weights: Array, shares: ArrayLike) -> Array:
    """Quantiles of weighted draws, for each column of (draw, column)."""
    order = np.argsort(values, axis=0)
    ordered, mass = np.take_along_axis(values, order, axis=0), weights[order]
    middle = (np.cumsum(mass, axis=0) - mass / 2) / weights.sum()
    columns = zip(middle.T, ordered.T, strict=True)
    return np.array([np.interp(np.asarray(shares), at, x) for at, x in columns]).T


def pack(values: ArrayLike) -> str:
    """Numbers as text for a JSON record: base64 of little-endian float32."""
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()


def unpack(text: str) -> NDArray[np.float32]:
    """The inverse of `pack`, flat."""
    return np.frombuffer(base64.b64decode(text), dtype="<f4")
