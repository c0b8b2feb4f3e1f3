"""An ensemble's runs by the levels of each axis, with sampled settings put in bins."""

from dataclasses import dataclass

from farm.ensemble.pooling import Ensemble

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
    cells, retained = ensemble.cells, ensemble.cell_weights()
    total, found = sum(cell.weight for cell in cells) or 1, {}
    for axis, (at, labels) in ensemble.levels(MOST_LEVELS).items():
        planned, weights = dict.fromkeys(labels, 0.0), {i: dict[int, float]() for i in labels}
        for cell, i, weight in zip(cells, at.tolist(), retained.tolist(), strict=True):
            planned[i] += cell.weight / total
            if weight:
                weights[i][cell.run] = weights[i].get(cell.run, 0) + weight
        found[axis] = [Level(str(label), planned[i], weights[i]) for i, label in labels.items()]
    return found
