"""A table in wide or long form, seen as named series by year."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from farm.errors import InputError, listing, suggest
from farm.inputs import cells, layout, names
from farm.inputs.names import Role
from farm.inputs.table import Table

_MAX_YEARS = 500

STOCK_WORDS = frozenset({"stock", "stockid", "stockname", "stockcode"})
_NAME_WORDS = frozenset(
    {"fleet", "fleetname", "gear", "fishery", "sector", "metier", "index", "indexname", "series"}
    | {"survey", "name", "variable", "key"}
)
_PLACE_WORDS = frozenset({"flag", "country", "area", "region", "zone", "port", "type", "source"})
_EXPORTED_ROW_NUMBERS = frozenset({"", "x", "x1", "1", "unnamed0", "row", "rowid", "rownames"})
_TYPED_ROW_NUMBERS = frozenset({"id", "no", "nr", "n", "t", "obs", "index"})

Dated = list[tuple[int, int]]
"""Rows of a table, each with its year."""


@dataclass(frozen=True)
class Series:
    """One fleet or index. Its cells are parsed only if a run uses it.

    `heading` is its name in a wide table, and its column's name in a long one.
    """

    table: Table
    heading: str
    cells: dict[int, tuple[int, int]]
    unit: str | None = None

    @cached_property
    def values(self) -> dict[int, float]:
        """The values that are not missing, by year."""
        numbers = {year: self.table.number(*at) for year, at in sorted(self.cells.items())}
        return {year: x for year, x in numbers.items() if x == x}

    @property
    def is_text(self) -> bool:
        """Whether it holds only words."""
        return _is_text(self.table.rows[row][1][column] for row, column in self.cells.values())

    def place(self, year: int) -> str:
        """Where this year's value is, or should be."""
        if year in self.cells:
            return f"{self.table.place(*self.cells[year])} ({year})"
        nearest = min(self.cells, key=lambda other: (abs(other - year), other))
        return f"{self.table.place(*self.cells[nearest])} has {nearest}, but no row has {year}"


