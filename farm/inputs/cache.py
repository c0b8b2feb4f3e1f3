"""A grid's tables, each read once, with an account of what was taken from them."""

import os
from collections.abc import Sequence
from pathlib import Path

from farm.inputs.names import Role
from farm.inputs.series import Named
from farm.inputs.source import SERIES_KEYS, Source
from farm.inputs.table import read_table
from farm.inputs.yeartable import YearTable


class TableCache:
    """Reads tables from `folder` as they are asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._tables: dict[tuple[str, bool], YearTable] = {}
        self._series: dict[tuple[object, ...], Named] = {}
        self._account: dict[str, None] = {}
        self._notes: dict[str, None] = {}
        self._warnings: dict[str, None] = {}

    @property
    def account(self) -> list[str]:
        """A line for each series that some run uses."""
        return list(self._account)

    @property
    def notes(self) -> list[str]:
        """The choices that were made for the user."""
        read = [note for table in self._tables.values() for note in table.table.notes]
        return list(dict.fromkeys([*read, *self._notes]))

    @property
    def warnings(self) -> list[str]:
        """The choices that can turn the status, which every output must repeat."""
        read = [line for table in self._tables.values() for line in table.table.warnings]
        return list(dict.fromkeys([*read, *self._warnings]))

    def tell(self, line: str) -> None:
        """Add a line to the account."""
        self._account[line] = None

    def note(self, line: str) -> None:
        """Add a note."""
        self._notes[line] = None

    def warn(self, line: str) -> None:
        """Add a warning."""
        self._warnings[line] = None

    def table(self, source: Source, role: Role = "catch") -> YearTable:
        """A file's table of catches, or of indices and their errors."""
        if (key := (source.model_dump_json(), role == "catch")) not in self._tables:
            block = "catch" if role == "catch" else "index"
            table = read_table(source, self.folder, honours=SERIES_KEYS, block=block)
            self._tables[key] = YearTable(table, role)
        return self._tables[key]

    def series(
        self,
        source: Source,
        role: Role,
        stock: str | None,
        chosen: Sequence[str] = (),
        values: int | None = None,
    ) -> Named:
        """All of a stock's series in a file. See `YearTable.series`."""
        if (key := (source.model_dump_json(), role, stock, values, *chosen)) not in self._series:
            self._series[key] = self.table(source, role).series(role, stock, chosen, values)
        return self._series[key]

    def same_table(self, one: Source, other: Source | None) -> bool:
        """Whether two settings name one table, however they spell its path."""
        if other is None or one.sheet != other.sheet:
            return False
        return os.path.abspath(one.path(self.folder)) == os.path.abspath(other.path(self.folder))
