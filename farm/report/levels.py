"""An ensemble's runs by the levels of each axis, with sampled settings put in bins."""

from dataclasses import dataclass

import numpy as np

from farm.analysis import variance
from farm.analysis.ensemble import Ensemble
from farm.grid.design import SAMPLE_AXIS

MOST_LEVELS = 16


@dataclass(frozen=True)
class Level:
    """A level, its share of the design, and the part of each run's weight that it carries."""

    name: str
    planned: float
    weights: dict[int, float]

    @property
    def retained(self) -> float:
        """Its share of the ensemble."""
        return sum(self.weights.values())


def levels_by_axis(ensemble: Ensemble) -> dict[str, list[Level]]:
    """The levels of every pooled axis. A long axis of numbers is put in bins too."""
    design, cells = ensemble.design, ensemble.cells
    retained, total = ensemble.cell_weights(), sum(cell.weight for cell in cells) or 1
    found = {}
    for place, (axis, labels) in enumerate(design.axes.items()):
        if axis in ensemble.group:
            continue
        at = np.array([cell.levels[place] for cell in cells])
        for name, values in (design.sampled if axis == SAMPLE_AXIS else {axis: labels}).items():
            bins, names = at, {i: str(values[i]) for i in set(at.tolist())}
            numbers = not any(isinstance(value, str) for value in values)
            if axis == SAMPLE_AXIS or (numbers and len(names) > MOST_LEVELS):
                bins = variance.binned(x := np.array(values, dtype=float)[at])
                names = {i: variance.span(x[bins == i]) for i in set(bins.tolist())}
            planned, weights = dict.fromkeys(names, 0.0), {i: dict[int, float]() for i in names}
            for cell, i, weight in zip(cells, bins.tolist(), retained.tolist(), strict=True):
                planned[i] += cell.weight / total
                if weight:
                    weights[i][cell.run] = weights[i].get(cell.run, 0) + weight
            found[name] = [Level(names[i], planned[i], weights[i]) for i in sorted(names)]
    return found