class YearTable:
    """The series of a table, for each stock in it."""

    def __init__(self, table: Table) -> None:
        self.table, self._stock = table, table.find(STOCK_WORDS)
        self._along = layout.years_along(table.header)
        self._year = None if self._along else _year_column(table)
        every = [(row, 0) for row in range(len(table.rows))]
        dated = every if self._year is None else row_years(table, self._year)
        self._units = table.rows[0][1] if dated[0][0] else [""] * len(table.header)
        self._rows: dict[str, Dated] = defaultdict(list)
        for row, year in dated:
            self._rows["" if self._stock is None else self._cell(row, self._stock)].append(
                (row, year)
            )
        self._columns = self._named_columns([row for row, _ in dated])

    @property
    def stocks(self) -> list[str]:
        """The stocks that the table names. A table without a stock column names none."""
        return [stock for stock in self._rows if stock]

    def series(self, role: Role, stock: str | None, *, chosen: bool = False) -> dict[str, Series]:
        """A stock's series by name. In long form, `role` picks the column of values.

        Any column of text may name the series of a long table once the user has `chosen` some.
        """
        rows = self._stock_rows(stock)
        if self._along:
            return self._by_row([row for row, _ in rows])
        if (label := self._label_column(rows, chosen)) is None:
            by_year = self._by_year(rows, "")
            return {self.table.header[c]: self._series(c, by_year) for c in self._columns}
        groups: dict[str, Dated] = defaultdict(list)
        spelt: dict[str, str] = {}
        for row, year in rows:
            if not (name := self._cell(row, label)):
                raise InputError(f"{self.table.place(row, label)} is blank. Fill in the name.")
            groups[spelt.setdefault(name.casefold(), name)].append((row, year))
        column = self._value_column(role, label, rows)
        return {
            name: self._series(column, self._by_year(group, f" for '{name}'"), name)
            for name, group in groups.items()
        }

    def _cell(self, row: int, column: int) -> str:
        return self.table.rows[row][1][column]

    def _series(self, column: int, by_year: dict[int, int], name: str = "") -> Series:
        heading = self.table.header[column]
        unit = names.unit(name) or names.unit(heading) or names.unit(f"in {self._units[column]}")
        found = {year: (row, column) for year, row in by_year.items()}
        if (stated := self.table.find({"unit", "units"})) is not None:
            units = {names.unit(f"in {self._cell(row, stated)}"): row for row in by_year.values()}
            if len(units.keys() - {None}) > 1:
                raise InputError(
                    f"{self.table.place(max(units.values()), stated)}: the unit changes within a "
                    "series. Convert its values to one unit."
                )
            unit = next(filter(None, units), unit)
        return Series(self.table, heading, found, unit)

    def _stock_rows(self, stock: str | None) -> Dated:
        if self._stock is None or (stock is None and len(self._rows) == 1):
            return next(iter(self._rows.values()))
        if "" in self._rows:
            place = self.table.place(self._rows[""][0][0], self._stock)
            raise InputError(f"{place} is blank. Fill in the stock's name on every row.")
        if stock is None:
            raise InputError(
                f"{self.table.path} holds {len(self._rows)} stocks. Pick one in the grid, such as "
                f'stock = "{self.stocks[0]}".'
            )
        if (name := names.match(stock, self._rows)) is None:
            raise InputError(
                f"{self.table.path} has no stock '{stock}'. {suggest(stock, self.stocks)}"
            )
        years = {year for _, year in self._rows[name]}
        for other, rows in self._rows.items():  # a slip in the last rows would cut the series short
            alike = other != name and other.casefold() == name.casefold()
            if alike and years.isdisjoint(year for _, year in rows):
                raise InputError(
                    f"{self.table.place(rows[0][0], self._stock)}: '{other}' is spelt '{name}' in "
                    "other rows. Use one spelling."
                )
        return self._rows[name]

    def _named_columns(self, rows: list[int]) -> list[int]:
        """The columns other than years, stocks, row numbers and jottings in the margin."""
        table, columns = self.table, list[int]()
        for column, name in enumerate(table.header):
            text = [self._cell(row, column) for row in rows]
            if column in (self._year, self._stock, *self._along) or not (name or any(text)):
                continue
            if cells.word(name) in cells.YEAR_WORDS and all(map(cells.parse_year, text)):
                if len(cells.word(name)) > 2:  # AR is Argentina too
                    continue
            elif len(table.header) > 2 and _numbers_rows(table.header[: column + 1], text):
                if name:
                    table.note(f"took '{name}' for row numbers, and left it out.")
                continue
            if not name and not (self._along and column == 0):
                self._leave_unnamed(column, rows)
            elif name in (table.header[other] for other in columns):
                raise InputError(f"{table.path} has two columns named '{name}'. Rename one.")
            else:
                columns.append(column)
        return columns

    def _leave_unnamed(self, column: int, rows: list[int]) -> None:
        """Numbers without a name may be a fleet, except in the margin of CMSY's table."""
        table = self.table
        margin = not any(table.header[column:]) and self._stock is not None
        if not margin or table.find({"ct"}) is None:
            for row in rows:
                if cells.is_number(cell := self._cell(row, column)):
                    raise InputError(
                        f"{table.place(row, column)} holds '{cell}' but has no name. Name the "
                        "column in the header, or delete it."
                    )
        table.note("left out the cells in columns that have no name.")

    def _numeric(self, rows: Dated) -> list[int]:
        return [c for c in self._columns if not _is_text(self._cell(row, c) for row, _ in rows)]

    def _label_column(self, rows: Dated, chosen: bool) -> int | None:
        """The column of fleet or index names, when the table is in long form."""
        repeats = len({year for _, year in rows}) < len(rows)
        plain = [c for c in self._numeric(rows) if not names.meaning(self.table.header[c])]
        if len(self._columns) < 2 or (len(plain) > 1 and not repeats):
            return None
        found = []
        for column in self._columns:
            name = cells.word(self.table.header[column])
            text = [self._cell(row, column) for row, _ in rows]
            worded = any(not cells.is_number(c) and not cells.is_missing(c) for c in set(text))
            worded = worded and sum(map(cells.is_number, text)) <= len(text) / 2
            coded = repeats and len(set(text)) <= len(rows) / 2 and all(map(_is_whole, text))
            known = name in _NAME_WORDS or (repeats and name in _PLACE_WORDS)
            if (known and (worded or coded)) or (worded and repeats and chosen):
                pairs = len(set(zip(text, (year for _, year in rows), strict=True)))
                found.append((-pairs, name not in _NAME_WORDS, -len(set(text)), column))
        return min(found)[-1] if found else None  # the one that tells the most rows apart

    def _value_column(self, role: Role, label: int, rows: Dated) -> int:
        header = self.table.header
        columns = [column for column in self._numeric(rows) if column != label]
        meanings = {column: names.meaning(header[column]) for column in columns}
        own = [column for column in columns if meanings[column] == role]
        plain = [column for column in columns if meanings[column] is None]
        if role == "index_se":
            own = [column for column in own if not names.is_cv(header[column])] or own
        fitting = own + plain if role == "catch" else own or plain
        if len(fitting := fitting or columns) != 1:
            usual = {"catch": "catch", "index": "cpue", "index_se": "se"}[role]
            raise InputError(
                f"{self.table.path} is in long form, with names in '{header[label]}', but it is "
                f"not clear which of {listing(header[c] for c in fitting or self._columns)} holds "
                f"the {role}. Keep one, named '{usual}'."
            )
        return fitting[0]

    def _by_row(self, rows: list[int]) -> dict[str, Series]:
        """The series of a table with years along its top, which has one a row."""
        table, found = self.table, dict[str, Series]()
        years = list(self._along.values())
        if len(set(years)) < len(years):
            twice = next(year for year in years if years.count(year) > 1)
            raise InputError(f"{table.path}: the year {twice} is repeated in the header. Keep one.")
        check_span(table, years)
        for column in self._columns:
            if column > min(self._along) and re.search(r"\d", name := table.header[column]):
                raise InputError(
                    f"{table.path}, column {column + 1}: '{name}' is not a year. Write it as 2019."
                )
        labels = [column for column in self._columns if column < min(self._along)]
        for row in rows:
            name = " ".join(filter(None, (self._cell(row, c) for c in labels))) or "value"
            if name in found:
                raise InputError(
                    f"{table.path}, row {table.rows[row][0]}: '{name}' is repeated. Give each row "
                    "its own name, before the years."
                )
            places = {year: (row, column) for column, year in self._along.items()}
            found[name] = Series(table, name, places, names.unit(name))
        return found

    def _by_year(self, rows: Dated, whose: str) -> dict[int, int]:
        by_year: dict[int, int] = {}
        for row, year in rows:
            if year in by_year:
                hint = (
                    "" if whose else ", or name the column that tells them apart 'fleet' or 'stock'"
                )
                raise InputError(
                    f"{self.table.place(row, self._year or 0)}: the year {year} is repeated{whose} "
                    f"(first on row {self.table.rows[by_year[year]][0]}). Keep one row a year{hint}."
                )
            by_year[year] = row
        check_span(self.table, by_year)
        return by_year


