"""Which axes matter: the ensemble's variance, split by its sources."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from farm.ensemble.quantiles import Array

_MOST_LEVELS = 1000


class Split(TypedDict):
    """A total variance, and its shares. The axes that are `confounded` share theirs equally."""

    total: float
    estimation: float
    axes: dict[str, float]
    rest: float
    confounded: list[str]


def confounded(levels: Mapping[str, NDArray[np.intp]]) -> list[str]:
    """The axes some of whose effects cannot be told from other axes', given each cell's levels."""
    from scipy import sparse

    codes = {axis: np.unique(level, return_inverse=True)[1] for axis, level in levels.items()}
    sizes = np.array([code.max() + 1 for code in codes.values()])
    if len(codes) < 2 or sizes.sum() > _MOST_LEVELS:
        return []
    rows = [
        sparse.eye(n, format="csr")[code] for n, code in zip(sizes, codes.values(), strict=True)
    ]
    products = (sparse.hstack(rows).T @ sparse.hstack(rows)).toarray()
    owner, whole = np.repeat(np.arange(len(sizes)), sizes), np.linalg.matrix_rank(products)
    return [
        axis
        for i, axis in enumerate(codes)
        if whole - np.linalg.matrix_rank(products[owner != i][:, owner != i]) < sizes[i] - 1
    ]


def split(
    means: Array, variances: Array, weights: Array, levels: Mapping[str, NDArray[np.intp]]
) -> Split:
    """Shares of a mixture's variance: within runs, between the levels of each axis, and the rest.

    On a balanced grid an axis's share is the variance of its levels' means. Lost runs and uneven
    weights tangle the axes, so their effects are fitted together, and each is credited with its
    covariance with the runs' means. The shares then still add up to 1.
    """
    weights = weights / weights.sum()
    centred = means - weights @ means
    within, between = float(weights @ variances), float(weights @ centred**2)
    total = within + between
    effects, left = {axis: np.zeros(len(means)) for axis in levels}, centred.copy()
    for _ in range(200):
        before = left.copy()
        for axis, level in levels.items():
            mass = np.maximum(np.bincount(level, weights), 1e-300)
            change = (np.bincount(level, weights * left) / mass)[level]
            effects[axis] += change
            left -= change
        if np.abs(left - before).max() < 1e-10:
            break
    credit = {axis: max(float(weights @ (effect * centred)), 0) for axis, effect in effects.items()}
    tangled = confounded(levels)
    credit |= dict.fromkeys(tangled, sum(credit[axis] for axis in tangled) / (len(tangled) or 1))
    rest = float(weights @ left**2)
    scale = max(between - rest, 0) / (sum(credit.values()) or 1) / (total or 1)
    return {
        "total": total,
        "estimation": within / total if total else 1.0,
        "axes": {axis: value * scale for axis, value in credit.items()},
        "rest": rest / (total or 1),
        "confounded": tangled,
    }


def by_source(found: Split) -> dict[str, float]:
    """The axes' shares for people, with the confounded ones as one source."""
    tangled = found["confounded"]
    own = {axis: share for axis, share in found["axes"].items() if axis not in tangled}
    joint = {f"{' or '.join(tangled)} (confounded)": sum(found["axes"][axis] for axis in tangled)}
    return own | (joint if tangled else {})
