"""The data of figures that several families have."""

import numpy as np

from farm.engines.base import Array
from farm.inputs.stock import Stock
from farm.models.abilities import FigureData


def _band(x: str, y: str, along: Array, draws: Array) -> dict[str, Array]:
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
    return {x: along, y: middle, "low": low, "high": high}


def equilibrium_yield(F_Fmsy: Array, catch: Array) -> FigureData:
    """Yield against fishing pressure. Both are by point and draw."""
    lines = _band("F/Fmsy", "Equilibrium yield", F_Fmsy[:, 0], catch)
    return FigureData(
        "equilibrium_yield", "Equilibrium yield", "F/Fmsy", "Equilibrium yield", lines
    )


def by_year(name: str, title: str, label: str, stock: Stock, draws: Array) -> FigureData:
    """A variable that is by draw and year."""
    return FigureData(
        name, title, "Year", label, _band("Year", label, np.array(stock.years), draws.T)
    )
