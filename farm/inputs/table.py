"""The one reader of tables: it finds the separator, the header and the decimal mark."""

import math
import re
from collections.abc import Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from farm.errors import InputError, listing, suggest
from farm.inputs import cells, decimals, files, synthesis, workbook
from farm.inputs.files import Rows
from farm.inputs.header import (
    HeaderFinder,
    any_header,
    is_comment,
    is_footer,
    named_header,
    year_column,
    year_header,
)
from farm.inputs.source import SERIES_KEYS, Source

__all__ = ["Source", "Table", "named_header", "read_table"]

_SEPARATORS = "\t;|, "
_WORKBOOK = ""  # in place of a separator
_HEAD_LINES = 200
_BLOCKS = "From a model's input file, copy the block that you need into a table of its own."


@dataclass(frozen=True)
class Table:
    """Named columns of text. `notes` collects the choices made in reading it."""

    path: Path
    source: Source
    separator: str
    header: list[str]
    rows: Rows
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""
        name = f"'{self.header[column]}'" if self.header[column] else column + 1
        return f"{self.path}, row {self.rows[row][0]}, column {name}"

    def note(self, text: str) -> None:
        """Record a choice that the user should be able to check."""
        if (line := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(line)

    def warn(self, text: str) -> None:
        """Record a choice that can turn the status."""
        if (line := f"{self.path.name}: {text}") not in self.warnings:
            self.warnings.append(line)

    def text(self, column: int, rows: Sequence[int] | None = None) -> list[str]:
        """A column's cells, in every row or in these."""
        if rows is None:
            return [row[column] for _, row in self.rows]
        return [self.rows[row][1][column] for row in rows]

    def find(self, words: Set[str]) -> int | None:
        """The first column whose header is one of `words`, in any spelling."""
        return next((i for i, name in enumerate(self.header) if cells.word(name) in words), None)

    def column(self, name: str) -> int:
        """The one column with this name: as it is written, or else in any spelling."""
        for form in (str, cells.spelling, cells.word):
            wanted = name if form is str else cells.spelling(name)
            found = [i for i, other in enumerate(self.header) if wanted and form(other) == wanted]
            if len(found) > 1:
                raise InputError(
                    f"{self.path}: columns {listing(i + 1 for i in found)} could each be "
                    f"'{name}'. Rename all but one."
                )
            if found:
                return found[0]
        names = filter(None, self.header)
        raise InputError(f"{self.path} has no column '{name}'. {suggest(name, names)}")

    def number(self, row: int, column: int) -> float:
        """A cell as a number, which is NaN if it is marked as missing."""
        cell, decimal = self.rows[row][1][column], self._decimal_mark(column)
        value = cells.parse_number(cell, decimal)
        if value is None:
            hint = "Write the number alone, or NA if it is missing."
            if cell.startswith("="):
                hint = "Open the file in a spreadsheet and save it, which calculates its formulas."
            elif cells.is_number(cell):
                hint = f"The decimal mark of this column is '{decimal}': use it in every row."
            raise InputError(f"{self.place(row, column)}: '{cell[:60]}' is not a number. {hint}")
        return math.nan if value in self.source.missing else value

    def numbers(self, column: int, rows: Sequence[int] | None = None) -> NDArray[np.float64]:
        """A column as numbers, with NaN where a value is marked as missing."""
        rows = range(len(self.rows)) if rows is None else rows
        return np.array([self.number(row, column) for row in rows], dtype=float)

    @cached_property
    def _marks(self) -> dict[int, str]:
        return {}

    @cached_property
    def _proven(self) -> set[str]:
        if self.separator == _WORKBOOK:  # its true numbers say nothing of those typed as text
            return set()
        return decimals.proven(cell for _, row in self.rows for cell in row)

    def _decimal_mark(self, column: int) -> str:
        if column not in self._marks:
            self._marks[column] = self._given_mark(column) or self._found_mark(column)
        return self._marks[column]

    def _given_mark(self, column: int) -> str | None:
        if self.separator == _WORKBOOK and decimals.proven(self.text(column)) == {"."}:
            return None
        return self.source.decimal

    def _found_mark(self, column: int) -> str:
        text = self.text(column)
        choice = decimals.choose(text, self.separator, self._proven)
        if choice.example is None:
            return choice.mark
        advice = self.source.how_to_set("decimal", '"."') + ' (or ",")'
        if not choice.safe:
            raise InputError(
                f"{self.place(text.index(choice.example), column)}: '{choice.example}' could have "
                "a decimal mark or a thousands separator. Save the file without thousands "
                f"separators, or name its decimal mark {advice}."
            )
        value = cells.parse_number(choice.example, choice.mark)
        if not any("numbers such as" in note for note in self.notes):
            self.note(
                f"numbers such as {choice.example} were read as {value:g}. If that is wrong, name "
                f"the decimal mark {advice}."
            )
        return choice.mark


def read_table(
    source: Source,
    folder: Path,
    find_header: HeaderFinder = year_header,
    key: str = "year",
    *,
    honours: Set[str] = frozenset(),
    block: str | None = None,
) -> Table:
    """Read a CSV, TSV, space-separated or .xlsx file. `key` names the column that it must have.

    The caller `honours` some of the `SERIES_KEYS`, and the others are refused. `block` is the part
    to take from a file of Stock Synthesis: "catch" or "index".
    """
    path = source.path(folder)
    if unused := source.stated(SERIES_KEYS - honours):
        raise InputError(f"{path}: `{unused[0]}` does not apply to this table. Leave it out.")
    finders = [find_header, *([any_header] if find_header is year_header else [])]
    if source.year is not None:
        finders.insert(0, named_header({cells.word(source.year)}))
    content = files.read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old Excel file, or has a password. Save it as .xlsx or CSV."
        )
    whole = Table(path, source, _WORKBOOK, [], [])
    if content.startswith(b"PK\x03\x04"):
        whole = _split_workbook(whole, content, finders)
    else:
        whole = _split_text(whole, content, finders, block)
    if not whole.rows:
        raise InputError(f"{path} is empty. Save the table again.")
    at = next((at for find in finders if (at := find(whole.rows[:_HEAD_LINES])) is not None), None)
    if at is None:
        raise InputError(
            f"{path}: found no table with a header. It needs a row that names a '{key}' column "
            f"and at least one other, with the data in the rows below. {_BLOCKS}"
        )
    return _rectangle(_trimmed(whole, at), whole.rows[at][0])