def check_span(table: Table, years: Collection[int]) -> None:
    """Refuse years that lie too far apart, as a slip in one would make them."""
    if years and max(years) - min(years) >= _MAX_YEARS:
        raise InputError(
            f"{table.path} runs from {min(years)} to {max(years)}, but the limit is "
            f"{_MAX_YEARS} years. Check the first and the last year."
        )


def row_years(table: Table, column: int) -> Dated:
    """Each data row with its year. A row of units under the header is skipped."""
    found = []
    for row, cell in enumerate(table.text(column)):
        number, whole = table.rows[row]
        if (year := cells.parse_year(cell)) is not None:
            found.append((row, year))
            if len(found) == 1 and not cells.is_number(cell):
                table.note(f"seasons are named by their first year: {cell} is {year}.")
        elif row == 0 and not any(map(cells.is_number, whole)):
            table.note(f"row {number} ('{' '.join(whole).strip()[:40]}') was skipped as units.")
        else:
            problem = f"'{cell[:60]}' is not a year" if cell else "the year is blank"
            raise InputError(
                f"{table.place(row, column)}: {problem}. Write it as 2019, or a season as "
                "2019/20, or delete the row."
            )
    if not found:
        raise InputError(f"{table.path} has a header but no rows of data.")
    return found


def _year_column(table: Table) -> int:
    def distinct_years(column: int) -> int:
        years = [year for cell in table.text(column) if (year := cells.parse_year(cell))]
        found = set(years)
        runs_on = sum(year + 1 in found for year in found)  # catches near 2000 do not
        return runs_on + 1 if len(years) > len(table.rows) / 2 else 0

    named = [i for i, name in enumerate(table.header) if cells.word(name) in cells.YEAR_WORDS]
    column = max(named or range(len(table.header)), key=distinct_years)
    if not named and not distinct_years(column):
        raise InputError(f"{table.path} has no column of years. Name that column 'year'.")
    if sum(bool(distinct_years(other)) for other in named) > 1 or not named:
        table.note(f"the years were taken from column {column + 1} ('{table.header[column]}').")
    return column


def _is_text(column: Iterable[str]) -> bool:
    """Numbers with a unit, as in '12 t', and a spreadsheet's errors are faults instead of text."""
    text = [cell for cell in column if not cells.is_missing(cell)]
    return bool(text) and not any(re.match(r"\W*\d|[=#]", cell) for cell in text)


def _is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{1,9}([.,]0)?", cell, re.ASCII))


def _numbers_rows(header: list[str], text: list[str]) -> bool:
    """Whether the last of `header` holds row numbers. R's have gaps after a subset."""
    if not all(map(_is_whole, text)) or len(set(text)) < len(text):
        return False
    numbers = [int(re.split("[.,]", cell)[0]) for cell in text]
    counts = max(numbers) - min(numbers) == len(numbers) - 1
    *before, name = map(cells.word, header)
    if name in _EXPORTED_ROW_NUMBERS:
        return counts or (name != "1" and _EXPORTED_ROW_NUMBERS.issuperset(before))
    return counts and min(numbers) <= 1 and name in _TYPED_ROW_NUMBERS
