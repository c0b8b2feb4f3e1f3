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
    """How the first coordinate depends on a place along the ridge, beyond a straight line.

    `place` and `line` are linear in the other coordinates, with a constant last. The ridge leaves the
    line by `curve` times the shapes, and the log of its width is `narrowing` times the last shape.
    """

    place: Array
    line: Array
    curve: Array
    narrowing: float

    @classmethod
    def learnt(cls, points: Array, along: Array) -> Self:
        """The ridge in these draws, which runs in the direction `along`."""
        others, position = _others(points, len(along)), points[:, : len(along)] @ along
        place = np.append(along, -position.mean()) / position.std()
        shapes = _shapes(others @ place)
        terms, narrowing = np.hstack([others, shapes]), 0.0
        for _ in range(3):
            weight = np.exp(-narrowing * shapes[:, -1])
            found = np.linalg.lstsq(terms * weight[:, None], points[:, 0] * weight)[0].astype(float)
            sizes = np.abs(points[:, 0] - terms @ found)
            slope = np.polyfit(shapes[:, -1], np.log(sizes + 0.1 * sizes.mean()), 1)[0]
            narrowing = float(np.clip(1.2 * slope, -_MOST_NARROWING, _MOST_NARROWING))
        return cls(place, found[:-2], found[-2:], narrowing)

    def stan_data(self) -> dict[str, Any]:
        """The arguments of Stan's `learnt_ridge`."""
        return {
            "ridged": int(self.place.any()),
            "ridge_place": self.place,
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
        others = _others(points, len(self.place) - 1)
        shapes = _shapes(others @ self.place)
        return others @ self.line, shapes @ self.curve, np.exp(self.narrowing * shapes[:, -1])


def unwhitened(size: int) -> dict[str, Any]:
    """Stan data under which the sampler's coordinates are the model's own."""
    straight = Ridge(np.zeros(size + 1), np.zeros(size + 1), np.zeros(2), 0.0)
    return {"whitening": np.eye(size), **straight.stan_data()}


def _others(points: Array, size: int) -> Array:
    """The leading coordinates, with 0 for the first and a 1 after the last."""
    return np.column_stack([np.zeros(len(points)), points[:, 1:size], np.ones(len(points))])


def _shapes(place: Array) -> Array:
    """A hyperbola and a step. Both run straight beyond the draws, so a tail is never flung away."""
    hyperbola = np.sqrt(1 + place**2)
    return np.column_stack([hyperbola, place / hyperbola])
