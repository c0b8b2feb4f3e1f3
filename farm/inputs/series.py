"""One fleet's or one index's values by year."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from farm.inputs import cells
from farm.inputs.layouts import Layout
from farm.inputs.names import Meaning
from farm.inputs.table import Table

Cell = tuple[int, int]
"""A row and a column."""


@dataclass(frozen=True)
class Series:
    """One fleet or index. Its cells are parsed only if they are needed."""

    table: Table
    heading: str
    """Its name in a wide table, and its column's name in a long one."""
    cells: dict[int, list[Cell]]
    meaning: Meaning | None = None
    """What its heading says that it is."""
    is_known: bool = False
    """Whether the grid or a layout says so, and not just its name."""
    named_by: str = ""
    """The heading over its name, if that is in a cell."""
    unit: str | None = None
    layout: Layout = field(default_factory=Layout)
    is_mean: bool = False
    """Whether the cells of one year are averaged, and not added up."""
    periods: dict[int, set[str]] = field(default_factory=dict)

    @cached_property
    def values(self) -> dict[int, float]:
        """The values that are not missing, by year."""
        found = {}
        for year, places in sorted(self.cells.items()):
            if given := [x for at in places if (x := self.table.number(*at)) == x]:
                found[year] = math.fsum(given) / (len(given) if self.is_mean else 1)
        return found

    @cached_property
    def is_text(self) -> bool:
        """Whether it holds only words."""
        places = (at for year in self.cells.values() for at in year)
        return cells.are_text(self.table.rows[row][1][column] for row, column in places)

    @property
    def column(self) -> int:
        """The column of its first cell."""
        return next(iter(self.cells.values()))[0][1]

    def blanks(self, year: int) -> list[Cell]:
        """The cells of a year that are marked as missing."""
        return [at for at in self.cells.get(year, []) if math.isnan(self.table.number(*at))]

    def count(self, year: int) -> int:
        """The number of a year's cells that hold a value."""
        return len(self.cells.get(year, [])) - len(self.blanks(year))

    def place(self, year: int) -> str:
        """Where this year's value is, or should be."""
        if year in self.cells:
            return f"{self.table.place(*(self.blanks(year) or self.cells[year])[0])} ({year})"
        nearest = min(self.cells, key=lambda other: (abs(other - year), other))
        return f"{self.table.place(*self.cells[nearest][0])} has {nearest}, but no row has {year}"


Named = dict[str, Series]