def _split_workbook(table: Table, content: bytes, finders: list[HeaderFinder]) -> Table:
    """The named sheet, or the only one that holds a table."""
    sheets = workbook.read_sheets(content, table.path, table.source.sheet)
    used = [name for name, rows in sheets.items() if rows]
    found = ([n for n in used if find(sheets[n][:_HEAD_LINES]) is not None] for find in finders)
    fitting = next(filter(None, found), list[str]())
    if len(fitting) > 1:
        advice = table.source.how_to_set("sheet", f'"{fitting[0]}"')
        raise InputError(
            f"{table.path} has tables on several sheets ({listing(fitting)}). Name one {advice}."
        )
    if fitting and len(used) > 1:
        table.note(f"read the sheet '{fitting[0]}', the only one with such a table.")
    return replace(table, rows=sheets[(fitting or used)[0]] if used else [])


def _split_text(
    table: Table, content: bytes, finders: list[HeaderFinder], block: str | None
) -> Table:
    """The rows under the separator that shows a header soonest."""
    path, source = table.path, table.source
    if source.sheet is not None:
        raise InputError(f"{path} is text, and has no sheets. Leave out the sheet's name.")
    text, guessed = files.decode(content, path, source.encoding)
    files.check_size(text, path)
    if guessed:
        advice = source.how_to_set("encoding", '"cp1251"')
        table.note(
            "is not UTF-8, so names were read as Western European text. If they look wrong, name "
            f"the code page {advice}."
        )
    if block and (cut := synthesis.block(text, block)):
        rows, left = cut
        if left:
            table.note(f"left out {listing(left)}, whose data are no {block} of the usual kind.")
        return replace(table, separator=" ", rows=rows)
    head = "\n".join(text.split("\n", _HEAD_LINES)[:_HEAD_LINES])
    shown = (s for find in finders for s in _SEPARATORS if _shows_header(head, s, path, find))
    separator = next(shown, None)
    separator = separator or max(_SEPARATORS[:-1], key=head.count)  # so that a fault is named
    return replace(table, separator=separator, rows=files.split_text(text, separator, path))


