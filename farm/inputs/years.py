"""The year of each row, from whole or fractional years, quarters, dates or a simulation's count."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from farm.errors import InputError, listing
from farm.inputs import cells, dates
from farm.inputs.source import paste
from farm.inputs.table import Table

_MAX_YEARS = 500
_TIME_WORDS = frozenset({"time", "date", "t", "step", "timestep", "period", "timec", "timei"})
_PERIOD_WORDS = frozenset({"season", "seas", "quarter", "qtr", "month", "semester", "week"})
_COUNT = re.compile(r"(\d{1,3})(?:[.,]\d+)?", re.ASCII)
_FRACTION = re.compile(rf"(\d(?:,(?=...\.)|\.(?=...,)|[{cells.GAPS}])?\d{{3}})[.,]\d+", re.ASCII)
_QUARTERS = [
    re.compile(pattern, re.ASCII | re.IGNORECASE)
    for pattern in (
        r"(\d{4})(?:[-/_ .]?[QSH][1-4]|[-/M](?:0?[1-9]|1[0-2]))",
        rf"(?:Q[1-4]|0?[1-9]|1[0-2]|{dates.MONTH_NAME})[-/_ ](\d{{4}})",
    )
]


class Dated(NamedTuple):
    """A row of a table with its year, and what it says of its time within that year."""

    row: int
    year: int
    period: str = ""


def year_of(cell: str) -> int | None:
    """The calendar year in which a time lies."""
    if (year := cells.parse_year(cell)) is not None:
        return year
    for pattern in (_FRACTION, *_QUARTERS):
        if found := pattern.fullmatch(cells.plain_time(cell)):
            return cells.parse_year(found.groups()[-1])
    return date[0] if (date := dates.parse_date(cell)) else None


def _counted(cell: str) -> int | None:
    return int(found[1]) if (found := _COUNT.fullmatch(cell)) else None


def _years(text: Sequence[str], counted: bool = False) -> list[int | None]:
    known = {cell: (_counted if counted else year_of)(cell) for cell in set(text)}
    return [known[cell] for cell in text]


def _run(text: Sequence[str], counted: bool = False) -> int:
    """How far a column's years run on, plus 1, or 0 if it has few. Catches near 2000 do not."""
    years = [year for year in _years(text, counted) if year is not None]
    found = set(years)
    return sum(year + 1 in found for year in found) + 1 if len(years) > len(text) / 2 else 0


def year_column(table: Table, rows: Sequence[int], usual: Sequence[int], key: str) -> int:
    """The column that the grid names, or one of a layout's `usual` ones, or that holds years."""
    if table.source.year is not None:
        return table.column(table.source.year)
    header, every = table.header, range(len(table.header))
    words = [cells.word(name) for name in header]
    named = list(usual) or [c for c in every if words[c] in cells.YEAR_WORDS]
    runs = {c: _run(table.text(c, rows)) for c in named}
    if not usual and any(runs.values()):
        column = max(named, key=runs.__getitem__)
        if sum(map(bool, runs.values())) > 1:
            table.note(f"the years were taken from column {column + 1} ('{header[column]}').")
        return column
    if not any(runs.values()):
        runs = {c: _run(table.text(c, rows)) for c in every}
    timed = [c for c in every if words[c] in (cells.YEAR_WORDS | _TIME_WORDS) - _PERIOD_WORDS]
    best = max(runs.values())
    if best <= 2 + len(rows) / 8:  # a few values near 2000 may be catches
        runs = {c: run for c, run in runs.items() if c in timed and run} or ({} if timed else runs)
        best = max(runs.values(), default=0)
    if not best:
        counted = [c for c in timed if c in named or _run(table.text(c, rows), True) > 1]
        if not counted:
            likely = (header[c] for c in every if _run(table.text(c, rows), True) > len(rows) / 2)
            raise InputError(
                f"{table.path} has no column of years among {listing(filter(None, header), 20)}. "
                "Add one, or name the one that counts them with `year`."
                + paste(key, *(table.source.with_keys(year=name) for name in likely if name))
            )
        return max(counted, key=lambda c: c in named)
    candidates = [c for c, run in runs.items() if run >= 0.8 * best or (c in usual and run)]
    if len({tuple(_years(table.text(c, rows))) for c in candidates}) > 1:
        own = [
            {"values": header[c + 1]} if c in usual and header[c + 1 :] else {} for c in candidates
        ]
        lines = (
            table.source.with_keys(year=header[c], **k)
            for c, k in zip(candidates, own, strict=True)
        )
        raise InputError(
            f"{table.path}: each of {listing(header[c] for c in candidates)} could give the years, "
            f"and they differ.{paste(key, *lines)}"
        )
    if not usual:
        table.note(
            f"the years were taken from column {candidates[0] + 1} ('{header[candidates[0]]}')."
        )
    return candidates[0]


def row_years(table: Table, column: int, rows: Sequence[int] | None = None) -> list[Dated]:
    """Each data row with its year. A row of units under the header is skipped."""
    rows = range(len(table.rows)) if rows is None else rows
    text, found = table.text(column, rows), list[Dated]()
    if counted := not _run(text) and bool(_run(text, True)):
        table.note(f"'{table.header[column]}' holds no calendar years, so its own count is used.")
    periods = [
        c for c, name in enumerate(table.header) if c != column and _is_period(table, c, rows)
    ]
    for row, cell, year in zip(rows, text, _years(text, counted), strict=True):
        number, whole = table.rows[row]
        if year is not None:
            exact = cell.isdigit() if counted else cells.parse_year(cell) is not None
            found.append(Dated(row, year, " ".join([cell, *(whole[c] for c in periods)])))
            if len(found) == 1 and exact and not cells.is_number(cell):
                table.note(f"seasons are named by their first year: {cell} is {year}.")
            elif not exact and not any("times such as" in note for note in table.notes):
                table.note(f"times such as {cell} are taken as their year, {year}.")
        elif row == 0 and not any(map(cells.is_number, whole)):
            table.note(f"row {number} ('{' '.join(whole).strip()[:40]}') was skipped as units.")
        else:
            problem = f"'{cell[:60]}' is not a year" if cell else "the year is blank"
            raise InputError(
                f"{table.place(row, column)}: {problem}. Write it as 2019, 2019.25, 2019/20 or "
                "2019-03-28, or delete the row."
            )
    if not found:
        raise InputError(f"{table.path} has a header but no rows of data.")
    return found


def _is_period(table: Table, column: int, rows: Sequence[int]) -> bool:
    """Whether a column numbers the parts of a year. A 0 or an 'all' may be their total."""
    if cells.word(table.header[column]) not in _PERIOD_WORDS:
        return False
    part = rf"Q?0?([1-9]|[1-4]\d|5[0-3])|{dates.MONTH_NAME}"
    return all(re.fullmatch(part, cell, re.IGNORECASE) for cell in set(table.text(column, rows)))


def is_time(text: Sequence[str], years: Sequence[int]) -> bool:
    """Whether a column gives the rows' time again, as a fishing year does beside a calendar year."""
    pairs = zip(_years(text), years, strict=True)
    return all(other is not None and abs(other - year) <= 1 for other, year in pairs)


def check_span(table: Table, years: Collection[int]) -> None:
    """Refuse years that lie too far apart, as a slip in one would make them."""
    if years and max(years) - min(years) >= _MAX_YEARS:
        raise InputError(
            f"{table.path} runs from {min(years)} to {max(years)}, but the limit is "
            f"{_MAX_YEARS} years. Check the first and the last year."
        )
