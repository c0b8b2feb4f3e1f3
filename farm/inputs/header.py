"""Where a table lies among a file's rows: its header, and the titles and footers around it."""

import re
from collections.abc import Callable, Set
from itertools import pairwise

from farm.inputs import cells
from farm.inputs.files import Rows
from farm.inputs.names import TOTALS

HeaderFinder = Callable[[Rows], int | None]

_TIMES = cells.YEAR_WORDS | {"time", "date"}
_REMARK = re.compile(r"(sources?|notes?) ?:|\*+ ?[^\d *]", re.IGNORECASE)


def year_header(rows: Rows) -> int | None:
    """The header of a table with a column of years, or with years along its top."""
    table = [row for _, row in rows]
    for i, row in enumerate(table[:-1]):
        if years_along(row) and any(map(cells.is_number, table[i + 1])):
            return i
        if _names_years(table, i):
            return i
        if i and all(_has_year(below[:3]) for below in table[i : i + 3]):
            names = table[i - 1]  # the data have begun, under a header that lacks the word
            if filled(row) >= 2 and _could_head(names, row):
                return i - 1
            if filled(row) >= 2 and i > 1 and _could_head(table[i - 2], row):
                return i - 2
    return None


def any_header(rows: Rows) -> int | None:
    """The first row of names over rows that are as wide and hold numbers."""
    for i, (_, row) in enumerate(rows[:-1]):
        below = [other for _, other in rows[i + 1 : i + 4] if not is_comment(other)]
        worded = len(set(row) - {""}) >= 2 and not any(map(cells.is_number, row[:2]))
        fits = all(filled(other) - 1 <= filled(row) for other in below)
        fits = fits and len(row) - (row[0] == "#") <= max(map(len, below), default=0)
        timed = not _TIMES.isdisjoint(map(cells.word, row))  # so a row of units may follow
        numbers = any(cells.is_number(c) for _, cs in rows[i + 1 : i + 2 + timed] for c in cs)
        if worded and fits and numbers:
            return i
    return None


def named_header(words: Set[str]) -> HeaderFinder:
    """A finder of the first row that holds one of `words` and is as wide as the rows below."""

    def find(rows: Rows) -> int | None:
        for i, (_, row) in enumerate(rows[:-1]):
            widest = max(filled(below) for _, below in rows[i + 1 : i + 6])
            names = len(set(row) - {""})
            if names >= max(2, 0.7 * widest) and words & set(map(cells.word, row)):
                return i
        return None

    return find


def years_along(header: list[str]) -> dict[int, int]:
    """Each column's year, if a header is a few names and then years in order. R writes X1990."""
    parsed = (cells.parse_year(name.removeprefix("X").strip("[]")) for name in header)
    years = {i: year for i, year in enumerate(parsed) if year is not None}
    found = list(years.values())
    close = sum(abs(a - b) == 1 for a, b in pairwise(found))
    return years if len(found) >= 3 and close >= len(found) / 2 else {}


def year_column(header: list[str]) -> int | None:
    """The first column that is named as the year."""
    return next((i for i, name in enumerate(header) if cells.word(name) in cells.YEAR_WORDS), None)


def is_comment(row: list[str]) -> bool:
    """Whether a row is a comment, or a rule drawn across the table."""
    if row[0] == "#" or row[0].startswith(("# ", "```")):
        return True
    return "---" in "".join(row) and not "".join(row).strip("-=:+")


def is_footer(row: list[str], header: list[str], spaced: bool) -> bool:
    """Whether a table's last row is a total or a remark. One that might be data is not."""
    year = year_column(header)
    if years_along(header):
        return not any(map(cells.is_number, row)) and filled(row) < 3
    if row[0] == "-9999":  # the end of a block of Stock Synthesis
        return True
    if _has_year(row[:1] if year is None else row[year : year + 1]) and not _REMARK.match(row[0]):
        return False
    first = next(filter(None, row))
    if cells.word(first) in TOTALS or _REMARK.match(first):
        return True
    short = spaced or filled(row) < max(filled(header), 3) if year is not None else filled(row) == 1
    return short and not any(cells.is_number(c) or re.match(r"\W?\d{4}", c) for c in row)


def filled(row: list[str]) -> int:
    """The number of cells that hold anything."""
    return sum(map(bool, row))


def _has_year(row: list[str]) -> bool:
    return any(cells.parse_year(cell) is not None for cell in row)


def _could_head(names: list[str], first: list[str]) -> bool:
    distinct = len(set(names) - {""})
    worded = not any(map(cells.is_number, names[:2])) and not _has_year(names)
    return worded and len(names) >= len(first) - 1 and distinct >= max(min(filled(first) - 1, 2), 1)


def _names_years(table: list[list[str]], i: int) -> bool:
    """Whether row `i` names a column of years, which start under it or under a row of units."""
    row = table[i]
    for j, name in enumerate(row):
        if filled(row) < 2 or cells.word(name) not in cells.YEAR_WORDS:
            continue
        below = [_has_year(other[j : j + 2]) for other in table[i + 1 : i + 5]]  # R shifts by one
        if below[0] and (len(below) < 3 or any(below[1:3])) and not _outranked(table, i):
            return True
        if len(below) > 1 and below[1] and not _outranked(table, i):
            return True
    return False


def _outranked(table: list[list[str]], i: int) -> bool:
    """Whether a row close below names the year too, and is the better header."""
    for row in table[i + 1 : i + 4]:
        if filled(row) >= 2 and year_column(row) is not None and not _has_year(row):
            repeats = len(set(row) - {""}) < filled(row)  # as in a row of units: yr, t, t
            return not repeats
    return False
