"""A table in wide or long form, seen as named series by year."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from farm.errors import InputError, listing, suggest
from farm.inputs import cells
from farm.inputs.table import Table

MAX_YEARS = 500

Role = Literal["catch", "index", "index_se"]

STOCK_WORDS = frozenset({"stock", "stockid", "stockname", "stockcode"})
_NAME_WORDS = frozenset({"fleet", "gear", "index", "series", "survey", "name", "variable", "flag"})
_ROLE_WORDS: dict[Role, frozenset[str]] = {
    "catch": frozenset({"catch", "catches", "ct", "landings", "totalcatch", "yield"}),
    "index": frozenset({"cpue", "lpue", "bt", "index", "abundance", "biomass"}),
    "index_se": frozenset({"se", "logse", "selog", "sd", "logsd", "cv", "stderr"}),
}
_NEVER_DATA = frozenset(
    {"effort", "unit", "units", "note", "notes", "comment", "comments", "source"}
)
_ROW_NUMBER_WORDS = frozenset({"", "x", "1", "unnamed0", "row", "id", "no", "n", "index"})
_FOOTER_WORDS = frozenset({"total", "totals", "sum", "grandtotal", "mean", "average"})


@dataclass(frozen=True)
class Series:
    """One fleet or index. Its cells are parsed only if a run uses it."""

    table: Table
    column: int
    rows: dict[int, int]

    @cached_property
    def values(self) -> dict[int, float]:
        """The values that are not missing, by year."""
        numbers = self.table.numbers(self.column, list(self.rows.values())).tolist()
        return {year: x for year, x in sorted(zip(self.rows, numbers, strict=True)) if x == x}

    def place(self, year: int) -> str:
        """Where this year's value is, or should be."""
        if year in self.rows:
            return f"{self.table.place(self.rows[year], self.column)} ({year})"
        return f"{self.table.path}, year {year}"


class YearTable:
    """The series of a table, for each stock in it."""

    def __init__(self, table: Table) -> None:
        self.table = table = _years_down(table)
        self._year = _year_column(table)
        self._stock = table.find(STOCK_WORDS)
        self._rows: dict[str | None, list[tuple[int, int]]] = defaultdict(list)
        for row, year in row_years(table, self._year):
            stock = None if self._stock is None else table.rows[row][1][self._stock]
            self._rows[stock].append((row, year))
        self._columns = self._data_columns()

    @property
    def stocks(self) -> list[str]:
        """The stocks that the table names. A table without a stock column names none."""
        return [stock for stock in self._rows if stock is not None]

    def series(self, role: Role, stock: str | None, *, chosen: bool = False) -> dict[str, Series]:
        """A stock's series by name. Unless the user has `chosen`, other roles' columns are left."""
        table, rows = self.table, self._stock_rows(stock)
        columns, label = list(self._columns), self._label_column(rows)
        if label is not None:
            columns.remove(label)
        if label is not None or not chosen:
            columns = self._columns_for(role, columns)
        if label is None:
            by_year = self._by_year(rows, "")
            return {table.header[column]: Series(table, column, by_year) for column in columns}
        if len(columns) != 1:
            raise InputError(
                f"{table.path} is in long form, with names in '{table.header[label]}', but it is "
                f"not clear which of {listing(table.header[c] for c in columns)} holds the {role}. "
                f"Keep one, or name it '{min(_ROLE_WORDS[role] & {'catch', 'cpue', 'se'})}'."
            )
        groups: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for row, year in rows:
            if not (name := table.rows[row][1][label]):
                raise InputError(f"{table.place(row, label)} is blank. Fill in the name.")
            groups[name].append((row, year))
        return {
            name: Series(table, columns[0], self._by_year(group, f" for '{name}'"))
            for name, group in groups.items()
        }

    def _stock_rows(self, stock: str | None) -> list[tuple[int, int]]:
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
        if stock not in self._rows:
            raise InputError(
                f"{self.table.path} has no stock '{stock}'. {suggest(stock, self.stocks)}"
            )
        return self._rows[stock]

    def _data_columns(self) -> list[int]:
        table, columns = self.table, list[int]()
        for column, name in enumerate(table.header):
            text = table.text(column)
            if column in (self._year, self._stock) or (not name and not any(text)):
                continue
            counts = text == [str(i) for i in range(1, len(text) + 1)] or text == [
                str(i) for i in range(len(text))
            ]
            if column == 0 and (not name or (counts and cells.word(name) in _ROW_NUMBER_WORDS)):
                continue  # row numbers, from R or pandas
            if not name:
                row = next(i for i, cell in enumerate(text) if cell)
                raise InputError(
                    f"{table.path}, row {table.rows[row][0]}: column {column + 1} holds "
                    f"'{text[row]}' but has no name. Name it in the header, or delete it."
                )
            if name in (table.header[other] for other in columns):
                raise InputError(f"{table.path} has two columns named '{name}'. Rename one.")
            columns.append(column)
        return columns

    def _label_column(self, rows: list[tuple[int, int]]) -> int | None:
        """The column of fleet or index names, when the table is in long form."""
        repeats = len({year for _, year in rows}) < len(rows)
        for column in self._columns:
            name = cells.word(self.table.header[column])
            text = {self.table.rows[row][1][column] for row, _ in rows}
            worded = not any(map(cells.is_number, text)) and any(
                cell.casefold() not in cells.MISSING for cell in text
            )
            coded = all(cell.isdecimal() for cell in text) and len(text) <= len(rows) // 2
            names = (name in _NAME_WORDS and (worded or coded)) or (worded and repeats)
            if names and len(self._columns) > 1 and name not in _NEVER_DATA:
                return column
        return None

    def _columns_for(self, role: Role, columns: list[int]) -> list[int]:
        """Leave out the columns whose names say that they are something else."""
        words = {column: cells.word(self.table.header[column]) for column in columns}
        foreign = _NEVER_DATA.union(*(w for other, w in _ROLE_WORDS.items() if other != role))
        own = [column for column in columns if words[column] in _ROLE_WORDS[role]]
        kept = [column for column in columns if words[column] not in foreign]
        if role == "index_se" and own:
            kept = own
        if not kept and len(columns) == 1 and role == "index_se":
            kept = columns  # an SE table repeats the index's name
        if not kept:
            raise InputError(
                f"{self.table.path} has no column that could be the {role}, only "
                f"{listing(self.table.header)}. Check that the grid names the right file."
            )
        return kept

    def _by_year(self, rows: list[tuple[int, int]], whose: str) -> dict[int, int]:
        by_year: dict[int, int] = {}
        for row, year in rows:
            if year in by_year:
                raise InputError(
                    f"{self.table.place(row, self._year)}: the year {year} is repeated{whose} "
                    f"(first on row {self.table.rows[by_year[year]][0]}). Keep one row a year."
                )
            by_year[year] = row
        if max(by_year) - min(by_year) >= MAX_YEARS:
            raise InputError(
                f"{self.table.path} runs from {min(by_year)} to {max(by_year)}, but the limit is "
                f"{MAX_YEARS} years. Check the first and the last year."
            )
        return by_year


