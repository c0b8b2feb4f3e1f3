"""A curved ridge of changing width, learnt from draws and straightened for the sampler.

With weak data, K is loose where fishing is light and pinned where the stock barely outlives its
catch. Stan's side of this is stan/functions/ridge.stan. It changes how fast a fit mixes, never the
posterior, since the Jacobian is exact.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from farm.engines.base import Array

_MOST_NARROWING = 1.5  # the width changes by at most this, in logs, either side of the middle


@dataclass(frozen=True)
class Ridge:
    """How the first coordinate depends on a few places along the ridge, beyond a straight line.

    `line` and each row of `places` are linear in the other coordinates, with a constant last. The
    ridge leaves the line by `curve` times the shapes, and the log of its width is `narrowing` times
    the steps among them.
    """

    places: Array
    line: Array
    curve: Array
    narrowing: Array

    @classmethod
    def learnt(cls, points: Array, along: Array) -> Self:
        """The ridge in these draws, which may change in the direction of each row of `along`."""
        count, size = along.shape
        others, positions = _others(points, size), points[:, :size] @ along.T
        places = np.column_stack([along, -positions.mean(axis=0)]) / positions.std(axis=0)[:, None]
        shapes = _shapes(others @ places.T)
        terms, steps, narrowing = np.hstack([others, shapes]), shapes[:, count:], np.zeros(count)
        for _ in range(3):
            weight = np.exp(-steps @ narrowing)
            found = np.linalg.lstsq(terms * weight[:, None], points[:, 0] * weight)[0].astype(float)
            sizes = np.abs(points[:, 0] - terms @ found)
            logs = np.log(sizes + 0.1 * sizes.mean())
            slopes = np.linalg.lstsq(steps - steps.mean(axis=0), logs - logs.mean())[0]
            narrowing = np.clip(1.2 * slopes, -_MOST_NARROWING, _MOST_NARROWING)
        return cls(places, found[: size + 1], found[size + 1 :], narrowing)

    def stan_data(self) -> dict[str, Any]:
        """The arguments of Stan's `learnt_ridge`."""
        return {
            "n_places": len(self.places),
            "ridge_places": self.places,
            "ridge_line": self.line,
            "ridge_curve": self.curve,
            "ridge_narrowing": self.narrowing,
        }

    def bent(self, points: Array) -> Array:
        """The model's coordinates, from the sampler's."""
        line, curve, width = self._parts(points)
        return np.column_stack([line + curve + (points[:, 0] - line) * width, points[:, 1:]])

    def straightened(self, points: Array) -> Array:
        """The inverse of `bent`."""
        line, curve, width = self._parts(points)
        return np.column_stack([line + (points[:, 0] - line - curve) / width, points[:, 1:]])

    def _parts(self, points: Array) -> tuple[Array, Array, Array]:
        others = _others(points, len(self.line) - 1)
        shapes = _shapes(others @ self.places.T)
        width = np.exp(shapes[:, len(self.places) :] @ self.narrowing)
        return others @ self.line, shapes @ self.curve, width


def unwhitened(size: int) -> dict[str, Any]:
    """Stan data under which the sampler's coordinates are the model's own."""
    straight = Ridge(np.empty(0), np.zeros(size + 1), np.empty(0), np.empty(0))
    return {"whitening": np.eye(size), **straight.stan_data()}


def _others(points: Array, size: int) -> Array:
    """The leading coordinates, with 0 for the first and a 1 after the last."""
    return np.column_stack([np.zeros(len(points)), points[:, 1:size], np.ones(len(points))])


def _shapes(places: Array) -> Array:
    """Hyperbolas, then steps. Both run straight beyond the draws, so a tail is never flung away."""
    hyperbolas = np.sqrt(1 + places**2)
    return np.hstack([hyperbolas, places / hyperbolas])
