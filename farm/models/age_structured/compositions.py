"""Length compositions: the observed ones as Stan takes them, and those that draws predict."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm.engines.base import Array
from farm.inputs.lengths import SEXES
from farm.inputs.stock import Stock
from farm.models.age_structured.dynamics import Regime
from farm.models.age_structured.settings import SERIES, lengths_table, sampled_series
from farm.models.age_structured.structure import Structure
from farm.models.base import Values, harvest
from farm.schema import SettingError


class Sample(NamedTuple):
    """One year of one series. `kind` is its place in SERIES, and `year` counts from 0."""

    kind: int
    year: int
    shares: Array


@dataclass(frozen=True)
class Compositions:
    """A run's length samples, each with its shares by sex and bin."""

    structure: Structure
    stock: Stock

    @cached_property
    def edges(self) -> Array:
        """The lower edge of each bin."""
        bins = self.structure.settings.length_bins
        return bins.edges if bins else np.empty(0)

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        """The first length class of each bin. The first bin takes all below it."""
        starts = np.searchsorted(self.structure.midpoints, self.edges)
        starts[:1] = 0
        return starts

    @cached_property
    def _given(self) -> list[Sample]:
        samples = []
        for name in sampled_series(self.stock):
            table = self.stock.extra[lengths_table(name)]
            years, at = np.unique(table["year"], return_inverse=True)
            shares = np.zeros((len(years), 2, len(self.edges)))
            shares[at, table["sex"], np.searchsorted(self.edges, table["length"])] = table["share"]
            places = (years - self.stock.first_year).tolist()
            samples += [
                Sample(SERIES.index(name), *one) for one in zip(places, shares, strict=True)
            ]
        return samples

    @cached_property
    def samples(self) -> list[Sample]:
        """By series, then year. Landings in bins under the minimum size join the first legal bin."""
        samples = []
        for sample in self._given:
            shares, first = sample.shares.copy(), self._first_bin(sample)
            shares[:, first] += shares[:, :first].sum(axis=1)
            shares[:, :first] = 0
            samples.append(sample._replace(shares=shares))
        return samples

    def check(self) -> None:
        """Refuse lengths that the model cannot produce."""
        if not self.samples:
            return
        reached = np.add.reduceat(self.structure.key.sum(axis=1), self.starts, axis=1) > 0
        for kind, year, shares in self.samples:
            for sex, place in np.argwhere((shares > 0) & ~reached):
                raise SettingError(
                    f"lengths.{SERIES[kind]}",
                    f"has {SEXES[sex]}s in the bin at {self.edges[place]:g} mm in "
                    f"{self.stock.years[year]}, but `growth` gives none of that length. Check "
                    "`growth` and its cv, or narrow `length_bins` so that the outer bins pool them.",
                )

    def stan_data(self) -> dict[str, Any]:
        """What stan/data/lengths.stan declares."""
        kinds, years = (np.array([one[i] for one in self.samples], dtype=int) for i in (0, 1))
        regimes = self.structure.regime[years]
        groups = np.flatnonzero(
            np.diff(kinds, prepend=-1) | np.diff(regimes * (kinds != 1), prepend=-1)
        )
        shape = (len(years), 2, len(self.edges))
        shares = np.array([one.shares for one in self.samples]).reshape(shape)
        cell_sample, sexes, bins = cells = np.nonzero(shares)
        places = (sexes * len(years) + cell_sample) * len(self.edges) + bins
        series = np.flatnonzero(np.diff(kinds[cell_sample], prepend=-1))
        n_regimes = len(self.structure.regime_starts)
        n_late = n_regimes - int(regimes[kinds == 2].min(initial=n_regimes))
        return {
            "n_late": n_late,
            "n_bin": len(self.edges),
            "bin_start": np.append(self.starts, len(self.structure.midpoints)) + 1,
            "n_sample": len(years),
            "sample_year": years + 1,
            "n_group": len(groups),
            "group_start": np.append(groups, len(years)) + 1,
            "group_kind": kinds[groups] + 1,
            "group_curve": np.where(kinds, n_regimes, regimes)[groups] + 1,
            "group_lost": regimes[groups] + n_late + 2,
            "n_cell": len(places),
            "cell_place": places + 1,
            "cell_sample": cell_sample + 1,
            "cell_share": shares[cells],
            "n_series": len(series),
            "series_start": np.append(series, len(places)) + 1,
            "series_weight": np.array(
                [self.structure.settings.weight_of(name) for name in sampled_series(self.stock)]
            ),
        }

    def predicted(self, values: Values) -> Array:
        """The shares that a flat list of draws expects, by sample, sex, draw and bin."""
        structure, fishing = self.structure, harvest(values).T
        regimes = [Regime(structure, values, r) for r in range(len(structure.regime_starts))]
        numbers = [regimes[0].first_numbers()]
        for year in range(len(structure.years) - 1):
            numbers.append(regimes[structure.regime[year]].aged(numbers[-1], fishing[year]))
            numbers[-1][:, 0] = values["recruitment"][:, year + 1]
        found = []
        for kind, year, _ in self.samples:
            regime = regimes[structure.regime[year]]
            curve = regime.kept if kind == 0 else regime.survey
            if kind == 2:
                curve = curve * (1 - fishing[year][:, None] * regime.killed)
            alive = numbers[year] * regime.survival ** (0.5, 0, 1)[kind]
            counts = np.add.reduceat(alive.mT @ structure.key * curve, self.starts, axis=2)
            found.append(counts / counts.sum(axis=(0, 2), keepdims=True))
        return np.array(found)

    def _first_bin(self, sample: Sample) -> int:
        if sample.kind:
            return 0
        legal = self.structure.legal[self.structure.regime[sample.year]]
        return int(np.searchsorted(self.starts, np.argmax(legal > 0), side="right")) - 1