def _shows_header(head: str, separator: str, path: Path, find_header: HeaderFinder) -> bool:
    with suppress(InputError):
        rows = files.split_text(head, separator, path)
        if (at := find_header(rows)) is not None:  # a title may split where the data do not
            below = [len(row) > 1 for _, row in rows[at + 1 :] if not is_comment(row)]
            first, *others = rows[at][1]  # one name that holds another separator is several
            return 2 * sum(below) >= len(below) and bool(others or not re.search("[\t;|]", first))
    return False


def _trimmed(whole: Table, at: int) -> Table:
    """The header and the rows of data, less titles, comments and footers."""
    header = [" ".join(name.split()) for name in whole.rows[at][1]]
    spaced = whole.separator == " "
    if spaced and header[0] == "#":
        del header[0]
    header[0] = header[0].removeprefix("# ")
    skipped, rows = whole.rows[:at], Rows()
    for row in whole.rows[at + 1 :]:
        if spaced and re.match(r"#(?![A-Z/0]+[!?]?$)", "".join(row[1][len(header) :][:1])):
            del row[1][len(header) :]  # a comment at the end of the line, which #N/A is not
        (skipped if is_comment(row[1]) else rows).append(row)
    while rows and is_footer(rows[-1][1], header, spaced):
        skipped.append(rows.pop())
    if skipped:
        shown = (f"{n} ('{' '.join(filter(None, row))[:40]}')" for n, row in sorted(skipped))
        whole.note(f"skipped as title, comment or footer: row {listing(shown, 5)}.")
    if not rows:
        raise InputError(f"{whole.path} has a header but no rows of data.")
    return replace(whole, header=header, rows=rows)


def _rectangle(table: Table, header_row: int) -> Table:
    """Give every row the header's width, refusing rows whose cells cannot be placed."""
    header, rows = table.header, table.rows
    if _has_row_names(table):
        header.insert(0, "")
    named = max(i for i, name in enumerate(header) if name) + 1
    if table.separator == _WORKBOOK:  # where a cell cannot slip out of its column
        header += [""] * (max(len(row) for _, row in rows) - len(header))
    width = named
    for number, row in rows:
        spills = len(row) > len(header) and any(row[named:])
        if spills or (table.separator == " " and len(row) < len(header)):
            hint = (
                f"Write NA for each missing value, and put names with spaces in quotes. {_BLOCKS}"
            )
            if table.separator != " ":
                hint = "Name every column, and look for a separator inside a number or a name."
            raise InputError(
                f"{table.path}, row {number} has {len(row)} cells, but the header has "
                f"{len(header)} (row {header_row}). {hint}"
            )
        if any(row[width:]):
            width = max(i for i, cell in enumerate(row) if cell) + 1
    if width * len(rows) > files.MAX_CELLS:
        raise files.too_large(table.path, rows[-1][0])
    del header[width:]
    for _, row in rows:
        row[:] = row[:width] + [""] * (width - len(row))
    return table


def _has_row_names(table: Table) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table leaves it."""
    header, rows = table.header, [row for _, row in table.rows]
    if table.separator == _WORKBOOK or any(len(row) != len(header) + 1 for row in rows):
        return False
    first = [row[0] for row in rows]
    if not all(first) or len(set(first)) < len(first):
        return False
    if (year := year_column(header)) is None:
        return any(row[-1] for row in rows)
    years = [[cells.parse_year(cell) for cell in row[year : year + 2]] for row in rows]
    # Were the years in their own place too, a stray cell at the end would be the likelier cause.
    return all(shifted and own in (None, shifted) for own, shifted in years) or (
        year > 0 and all(shifted for _, shifted in years) and not all(own for own, _ in years)
    )
