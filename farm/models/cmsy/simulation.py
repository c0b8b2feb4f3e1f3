"""CMSY+'s filter: simulate many stocks under the catch, and keep those that pass the windows."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farm.engines.base import Array
from farm.models.biology import MOST_HARVEST
from farm.models.cmsy.windows import Window
from farm.priors import Prior

PROCESS_SD = 0.1
CATCH_SD = math.sqrt(math.log1p(0.3**2))
CORRELATION = -0.607
COLLAPSE = 0.01

_STARTS = 11
_PAIRS_AT_ONCE = 4000


def production(P: NDArray[Any], r: NDArray[Any]) -> NDArray[Any]:
    """Schaefer production as a share of K, tapering below a quarter of K."""
    return np.asarray(np.minimum(1, 4 * P) * r * P * (1 - P))


@dataclass
class Filter:
    """The trajectories that have passed so far, and how many each test has seen and rejected."""

    smooth: Array
    r: Prior
    K: Prior
    first: Window
    windows: dict[int, tuple[str, Window]]
    pairs: list[Array] = field(default_factory=list)
    paths: list[NDArray[np.float32]] = field(default_factory=list)
    tested: Counter[str] = field(default_factory=Counter)
    rejected: Counter[str] = field(default_factory=Counter)

    @property
    def survivors(self) -> int:
        """The number of viable trajectories."""
        return sum(map(len, self.paths))

    def draw(self, pairs: int, replicates: int, rng: np.random.Generator) -> None:
        """Try more r-K pairs, each from 11 starts. A start keeps one trajectory at most."""
        for _ in range(pairs // _PAIRS_AT_ONCE):
            a, b = rng.standard_normal((2, _PAIRS_AT_ONCE))
            b = CORRELATION * a + math.sqrt(1 - CORRELATION**2) * b
            pair = np.stack(
                [self.r.a * np.exp(self.r.b * a), self.K.a * np.exp(self.K.b * b)], axis=1
            )
            pair = np.repeat(pair, _STARTS, axis=0)
            start = np.tile(np.linspace(*self.first, _STARTS), _PAIRS_AT_ONCE)
            start *= np.exp(rng.normal(0, PROCESS_SD / 10, len(start)))
            paths, passed = (
                np.empty((len(self.smooth), len(start)), np.float32),
                np.zeros(len(start), bool),
            )
            for _ in range(replicates):
                passed[self._run(np.flatnonzero(~passed), pair, start, paths, rng)] = True
            self.pairs.append(pair[passed])
            self.paths.append(paths[:, passed].T)

    def _run(
        self,
        alive: NDArray[np.intp],
        pair: Array,
        start: Array,
        paths: NDArray[np.float32],
        rng: np.random.Generator,
    ) -> NDArray[np.intp]:
        """One replicate of the `alive` starts, written into `paths`. Gives those that pass."""
        P, r, per_K = (x[alive].astype(np.float32) for x in (start, pair[:, 0], 1 / pair[:, 1]))
        self.tested["collapse"] += len(alive)
        for year, catch in enumerate(self.smooth.tolist()):
            paths[year, alive] = P
            keep = np.ones(len(P), dtype=bool)
            if year in self.windows:
                name, (low, high) = self.windows[year]
                keep = (low <= P) & (high >= P)
                self.tested[name] += len(keep)
                self.rejected[name] += int((~keep).sum())
            growth, error = rng.standard_normal((2, len(P)), dtype=np.float32)
            P = (
                P
                + production(P, r) * np.exp(PROCESS_SD * growth)
                - catch * per_K * np.exp(CATCH_SD * error)
            )
            self.rejected["collapse"] += int((keep & (P < COLLAPSE)).sum())
            if not (keep := keep & (P >= COLLAPSE)).all():  # the last catch must leave a stock too
                alive, P, r, per_K = alive[keep], P[keep], r[keep], per_K[keep]
        return alive

    def strictest(self) -> str:
        """The test that rejects the largest share of the trajectories that reach it, in words."""
        name = max(+self.tested, key=lambda test: self.rejected[test] / self.tested[test])
        share = f"{self.rejected[name] / self.tested[name]:.1%}"
        if name == "collapse":
            return f"{share} of trajectories collapse under the catch: raise r, K or initial_window"
        window = next(window for key, window in self.windows.values() if key == name)
        return f"{name} {list(window)} rejects {share} of the trajectories that reach it: widen it"


@dataclass(frozen=True)
class Schaefer:
    """The stock ahead of the data. As in the filter, error multiplies the production."""

    P: Array
    K: Array
    r: Array

    @property
    def biomass(self) -> Array:
        """The B of B/Bmsy and B/K. All of it is fished, and would be seen by an index."""
        return self.P * self.K

    exploitable = indexed = biomass

    @property
    def most_harvest(self) -> Array:
        """The catch comes out of the biomass and the year's production together."""
        return np.asarray(MOST_HARVEST * np.maximum(1 + production(self.P, self.r) / self.P, 0))

    def step(self, harvest: Array, noise: Array | None) -> Self:
        """A year later."""
        growth = production(self.P, self.r) * (1 if noise is None else np.exp(PROCESS_SD * noise))
        return replace(self, P=np.maximum(self.P * (1 - harvest) + growth, 1e-12))
