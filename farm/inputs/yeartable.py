"""A table in wide or long form, or with years along its top, seen as named series by year."""

import re
from collections import defaultdict
from collections.abc import Sequence

from farm.errors import InputError
from farm.inputs import cells, header, layouts, names, years
from farm.inputs.columns import Columns, data_columns
from farm.inputs.names import Role
from farm.inputs.rows import StockRows, rows_where
from farm.inputs.series import Named, Series
from farm.inputs.source import paste
from farm.inputs.table import Table
from farm.inputs.years import Dated

_UNIT_WORDS = frozenset({"unit", "units", "unitname", "measure"})


class YearTable:
    """The series of a table, for each stock in it. `role` is the setting that names the table."""

    def __init__(self, table: Table, role: Role) -> None:
        self.table, self.layout = table, layouts.recognise(table, role)
        if self.layout.tool:
            table.note(f"has the layout of {self.layout.tool}.")
        used = layouts.used_rows(self.layout, table)
        used = rows_where(table, used, table.source.where or {})
        self._along = {} if table.source.year else header.years_along(table.header)
        if self._along:
            self._year, rows = 0, [Dated(row, 0) for row in used]
            self._check_along(used)
        else:
            usual = layouts.columns(self.layout.year, table)
            self._year = years.year_column(table, used, usual, role)
            rows = years.row_years(table, self._year, used)
        has_units = used[:1] == [0] and rows[0].row != 0
        self._units = table.rows[0][1] if has_units else [""] * len(table.header)
        self.stock_rows = StockRows(table, rows, layouts.columns(self.layout.stock, table))
        taken = {self.stock_rows.column, *(self._along or [self._year])}
        flags = range(min(self._along, default=len(table.header)), len(table.header))
        corner = [0] if self._along and not table.header[0] and 0 not in taken else []
        self._columns = data_columns(table, rows, {*taken, *flags, *corner})
        if corner and not all(map(cells.is_whole, table.text(0))) and any(table.text(0)):
            self._columns.insert(0, 0)

    @property
    def stocks(self) -> list[str]:
        """The stocks that the table names. A table without a stock column names none."""
        return self.stock_rows.names

    def names_stock(self, stock: str, chosen: bool) -> bool:
        """Whether `stock` picks among the table's rows, or its columns if none is `chosen`."""
        by_column = not chosen and names.match(stock, self.table.header) is not None
        return by_column or self.stock_rows.column_for(stock) is not None

    @property
    def has_years_along(self) -> bool:
        """Whether each row is a series."""
        return bool(self._along)

    def series(
        self, role: Role, stock: str | None, chosen: Sequence[str] = (), values: int | None = None
    ) -> Named:
        """A stock's series by name. `chosen` are those that the grid names.

        In long form `role` picks the column of values, unless `values` gives it.
        """
        view = self.columns(role, stock, chosen)
        if self._along:
            return self._by_row(view)
        if not (naming := view.naming(chosen)):
            stated = self.table.source.values
            by_year = self._by_year(view, [], view.rows, "")
            wanted = self._columns if stated is None else [self.table.column(stated)]
            return {self.table.header[c]: self._series(view, c, by_year) for c in wanted}
        column, found = view.values(naming) if values is None else values, Named()
        for name, rows in self._groups(view.rows, naming).items():
            unused = bool(chosen) and not names.match(name, chosen)
            by_year = self._by_year(view, naming, rows, name, lenient=unused)
            found[name] = self._series(view, column, by_year, name, self.table.header[naming[0]])
        return found

    def columns(self, role: Role, stock: str | None, chosen: Sequence[str]) -> Columns:
        """The data columns of a stock's rows."""
        rows = self.stock_rows.of(stock, chosen)
        return Columns(self.table, self.layout, role, self._columns, rows)

    @property
    def _combines(self) -> bool:
        source = self.table.source
        return bool(
            source.average or (self.layout.add_up if source.add_up is None else source.add_up)
        )

    def _groups(self, rows: list[Dated], naming: list[int]) -> dict[str, list[Dated]]:
        groups: dict[str, list[Dated]] = defaultdict(list)
        spelt: dict[str, str] = {}
        for one in rows:
            name = " ".join(filter(None, (self.table.rows[one.row][1][c] for c in naming)))
            if not name and not self._along:
                raise InputError(
                    f"{self.table.place(one.row, naming[0])} is blank. Fill in the name."
                )
            groups[spelt.setdefault(name.casefold(), name or "value")].append(one)
        return groups

    def _by_year(
        self, view: Columns, naming: list[int], rows: list[Dated], name: str, lenient: bool = False
    ) -> dict[int, list[Dated]]:
        """Each year's rows. A catch may have one for each part of the year."""
        table, by_year = self.table, defaultdict[int, list[Dated]](list)
        for one in rows:
            by_year[one.year].append(one)
        for year, twins in by_year.items():
            if len(twins) == 1 or lenient:
                continue
            parts = view.role == "catch" and len({one.period for one in twins}) == len(twins)
            if parts and not self._combines:  # but dated rows may be of several species
                text = (table.text(c, [one.row for one in twins]) for c in self._columns)
                parts = not any(
                    cells.are_text(t) and len(set(t)) > 1 and t[0] not in twins[0].period
                    for t in text
                )
            if self._combines:
                self._check_no_total(twins)
            elif not parts or table.source.add_up is False:
                apart, readings = view.readings(naming, twins)
                what = f"the year {year} is repeated"
                if self._along:
                    what = f"'{name}' is repeated" if naming else "several rows have no name"
                raise InputError(
                    f"{table.place(twins[1].row, self._year)}: {what}"
                    + (f" for '{name}'" if name and not self._along else "")
                    + f" (first on row {table.rows[twins[0].row][0]})"
                    + (f", in rows that differ in {apart}. " if apart else ". ")
                    + "The models are annual: keep one row a year, or say how to take them."
                    + paste(view.role, *(table.source.with_keys(**keys) for keys in readings))
                )
            mean = view.role == "index_se" or table.source.average
            table.note(
                f"{'averaged' if mean else 'added up'} the {view.role} rows within each year."
            )
        years.check_span(table, by_year)
        return by_year

    def _check_no_total(self, twins: list[Dated]) -> None:
        for column in self._columns:
            text = self.table.text(column, [one.row for one in twins])
            totals = {cell for cell in set(text) if names.is_total_alone(cell)}
            if totals and totals != set(text):
                self.table.warn(
                    f"rows with '{min(totals)}' under '{self.table.header[column]}' were taken with "
                    "the others. If they are totals, pick the rows with `where`."
                )

    def _series(
        self,
        view: Columns,
        column: int,
        by_year: dict[int, list[Dated]],
        name: str = "",
        by: str = "",
    ) -> Series:
        heading, rows = self.table.header[column], [one.row for y in by_year.values() for one in y]
        unit = names.unit(name) or names.unit(heading) or names.stated_unit(self._units[column])
        return Series(
            self.table,
            heading,
            {year: [(one.row, column) for one in twins] for year, twins in by_year.items()},
            view.meaning(column),
            view.known(column) is not None,
            by,
            self._unit(rows) or unit,
            self.layout,
            view.role == "index_se" or bool(self.table.source.average),
            {year: {one.period for one in twins} for year, twins in by_year.items()},
        )

    def _unit(self, rows: list[int]) -> str | None:
        """The unit that a column of units gives these rows."""
        if (column := self.table.find(_UNIT_WORDS)) is None:
            return None
        last = dict(zip(self.table.text(column, rows), rows, strict=True))
        units = {unit: row for cell, row in last.items() if (unit := names.stated_unit(cell))}
        if len(units) > 1:
            raise InputError(
                f"{self.table.place(max(units.values()), column)}: the unit changes within a "
                "series. Convert its values to one unit, or pick the rows with `where`."
            )
        return next(iter(units), None)

    def _check_along(self, rows: list[int]) -> None:
        table, found = self.table, list(self._along.values())
        if table.source.values is not None:
            raise InputError(f"{table.path} has years along its top, so leave out `values`.")
        if len(set(found)) < len(found):
            twice = next(year for year in found if found.count(year) > 1)
            raise InputError(f"{table.path}: the year {twice} is repeated in the header. Keep one.")
        years.check_span(table, found)
        for column in range(min(self._along), len(table.header)):
            name, text = table.header[column], table.text(column, rows)
            numeric = column not in self._along and any(map(cells.is_number, text))
            if numeric and (not name or re.search(r"\d", name)):
                raise InputError(
                    f"{table.path}, column {column + 1}: '{name}' is not a year. Write it as 2019."
                )

    def _by_row(self, view: Columns) -> Named:
        """The series of a table with years along its top, which has one a row."""
        table, found = self.table, Named()
        usual = layouts.columns(self.layout.names, table)
        usual = [c for c in usual if len(set(view.text(c))) > 1] or usual[:1]
        naming = [table.column(name) for name in table.source.names or []] or usual or self._columns
        for name, rows in self._groups(view.rows, naming).items():
            self._by_year(view, naming, rows, name)
            found[name] = Series(
                table,
                name,
                {year: [(one.row, c) for one in rows] for c, year in self._along.items()},
                view.role if usual else names.meaning(name),
                bool(usual),
                table.header[naming[0]] if naming else "",
                self._unit([one.row for one in rows]) or names.unit(name),
                self.layout,
                view.role == "index_se" or bool(table.source.average),
            )
        return found
