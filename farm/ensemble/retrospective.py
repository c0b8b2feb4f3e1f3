"""What a run's refits say of it: Mohn's rho, hindcast skill, and each index's influence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from farm.ensemble.member import Diagnostics, Series
from farm.ensemble.quantiles import Array, unpack
from farm.inputs.stock import Stock


@dataclass(frozen=True)
class Trajectory:
    """A fit's medians by year: B, F and their ratios, and the log of each index that it fitted."""

    medians: Mapping[str, Array]
    log_fit: Mapping[str, Array]

    @classmethod
    def from_series(cls, series: Series, stock: Stock) -> Self:
        """From the detail of a run's record."""
        medians = {name: unpack(text).astype(float) for name, text in series["medians"].items()}
        if not (packed := series.get("index", {}).get("log_fit")):
            return cls(medians, {})
        fit = unpack(packed).reshape(3, *stock.index.shape)[1].astype(float)
        return cls(medians, dict(zip(stock.index_names, fit.T, strict=True)))


Peels = Sequence[tuple[int, Trajectory]]
"""Each peel, with the position of the last year that it observes."""


def mohns_rho(full: Trajectory, peels: Peels) -> dict[str, float]:
    """The mean over peels of peel / full - 1 in the peel's last year. Years with no catch have no F."""
    rho = {}
    for name, whole in full.medians.items():
        if any(name not in peel.medians for _, peel in peels):
            continue
        if errors := [peel.medians[name][t] / whole[t] - 1 for t, peel in peels if whole[t] > 0]:
            rho[name] = float(np.mean(errors))
    return rho


def hindcast_errors(stock: Stock, peels: Peels) -> dict[str, list[tuple[float, float]]]:
    """For each index, the log error of each peel's next year, and of repeating the last value."""
    errors: dict[str, list[tuple[float, float]]] = {}
    for name, column in zip(stock.index_names, np.log(stock.index).T, strict=True):
        for t, peel in peels:
            earlier = column[: t + 1][np.isfinite(column[: t + 1])]
            if np.isfinite(observed := column[t + 1]) and name in peel.log_fit:
                pair = abs(observed - peel.log_fit[name][t + 1]), abs(observed - earlier[-1])
                errors.setdefault(name, []).append(pair)
    return errors


def mase(errors: Sequence[tuple[float, float]]) -> float | None:
    """The mean absolute error of the model over that of the naive forecast."""
    naive = sum(pair[1] for pair in errors)
    return float(sum(pair[0] for pair in errors) / naive) if naive > 0 else None


def retrospective(stock: Stock, full: Trajectory, peels: Peels) -> Diagnostics:
    """The diagnostics that peels give."""
    errors = hindcast_errors(stock, peels)
    return {
        "mohns_rho": mohns_rho(full, peels),
        "mase": mase([pair for pairs in errors.values() for pair in pairs]),
        "mase_by_index": {
            name: x for name, pairs in errors.items() if (x := mase(pairs)) is not None
        },
    }


def influence(full: Trajectory, without: Trajectory) -> dict[str, float]:
    """The relative change in the last year's status when an index is left out."""
    return {
        name: float(without.medians[name][-1] / full.medians[name][-1] - 1)
        for name in ("B_Bmsy", "F_Fmsy")
        if full.medians[name][-1] > 0
    }