def row_years(table: Table, column: int) -> list[tuple[int, int]]:
    """Each data row with its year. A row of units at the top or totals at the foot is skipped."""
    found = []
    for row, cell in enumerate(table.text(column)):
        number, whole = table.rows[row]
        if (year := cells.parse_year(cell)) is not None:
            found.append((row, year))
            if len(cell) > 6 and not cells.is_number(cell) and len(found) == 1:
                table.note(f"seasons are named by their first year: {cell} is {year}.")
        elif (row == 0 and not any(map(cells.is_number, whole))) or (
            row >= len(table.rows) - 2 and _FOOTER_WORDS & set(map(cells.word, whole[:2]))
        ):
            table.note(f"row {number} is not a year's data and was skipped.")
        else:
            raise InputError(
                f"{table.place(row, column)}: '{cell}' is not a year. Write it as 2019, or a "
                "season as 2019/20, or delete the row."
            )
    if not found:
        raise InputError(f"{table.path} has a header but no rows of data.")
    return found


def _year_column(table: Table) -> int:
    def holds_years(column: int) -> bool:
        text = table.text(column)
        return sum(cells.parse_year(cell) is not None for cell in text) > len(text) / 2

    named = [i for i, name in enumerate(table.header) if cells.word(name) in cells.YEAR_WORDS]
    if named:
        return next(filter(holds_years, named), named[0])
    column = next(filter(holds_years, range(len(table.header))), None)
    if column is None:
        raise InputError(f"{table.path} has no column of years. Name that column 'year'.")
    table.note(f"the years were taken from column {column + 1} ('{table.header[column]}').")
    return column


def _years_down(table: Table) -> Table:
    """Turn a table with years along its top, and one row a series, the usual way up."""
    header = table.header
    years = [i for i, name in enumerate(header) if cells.parse_year(name) is not None]
    if len(years) < 3 or years[0] != 1 or any(cells.parse_year(c) for c in table.text(0)):
        return table
    table.note("years run along the top, so a message's 'row' is a column of the file.")
    rows = [(i + 1, [header[i], *table.text(i)]) for i in range(1, len(header)) if header[i]]
    return replace(table, header=["year", *table.text(0)], rows=rows)
