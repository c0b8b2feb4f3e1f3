"""The figures that only this family has, as data."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from farm.engines.base import Array
from farm.inputs.lengths import SEXES
from farm.models.abilities import FigureData
from farm.models.age_structured import selectivity
from farm.models.age_structured.compositions import Compositions
from farm.models.age_structured.dynamics import Regime
from farm.models.age_structured.settings import SERIES
from farm.models.age_structured.structure import Structure
from farm.models.base import Values

_DRAWS = 200
_LENGTH, _SHARE, _MEAN = "Length (mm)", "Share of the sample", "Mean length (mm)"
_WORDS = ("commercial catch", "start-of-season survey", "end-of-season survey")


class _Rows:
    """A table of columns, built a series at a time."""

    def __init__(self, x: str, y: str) -> None:
        self.x, self.y = x, y
        self.columns: dict[str, list[Any]] = defaultdict(list)

    def add(self, x: Any, y: Array, **labels: str) -> None:
        """Add points, or with an axis of draws first, their median and 95% band."""
        found: Mapping[str, Any] = {self.y: y}
        if y.ndim == 2:
            band = np.quantile(y, [0.025, 0.5, 0.975], axis=0)
            found = dict(zip(("low", self.y, "high"), band, strict=True))
        for name, column in {self.x: x, **found, **labels}.items():
            self.columns[name] += np.broadcast_to(column, len(x)).tolist()


def _figure(name: str, title: str, lines: _Rows, points: _Rows | None = None) -> FigureData:
    return FigureData(
        name, title, lines.x, lines.y, dict(lines.columns), dict(points.columns) if points else None
    )


def figures(compositions: Compositions, values: Values) -> list[FigureData]:
    """The fits to lengths, selectivity and the yield curve, from a few of the draws."""
    few = {name: x[:: max(len(x) // _DRAWS, 1)] for name, x in values.items()}
    structure = compositions.structure
    fits = _length_fits(compositions, few)
    return [*fits, _selectivity(structure, few), _maturity(structure), _yield(structure, few)]


def _length_fits(compositions: Compositions, values: Values) -> list[FigureData]:
    if not compositions.samples:
        return []
    predicted, edges = compositions.predicted(values), compositions.edges
    middles = edges + (edges[1] - edges[0]) / 2
    observed = np.array([sample.shares for sample in compositions.samples])
    kinds = np.array([sample.kind for sample in compositions.samples])
    years = np.array([compositions.stock.years[sample.year] for sample in compositions.samples])
    pooled = _Rows(_LENGTH, _SHARE), _Rows(_LENGTH, _SHARE)
    means = _Rows("Year", _MEAN), _Rows("Year", _MEAN)
    by_year = []
    for kind in np.unique(kinds):
        own, yearly = (
            np.flatnonzero(kinds == kind),
            (_Rows(_LENGTH, _SHARE), _Rows(_LENGTH, _SHARE)),
        )
        for side, shares in enumerate((predicted, observed)):
            for sex, name in enumerate(SEXES):
                labels = {"series": name, "panel": _WORDS[kind]}
                pooled[side].add(middles, shares[own, sex].mean(axis=0), **labels)
                if len(seen := own[observed[own, sex].any(axis=1)]):
                    mean = shares[seen, sex] @ middles / shares[seen, sex].sum(axis=-1)
                    means[side].add(years[seen], mean.T, **labels)
                for i in own:
                    yearly[side].add(middles, shares[i, sex], series=name, panel=str(years[i]))
        title = f"Lengths in the {_WORDS[kind]}, by year"
        by_year.append(_figure(f"lengths_{SERIES[kind]}", title, *yearly))
    return [
        _figure("lengths", "Observed and fitted lengths, averaged over the years", *pooled),
        _figure("mean_length", "Observed and fitted mean length", *means),
        *by_year,
    ]


def _selectivity(structure: Structure, values: Values) -> FigureData:
    gears = {
        f"fishery from {year}": selectivity.curves(structure, values, selectivity.FISHERY, period)
        for period, year in enumerate(structure.period_starts)
    }
    if structure.settings.survey_selectivity:
        gears["survey"] = selectivity.curves(structure, values, selectivity.SURVEY)
    lines = _Rows(_LENGTH, "Selectivity")
    for gear, curves in gears.items():
        for sex, curve in zip(SEXES, curves, strict=True):
            lines.add(structure.midpoints, curve, series=sex, panel=gear)
    return _figure("selectivity", "Selectivity, before the minimum size applies", lines)


def _maturity(structure: Structure) -> FigureData:
    """Maturity by age is shown at the length that each age reaches."""
    maturity, lines = structure.settings.maturity, _Rows(_LENGTH, "Share of females mature")
    mature = maturity.at(structure.ages, structure.midpoints)
    lengths = structure.settings.growth.female.mean_length(structure.ages)
    lines.add(structure.midpoints if maturity.age50 is None else lengths, mature.ravel())
    return _figure("maturity", "Maturity at length", lines)


def _yield(structure: Structure, values: Values) -> FigureData:
    regime, lines = Regime(structure, values), _Rows("Fishing proportion", "Equilibrium yield")
    rates = np.linspace(0, float(np.median(regime.cap)), 46)
    yields = np.array([regime.equilibrium(np.minimum(rate, regime.cap))[0] for rate in rates])
    lines.add(rates, np.maximum(yields.T, 0))
    return _figure(
        "equilibrium_yield", "Equilibrium yield under the last year's selectivity", lines
    )
