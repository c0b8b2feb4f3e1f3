"""Split Hamiltonian Monte Carlo (Shahbaba, Lan, Johnson and Neal 2014), on Stan's log density.

Motion under a normal approximation is a rotation, which is exact. Steps are needed only for the
posterior's departure from it, and a Metropolis test corrects their error. Near a normal, an orbit of
fixed length then takes half the gradients of NUTS, which must go twice as far to know where to stop.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from farm.engines import forks
from farm.engines.base import Array, Chains, Columns, SplitRequest
from farm.engines.bridge import Bridge

_WORTH_A_COPY = 300  # transitions a chain, for which a second process repays its start
_DIVERGENT = 1000.0  # the energy error, as in Stan
_BLOCK = 250  # transitions whose random numbers are drawn at once


def sample(bridge: Bridge, request: SplitRequest, processes: int) -> Chains:
    """The program's parameters must be unbounded, and its outputs not random."""
    chains, draws = len(request.starts), request.draws
    processes = processes if draws >= _WORTH_A_COPY else 1
    zeros = forks.shared_zeros if processes > 1 else np.zeros
    values, errors = zeros((chains, draws, len(bridge.names))), zeros((chains, draws))
    angles = np.random.default_rng([request.seed, chains]).uniform(*request.angles, draws)
    steps = np.maximum(np.round(angles / request.step_size), 1).astype(int)

    def run(own: range) -> None:
        moving = _Moving(bridge, request, own)
        for start in range(0, draws, _BLOCK):
            block = slice(start, start + _BLOCK)
            points, lost = moving.advance(steps[block])
            for chain in own:
                moved = np.diff(points[:, chain], axis=0, prepend=np.nan).any(axis=1)
                values[chain, block] = bridge.rows(points[moved, chain])[moved.cumsum() - 1]
                errors[chain, block] = lost[:, chain]

    with np.errstate(all="ignore"):
        forks.side_by_side(run, chains, processes)
    return Chains(
        Columns(bridge.names, values),
        ~(errors < _DIVERGENT),
        np.tile(steps.astype(float), (chains, 1)),
        request.step_size,
        request.covariance,
    )


class _Moving:
    """Chains that step together. Only those in `own` mean anything: the others fill out the arrays,
    so that rounding is the same however the chains are shared out.

    A state stacks the offsets from the centre, the velocities, and the covariance times the gradients.
    """

    def __init__(self, bridge: Bridge, request: SplitRequest, own: range) -> None:
        root, dense = np.linalg.cholesky(request.covariance).T.astype(float), request.dense
        self._step_size, self._centre = (
            request.step_size,
            np.tile(request.centre, (len(request.starts), 1)),
        )
        self._covariance, self._root, self._unroot = (
            _multiplier(x, dense, len(request.starts))
            for x in (request.covariance, root, np.linalg.inv(root).astype(float))
        )
        self._rngs = {chain: np.random.default_rng([request.seed, chain]) for chain in own}
        self._points = np.array(request.starts, float, order="C")
        self._values, self._gradients = np.zeros(len(self._points)), np.zeros_like(self._points)
        self._evaluate = bridge.evaluator(self._points, self._values, self._gradients, own)
        self._evaluate()
        offsets, forces = self._points - request.centre, self._gradients @ request.covariance
        self._state, self._log_density = np.array([offsets, offsets, forces]), self._values.copy()

    def advance(self, steps: NDArray[np.int_]) -> tuple[Array, Array]:
        """The points after transitions of so many steps each, and the energy errors of their orbits."""
        state, log_density, evaluate = self._state, self._log_density, self._evaluate
        centre, times_covariance = self._centre, self._covariance
        momenta = np.zeros((len(steps), *self._points.shape))
        allowed, size = np.zeros(momenta.shape[:2]), self._step_size
        for chain, rng in self._rngs.items():
            momenta[:, chain] = rng.standard_normal(momenta[:, chain].shape)
            allowed[:, chain] = rng.exponential(size=len(steps))
        velocities, errors = self._root(momenta, None), -0.5 * (momenta**2).sum(axis=2)

        # A kick by the force less the normal's own, and then a turn, as one matrix.
        turn = np.array([[np.cos(size), np.sin(size)], [-np.sin(size), np.cos(size)]])
        half_kick, kick = (np.array([[1, 0, 0], [by, 1, by]]) for by in (size / 2, size))
        first, later, offsets = turn @ half_kick, turn @ kick, np.empty_like(momenta)
        spare = [  # two states that the steps fill in turn, with the views that a step needs
            (x, x.reshape(3, -1), x[:2].reshape(2, -1), x[0], x[2])
            for x in np.zeros((2, *state.shape))
        ]
        for at, count in enumerate(steps.tolist()):
            state[1] = velocities[at]
            matrix, before = first, state.reshape(3, -1)
            for step in range(count):
                proposed, flat, moved, offset, force = spare[step % 2]
                np.dot(matrix, before, moved)
                np.add(offset, centre, self._points)
                evaluate()
                times_covariance(self._gradients, force)
                matrix, before = later, flat
            momentum = self._unroot(np.dot(half_kick[1], before).reshape(offset.shape), None)
            errors[at] += log_density - self._values + 0.5 * np.vecdot(momentum, momentum)
            accepted = errors[at] < allowed[at]
            np.copyto(state, proposed, where=accepted[:, None])
            np.copyto(log_density, self._values, where=accepted)
            offsets[at] = state[0]
        return offsets + centre, errors


def _multiplier(matrix: Array, dense: int, rows: int) -> Callable[[Array, Array | None], Array]:
    """What multiplies so many rows by a matrix that is diagonal past `dense`, into a given array or a new."""
    diagonal, corner = np.tile(np.diag(matrix), (rows, 1)), matrix[:dense, :dense].copy()

    def times(x: Array, out: Array | None) -> Array:
        found: Array = np.multiply(x, diagonal, out)
        np.matmul(x[..., :dense], corner, found[..., :dense])
        return found

    return times
