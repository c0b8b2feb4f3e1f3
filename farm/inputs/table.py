"""The one reader of tables: it finds the separator, the header and the decimal mark."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from farm.errors import InputError, suggest
from farm.inputs import cells, files
from farm.inputs.files import Rows
from farm.schema import Settings

_SEPARATORS = "\t;|, "
_HEAD_LINES = 200


class Source(Settings):
    """A table's file, with whatever cannot be told from its content."""

    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: list[float] = []

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, given: Any, check: Callable[[Any], "Source"]) -> "Source":
        if not isinstance(given, str | dict):
            raise ValueError(f'must be a file name in quotes, such as "catch.csv", not {given!r}.')
        return check({"file": given} if isinstance(given, str) else given)


@dataclass(frozen=True)
class Table:
    """Named columns of text. `notes` collects the choices made in reading it."""

    path: Path
    source: Source
    separator: str
    header: list[str]
    rows: Rows
    notes: list[str] = field(default_factory=list)

    def place(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""
        return f"{self.path}, row {self.rows[row][0]}, column '{self.header[column]}'"

    def note(self, text: str) -> None:
        """Record a choice that the user should be able to check."""
        if (line := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(line)

    def text(self, column: int) -> list[str]:
        """A column's cells."""
        return [row[column] for _, row in self.rows]

    def find(self, words: frozenset[str] | set[str]) -> int | None:
        """The first column whose header is one of `words`, in any spelling."""
        return next((i for i, name in enumerate(self.header) if cells.word(name) in words), None)

    def column(self, name: str) -> int:
        """The column with this name."""
        found = self.header.index(name) if name in self.header else self.find({cells.word(name)})
        if found is None:
            raise InputError(f"{self.path} has no column '{name}'. {suggest(name, self.header)}")
        return found

    def numbers(self, column: int, rows: Sequence[int] | None = None) -> NDArray[np.float64]:
        """A column as numbers, with NaN where a value is marked as missing."""
        rows = range(len(self.rows)) if rows is None else rows
        decimal = self.source.decimal or self._decimal_mark(column)
        values = np.empty(len(rows))
        for at, row in enumerate(rows):
            cell = self.rows[row][1][column]
            value = cells.parse_number(cell, decimal)
            if value is None:
                raise InputError(
                    f"{self.place(row, column)}: '{cell}' is not a number (with '{decimal}' as "
                    "the decimal mark). Write the number alone, or NA if it is missing."
                )
            values[at] = math.nan if value in self.source.missing else value
        return values

    @cached_property
    def _marks(self) -> list[set[str]]:
        return [cells.proven_marks(set(self.text(i))) for i in range(len(self.header))]

    def _decimal_mark(self, column: int) -> str:
        """The mark that the column proves, else the one the table proves, else the usual one."""
        usual = "," if self.separator == ";" else "."
        for proven in (self._marks[column], set().union(*self._marks)):
            if len(proven) == 1:
                return next(iter(proven))
        text = self.text(column)
        row = next((i for i, cell in enumerate(text) if cells.reads_two_ways(cell)), None)
        if row is None:
            return usual
        whole = [int(cell) for cell in text if cell.isdecimal()]
        if usual in text[row]:
            # 950 beside 1.234 suggests thousands, unless commas between cells rule that out.
            if self.separator == "," or max(whole, default=0) < 100:
                return usual
        elif self.separator == "," or max(whole, default=0) >= 100:
            self.note(f"numbers such as {text[row]} were read as {re.sub('[.,]', '', text[row])}.")
            return usual
        raise InputError(
            f"{self.place(row, column)}: '{text[row]}' could have a decimal mark or a thousands "
            "separator. Save the file without thousands separators, or name its decimal mark in "
            f'the grid: {{ file = "{self.source.file}", decimal = "{usual}" }}.'
        )


HeaderFinder = Callable[[Rows], int | None]


def year_header(rows: Rows) -> int | None:
    """The header of a table with a column of years, or with years along its top."""
    years = [[cells.parse_year(cell) is not None for cell in row] for _, row in rows]
    wide = [sum(map(bool, row)) >= 2 for _, row in rows]
    for gap in (1, 2):  # a row of units may stand under the header
        for i, (_, row) in enumerate(rows[:-gap]):
            for j, name in enumerate(row):
                named = cells.word(name) in cells.YEAR_WORDS
                if named and wide[i] and any(years[i + gap][j : j + 2]):
                    return i
    for i in range(len(rows) - 1):
        if sum(years[i]) >= 3 and all(years[i][years[i].index(True) : sum(map(bool, rows[i][1]))]):
            return i
        row, below = rows[i][1], rows[i + 1][1]
        names = any(row) and len(row) >= 2 and not any(map(cells.is_number, row[:2]))
        if names and any(years[i + 1][:3]) and not any(years[i]) and len(row) >= len(below) - 1:
            return i
    return None


def named_header(words: set[str]) -> HeaderFinder:
    """A finder of the first row that holds one of `words` among other names."""

    def find(rows: Rows) -> int | None:
        for i, (_, row) in enumerate(rows[:-1]):
            if sum(map(bool, row)) >= 2 and words & set(map(cells.word, row)):
                return i
        return None

    return find


def read_table(
    source: Source, folder: Path, find_header: HeaderFinder = year_header, key: str = "year"
) -> Table:
    """Read a CSV, TSV, space-separated or .xlsx file. `key` names the column that it must have."""
    path = folder / Path(source.file.replace("\\", "/")).expanduser()
    content = files.read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old Excel file, or has a password. Save it as .xlsx or CSV."
        )
    guessed = False
    if content.startswith(b"PK\x03\x04"):
        separator, rows = "\t", files.split_workbook(content, path, source.sheet)
    else:
        text, guessed = files.decode(content, path, source.encoding)
        head = "\n".join(text.split("\n", _HEAD_LINES)[:_HEAD_LINES])
        fits = (s for s in _SEPARATORS if find_header(files.split_text(head, s, path)) is not None)
        separator = next(fits, ",")
        rows = files.split_text(text, separator, path)
    at = find_header(rows[:_HEAD_LINES])
    if at is None:
        raise InputError(
            f"{path}: found no table. It needs a header row that names a '{key}' column and at "
            "least one other, with the data in the rows below."
        )
    table = _rectangle(Table(path, source, separator, list(rows[at][1]), rows[at + 1 :]))
    if guessed and not "".join(table.header).isascii():
        table.note(
            "is not UTF-8, so names were read as Western European text. If they look wrong, "
            f'name the code page: {{ file = "{source.file}", encoding = "cp1251" }}.'
        )
    return table


def _rectangle(table: Table) -> Table:
    """Give every row the header's width, refusing rows whose cells cannot be placed."""
    header, rows = table.header, table.rows
    while rows and not any(map(cells.is_number, rows[-1][1])) and not _has_year(rows[-1][1][:2]):
        if (
            len(header) > 2
            and sum(map(bool, rows[-1][1])) >= len(header)
            and table.separator != " "
        ):
            break
        table.note(f"row {rows.pop()[0]} holds no data and was skipped.")
    if rows and all(len(row) == len(header) + 1 for _, row in rows):
        first = [row[0] for _, row in rows]
        key = table.find(cells.YEAR_WORDS)
        if key is None or (all(first) and all(_has_year([row[key + 1]]) for _, row in rows)):
            header.insert(0, "")  # R's write.table leaves the row names without a header
    for number, row in rows:
        if any(row[len(header) :]) or (table.separator == " " and len(row) < len(header)):
            hint = "Write NA for each missing value, and put names with spaces in quotes."
            if table.separator != " ":
                hint = "Name every column, and look for a separator inside a number or a name."
            raise InputError(
                f"{table.path}, row {number} has {len(row)} cells, but the header has "
                f"{len(header)}. {hint}"
            )
        row[:] = row[: len(header)] + [""] * (len(header) - len(row))
    if not rows:
        raise InputError(f"{table.path} has a header but no rows of data.")
    return table


def _has_year(row: list[str]) -> bool:
    return any(cells.parse_year(cell) is not None for cell in row)
