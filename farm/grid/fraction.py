"""A balanced fraction of the cross of a grid's axes, and the effects that it confounds.

Cells come in one order that does not depend on how many are asked for, so a larger fraction holds
every smaller one. SciPy's Sobol sequence has that property, but balances only axes of 2, 4 or 8
levels and can give two axes the same column. So it is followed only as far as balance and
the least aberration leave a choice.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from farm.errors import InputError, listing
from farm.grid.axes import Axis
from farm.schema import Settings

MAX_CELLS = 2_000_000
MAX_WORK = 1_000_000_000
"""The most that a fraction's runs times the whole grid's may be. Each choice looks at every cell."""

_ORDER_WEIGHT = 1 / 8  # of an interaction's imbalance, beside that of one with an axis fewer
_SOBOL_POINTS = 4096
_LOOK_AHEAD, _MOST_TRIED = 3, 8
_MOST_CONTRASTS = 8  # a longer axis is described by so many bins of its levels
_WHOLLY, _PARTLY = 0.999, 0.3  # correlations
_MOST_SHIFT = 0.05
_MOST_NAMED = 12

Places = NDArray[np.intp]
"""The level of each axis, by cell and axis."""


class Fraction(Settings):
    """The [fraction] table of a grid."""

    runs: Annotated[int, Field(ge=1)]


def choose(axes: Sequence[Axis], runs: int, seed: int) -> Places:
    """The cells of a fraction. The order in which the grid lists axes and levels has no part in it."""
    whole = math.prod(len(axis.levels) for axis in axes)
    longest = max(axes, key=lambda axis: len(axis.levels), default=None)
    if longest is None or runs > whole:
        raise InputError(f"[fraction] runs: is {runs:,}, but [axes] make only {whole:,}.")
    if runs < len(longest.levels):
        raise InputError(
            f"[fraction] runs: {runs} would leave out a level of '{longest.name}'. Give "
            f"{len(longest.levels)} or more."
        )
    if whole > MAX_CELLS or runs * whole > MAX_WORK:
        most = f"{MAX_WORK // whole:,} runs at most" if whole <= MAX_CELLS else "no fraction"
        raise InputError(
            f"[fraction] the axes make {whole:,} runs, of which {most} can be chosen. Use fewer "
            "levels, or move continuous settings to [sampled]."
        )
    varied = [at for at, axis in enumerate(axes) if len(axis.levels) > 1]
    varied.sort(key=lambda at: axes[at].name)
    places = np.zeros((runs, len(axes)), np.intp)
    if varied:
        order = _Order([len(axes[at].levels) for at in varied], seed)
        ranks = np.array([order.take() for _ in range(runs)])
        for at, rank in zip(varied, ranks.T, strict=True):
            places[:, at] = np.argsort([repr(level.label) for level in axes[at].levels])[rank]
    return places[np.lexsort(places.T[::-1])]


class _Order:
    """`cost` is what each cell would add to the aberration, and is infinite once it is taken."""

    def __init__(self, sizes: list[int], seed: int) -> None:
        from scipy.stats import qmc

        self.sizes, self.cost = sizes, np.zeros(sizes)
        self.counts = [np.zeros(size, int) for size in sizes]
        self.taken: list[tuple[int, ...]] = []
        self.prime = next(p for p in range(2, sizes[0] + 1) if sizes[0] % p == 0)
        self.regular = all(pow(self.prime, size.bit_length(), size) == 0 for size in sizes)
        points = (qmc.Sobol(len(sizes), seed=seed).random(_SOBOL_POINTS) * sizes).astype(int)
        self.rank = np.full(sizes, _SOBOL_POINTS)
        np.minimum.at(self.rank, tuple(points.T), np.arange(_SOBOL_POINTS))

    def take(self) -> tuple[int, ...]:
        """The next cell. Where none keeps the balance, the one that upsets it least."""
        cell = self._generated() or self._balanced(_LOOK_AHEAD) or self._balanced(0)
        if cell is None:
            excess = reduce(np.add.outer, [x - x.min() for x in self.counts])
            excess = np.where(np.isinf(self.cost), np.inf, excess)
            cost = np.where(excess == excess.min(), self.cost, np.inf)
            cell = tuple(map(int, np.unravel_index(cost.argmin(), self.sizes)))
        alike = [
            1 + _ORDER_WEIGHT * (size * (np.arange(size) == level) - 1)
            for size, level in zip(self.sizes, cell, strict=True)
        ]
        self.cost += reduce(np.multiply.outer, alike)
        self.cost[cell] = np.inf
        self._count(cell, 1)
        self.taken.append(cell)
        return cell

    def _generated(self) -> tuple[int, ...] | None:
        """Where all sizes are powers of one prime, only the generators of a regular fraction are
        chosen. Each other cell is an earlier one plus the latest generator, digit by digit."""
        n, p, block = len(self.taken), self.prime, 1
        while block * p <= n:
            block *= p
        if not self.regular or n <= block:
            return None
        earlier, latest, first = np.array([self.taken[at] for at in (n - block, block, 0)])
        units = p ** np.arange(round(math.log(max(self.sizes), p)))[:, None]
        digits = (earlier // units + latest // units - first // units) % p
        return tuple((digits * units).sum(axis=0).tolist())

    def _count(self, cell: tuple[int, ...], change: int) -> None:
        for counts, level in zip(self.counts, cell, strict=True):
            counts[level] += change

    def _balanced(self, ahead: int) -> tuple[int, ...] | None:
        """The best free cell of least-used levels, after which so many more such can be taken."""
        least = [np.flatnonzero(counts == counts.min()) for counts in self.counts]
        cost, rank = self.cost[np.ix_(*least)], self.rank[np.ix_(*least)]
        for _ in range(_MOST_TRIED):
            if np.isinf(lowest := cost.min()):
                break
            ties = np.where(cost <= lowest + 1e-11 * abs(lowest), rank, _SOBOL_POINTS + 1)
            at = np.unravel_index(ties.argmin(), cost.shape)
            cell = tuple(int(levels[i]) for levels, i in zip(least, at, strict=True))
            if not ahead or cost.size > _SOBOL_POINTS or self._leads_on(cell, ahead):
                return cell
            cost[at] = np.inf
        return None

    def _leads_on(self, cell: tuple[int, ...], ahead: int) -> bool:
        was, self.cost[cell] = self.cost[cell], np.inf
        self._count(cell, 1)
        even = all(counts.min() == counts.max() for counts in self.counts)
        found = even or self._balanced(ahead - 1) is not None
        self._count(cell, -1)
        self.cost[cell] = was
        return found


def correlations(axes: Sequence[Axis], places: Places) -> dict[tuple[str, str], float]:
    """The largest canonical correlation of each two effects, where it is not 0.

    An effect is an axis, or the interaction of two, which is named as in "shape x r".
    """
    from scipy.linalg import orth

    contrasts = {}
    for axis, level in zip(axes, places.T, strict=True):
        if (size := len(axis.levels)) > 1:
            bins = np.eye(n := min(size, _MOST_CONTRASTS))[np.arange(size) * n // size]
            contrasts[axis.name] = (bins - bins.mean(axis=0))[level]
    effects = contrasts | {
        f"{a} x {b}": (x[:, :, None] * y[:, None, :]).reshape(len(x), -1)
        for (a, x), (b, y) in combinations(contrasts.items(), 2)
    }
    bases = {name: orth(x, 1e-9) for name, x in effects.items()}
    own = {(one, f"{a} x {b}") for a, b in combinations(contrasts, 2) for one in (a, b)}
    pairs = combinations(bases.items(), 2)
    products = ((a, b, x.T @ y) for (a, x), (b, y) in pairs if (a, b) not in own)
    return {(a, b): float(np.linalg.norm(x, 2)) for a, b, x in products if np.abs(x).max() > 1e-9}


def account(axes: Sequence[Axis], places: Places) -> Iterator[str]:
    """What the plan says of a fraction: its size, its balance, and what it confounds."""
    sizes, names = [len(axis.levels) for axis in axes], {axis.name for axis in axes}
    uneven = [axis.name for axis, at in zip(axes, places.T, strict=True) if np.ptp(np.bincount(at))]
    balance = "Every level of an axis has equally many."
    if uneven:
        balance = f"The levels of {listing(uneven)} do not have equally many."
        if len(places) % (step := math.lcm(*sizes)):
            balance += f" That needs a multiple of {step:,}."
    yield f"[fraction] {len(places):,} of the axes' {math.prod(sizes):,} runs. {balance}"
    found = correlations(axes, places)
    for mains, kind in (
        (2, "axes with each other"),
        (1, "axes with interactions of two"),
        (0, "interactions of two axes with each other"),
    ):
        pairs = {pair: r for pair, r in found.items() if len(names.intersection(pair)) == mains}
        named = [
            f"{a} with {b}" + (f" (partly, {r:.2f})" if r < _WHOLLY else "")
            for (a, b), r in sorted(pairs.items(), key=lambda item: -round(item[1], 6))
            if r >= _PARTLY
        ]
        slight = f"none has a correlation over {max(pairs.values()):.2f}" if pairs else "none"
        yield f"[fraction] Confounded {kind}: {listing(named, _MOST_NAMED) or slight}."


def check_groups(axes: Sequence[Axis], places: Places, by: Sequence[str]) -> Iterator[str]:
    """Refuse a fraction that loses an ensemble, and warn where it moves a level's weight."""
    weights = [np.array([level.weight for level in axis.levels]) for axis in axes]
    joint = np.prod([x[at] for x, at in zip(weights, places.T, strict=True)], axis=0)
    apart = [at for at, axis in enumerate(axes) if axis.name in by]
    groups, group = np.unique(places[:, apart], axis=0, return_inverse=True)
    if len(groups) < math.prod(len(axes[at].levels) for at in apart):
        raise InputError(
            f"[fraction] runs: {len(places):,} leave some ensembles of [ensemble] by with no run. "
            "Give more."
        )
    totals = np.bincount(group, joint)
    for at, axis in enumerate(axes):
        if at in apart or not totals.all():
            continue
        shares = np.zeros((len(groups), len(axis.levels)))
        np.add.at(shares, (group, places[:, at]), joint / totals[group])
        shifts = np.abs(shares - (whole := weights[at] / weights[at].sum()))
        worst, level = np.unravel_index(shifts.argmax(), shifts.shape)
        if shifts.max() > _MOST_SHIFT:
            yield (
                f"The fraction gives {axis.name} = {axis.levels[level].label} "
                f"{shares[worst, level]:.0%} of an ensemble's weight, where the whole grid gives it "
                f"{whole[level]:.0%}. Raise `runs` in [fraction]."
            )
