"""Metropolis jumps between a sampler's transitions, for a pair of parameters that is far from normal.

A pair's posterior may have a narrow peak, a wide plateau and a valley between them. No one metric
suits them all, and chains cross too seldom to weigh them. So its density is tabulated before
sampling, and the table proposes jumps. Each is accepted or refused by Stan's own density, so a poor
table costs time and changes no result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from farm.engines.base import Array, Chains, Columns, Data, Density, Engine, Request
from farm.engines.program import Program
from farm.inference.modes import Mode

Cell = tuple[int, ...]

_AT_A_MODE, _AT_THE_START = 0.6, 0.2  # a cell's width: in the mode's sds, and in coordinates
_GROWTH = 0.2  # of the width, with the distance from those
_REACH = 30.0  # of the table, in coordinates
_NEGLIGIBLE = 11.0  # a cell's log mass, below the best cell's
_MOST_CELLS = 2000
_NEWTON_STEPS, _ARRIVED = 6, 0.2  # the log density that is left to gain
_TEMPERING = 0.6  # proposes the tails more often than the table says, in case it is wrong there
_FAR, _FAR_SHARE = 4.0, 0.01  # a normal pair has less than this share beyond so many sds
_TRIES = 3  # for each table, at each jump
_TRANSITIONS = 6  # between jumps
_ORBIT = 1.6  # the shortest trajectory, in the metric's sds
LEAST_DEPTH = 4  # any less saves little, and leaves pairs that depend on each other mixing slowly
LONGEST_STEP = 0.19
"""A longer step saves nothing at that depth, and diverges where a pair meets a wall."""


@dataclass(frozen=True)
class Table:
    """The log density over a grid of cells in the coordinates `pair`, at its best over the others.

    `edges` has a row for each of the pair. `points` holds that best point at the middle of each
    cell, and `gradients` the pair's gradient there.
    """

    pair: list[int]
    edges: list[Array]
    cells: list[Cell]
    points: Array
    log_density: Array
    gradients: Array

    @classmethod
    def around(cls, modes: list[Mode], pair: list[int], held: Sequence[int], starts: Array) -> Self:
        """Spread from the modes and from `starts`, cell by cell, until the mass is negligible.

        The coordinates `held` stay at the first mode. The first of `starts` is the priors' centre.
        """
        mode, peaks = modes[0], np.array([one.point[pair] for one in modes])
        sds = [np.diag(np.linalg.inv(_of(one.covariance, pair))) ** -0.5 for one in modes]
        centres = np.vstack([peaks, starts[0, pair]])
        widths = np.vstack([_AT_A_MODE * np.array(sds), np.full(len(pair), _AT_THE_START)])
        edges = [_edges(*axis) for axis in zip(centres.T, widths.T, strict=True)]
        free = np.setdiff1d(range(len(mode.point)), [*pair, *held]).tolist()
        newton = np.zeros(mode.covariance.shape)
        precision = np.asarray(np.linalg.inv(mode.covariance), float)
        newton[np.ix_(free, free)] = np.linalg.inv(_of(precision, free))
        found: dict[Cell, tuple[Array, float, Array]] = {}
        queue = [(_cell(edges, x), mode.point) for x in (*peaks, *starts[:, pair])]
        best = -np.inf
        for cell, start in queue:
            if cell in found or not all(
                0 <= i < len(x) - 1 for i, x in zip(cell, edges, strict=True)
            ):
                continue
            point, (low, high) = start.copy(), _corners(edges, cell)
            point[pair] = (low + high) / 2
            point, value, _ = found[cell] = _improved(mode.density, point, newton)
            best = max(best, log_mass := value + np.log(high - low).sum())
            if log_mass > best - _NEGLIGIBLE and len(queue) < 4 * _MOST_CELLS:
                steps = np.vstack([np.eye(len(pair), dtype=int), -np.eye(len(pair), dtype=int)])
                queue += [(tuple(near), point) for near in (cell + steps).tolist()]
        found = {cell: one for cell, one in found.items() if np.isfinite(one[1])}
        points, values, gradients = map(np.array, zip(*found.values(), strict=True))
        return cls(pair, edges, list(found), points, values, gradients[:, pair])

    def is_near_normal(self, mode: Mode) -> bool:
        """Whether nearly all of the mass is where the mode's normal approximation has it."""
        offsets = (self.points - mode.point)[:, self.pair]
        white = np.linalg.solve(np.linalg.cholesky(_of(mode.covariance, self.pair)), offsets.T)
        return bool(self._shares(1) @ (np.linalg.norm(white, axis=0) > _FAR) < _FAR_SHARE)

    def jump(
        self, density: Density, point: Array, value: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """Metropolis-Hastings steps from a point, whose log density is `value`, to a new such pair.

        The other coordinates keep their offsets from the cell's best, so a jump can be reversed.
        """
        if (row := self._rows.get(_cell(self.edges, point[self.pair]))) is None:
            return point, value
        for to in rng.choice(len(self.cells), _TRIES, p=self._proposal):
            proposed = point + self.points[to] - self.points[row]
            within = rng.uniform(-0.5, 0.5, len(self.pair)) * self._widths[to]
            proposed[self.pair] = self.points[to, self.pair] + within
            new = density(proposed)[0]
            if new - value + self._log_proposal[row] - self._log_proposal[to] > -rng.exponential():
                point, row, value = proposed, to, new
        return point, value

    def narrowed(self, covariance: Array) -> Array:
        """A metric whose steps in the pair suit its narrow parts. The jumps cover the wide ones."""
        information = (self.gradients.T * self._shares(_TEMPERING)) @ self.gradients
        excess, axes = np.linalg.eigh(information - np.linalg.inv(_of(covariance, self.pair)))
        precision = np.linalg.inv(covariance)
        precision[np.ix_(self.pair, self.pair)] += (axes * np.maximum(excess, 0)) @ axes.T
        covariance = np.linalg.inv(precision)
        return (covariance + covariance.T) / 2

    def _shares(self, power: float) -> Array:
        log_mass = self.log_density + np.log(self._widths).sum(axis=1)
        shares = np.exp(power * (log_mass - log_mass.max())) + 1e-300
        return np.asarray(shares / shares.sum())

    @cached_property
    def _widths(self) -> Array:
        return np.array([np.ptp(_corners(self.edges, cell), axis=0) for cell in self.cells])

    @cached_property
    def _rows(self) -> dict[Cell, int]:
        return {cell: row for row, cell in enumerate(self.cells)}

    @cached_property
    def _proposal(self) -> Array:
        return self._shares(_TEMPERING)

    @cached_property
    def _log_proposal(self) -> Array:
        return np.asarray(np.log(self._proposal) - np.log(self._widths).sum(axis=1))


@dataclass(frozen=True)
class Jumping:
    """An engine whose chains jump between its transitions. It needs a dense metric, and a program
    whose parameters are unbounded."""

    engine: Engine
    density: Density
    tables: Sequence[Table]

    def sample(self, program: Program, data: Data, request: Request) -> Chains:
        """Draw from the posterior, or raise `FitError`."""
        rng, metric, parts = np.random.default_rng(request.seed), request.inv_metric, list[Chains]()
        for table in self.tables:
            metric = table.narrowed(metric)
        points = [self.density.unconstrain(init) for init in request.inits]
        step = replace(request, inv_metric=metric)
        for done in range(0, request.draws, _TRANSITIONS):
            step = replace(
                step,
                inits=[self.density.parameters(self._jumped(point, rng)) for point in points],
                draws=min(_TRANSITIONS, request.draws - done),
                seed=int(rng.integers(2**31)),
            )
            parts.append(last := self.engine.sample(program, data, step))
            points = list(last.draws.values[:, -1, : self.density.size])
            step = replace(step, warmup=0, step_size=last.step_size)
        return Chains(
            Columns(last.draws.names, np.hstack([part.draws.values for part in parts])),
            np.hstack([part.divergent for part in parts]),
            np.hstack([part.gradients for part in parts]),
            last.step_size,
            request.inv_metric,
        )

    def _jumped(self, point: Array, rng: np.random.Generator) -> Array:
        value = self.density(point)[0]
        for table in self.tables:
            point, value = table.jump(self.density, point, value, rng)
        return point


def enough_depth(step_size: float) -> int:
    """The tree depth at which a trajectory crosses the narrow directions. Left to itself, NUTS would
    go on along the wide ones, which the jumps cover at far less cost."""
    return max(int(np.ceil(np.log2(_ORBIT / step_size + 1))), LEAST_DEPTH)


def _of(matrix: Array, places: list[int]) -> Array:
    return matrix[np.ix_(places, places)]


def _edges(centres: Array, widths: Array) -> Array:
    """Edges along one axis, which are about `widths` apart at `centres` and spread out from them."""
    edges = [centres.min() - _REACH]
    while edges[-1] < centres.max() + _REACH:
        edges.append(edges[-1] + (widths + _GROWTH * np.abs(edges[-1] - centres)).min())
    return np.array(edges)


def _corners(edges: list[Array], cell: Cell) -> Array:
    return np.array([row[i : i + 2] for row, i in zip(edges, cell, strict=True)]).T


def _cell(edges: list[Array], values: Array) -> Cell:
    return tuple(int(np.searchsorted(row, x)) - 1 for row, x in zip(edges, values, strict=True))


def _improved(density: Density, point: Array, newton: Array) -> tuple[Array, float, Array]:
    """A point near the maximum, with its log density and gradient. `newton` is an inverse Hessian."""
    (value, gradient), length = density(point), 1.0
    for _ in range(_NEWTON_STEPS):
        step = newton @ gradient
        if not (rate := gradient @ step) > 2 * _ARRIVED:
            break
        new, slope = density(point + length * step)
        bend = (rate - slope @ step) / length
        if new > value:
            point, value, gradient = point + length * step, new, slope
        length = min(float(rate / bend), 1.0) if np.isfinite(new) and bend > 0 else length / 4
    return point, value, gradient
