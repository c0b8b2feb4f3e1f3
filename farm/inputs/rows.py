"""The rows of a table that `where` and `stock` pick."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

from farm.errors import InputError, listing, suggest
from farm.inputs import cells, names
from farm.inputs.source import paste, toml
from farm.inputs.table import Table
from farm.inputs.years import Dated

STOCK_WORDS = frozenset(
    {"stock", "stockid", "stockname", "stockcode", "fishstock", "stockkeylabel"}
)
_SPECIES_WORDS = frozenset(
    {"species", "speciesname", "speciescode", "spp", "taxon", "commonname", "scientificname"}
    | {"especie", "espece"}
)


def rows_where(table: Table, rows: list[int], where: Mapping[str, list[str]]) -> list[int]:
    """The rows that hold one of the wanted values in each of these columns."""
    for name, wanted in where.items():
        column = table.column(name)
        text = table.text(column)
        known = dict.fromkeys(text[row] for row in rows)
        spelt = {
            cell: cells.spelling(cell) if cell[:1].isalpha() else cell for cell in (*known, *wanted)
        }
        for value in wanted:
            if spelt[value] not in {spelt[cell] for cell in known}:
                raise InputError(
                    f"{table.path}: no chosen row has '{value}' in column "
                    f"'{table.header[column]}'. {suggest(value, known)}"
                )
        kept = {spelt[value] for value in wanted}
        rows = [row for row in rows if spelt[text[row]] in kept]
    return rows


class StockRows:
    """A table's rows by stock. `usual` holds the stock's column, if its layout has one."""

    def __init__(self, table: Table, rows: list[Dated], usual: Sequence[int]) -> None:
        self.table, self.rows = table, rows
        stated = table.source.stock
        self.column: int | None = (
            table.column(stated) if stated else next(iter(usual), table.find(STOCK_WORDS))
        )
        self._groups: dict[int, dict[str, list[Dated]]] = {}

    @property
    def names(self) -> list[str]:
        """The stocks that the table names. A table without a stock column names none."""
        return [] if self.column is None else list(filter(None, self._by(self.column)))

    def column_for(self, stock: str | None, chosen: Sequence[str] = ()) -> int | None:
        """The column that holds `stock`, or else the one that tells stocks or species apart."""
        if self.table.source.stock:
            return self.column
        if stock is not None:
            if self.column is not None and names.match(stock, self._by(self.column)):
                return self.column
            for label in self._labels:
                if names.match(stock, self._by(label)):
                    return label
        column = self.table.find(_SPECIES_WORDS) if self.column is None else self.column
        if column is None:
            return None
        found = self._by(column)
        as_names = column in map(self.table.column, self.table.source.names or [])
        if as_names or any(names.match(name, found) for name in chosen):
            return column if stock is not None and column == self.column else None
        return column if column == self.column or (found.keys() - {"", min(found)}) else None

    def of(self, stock: str | None, chosen: Sequence[str]) -> list[Dated]:
        """The rows of one stock. `chosen` are the series that the grid names."""
        rows = self._picked(stock, chosen)
        self._check_mixture(rows, chosen)
        return rows

    def _picked(self, stock: str | None, chosen: Sequence[str]) -> list[Dated]:
        table, column = self.table, self.column_for(stock, chosen)
        if column is None and stock and (species := table.find(_SPECIES_WORDS)) is not None:
            table.warn(
                f"holds {listing(self._by(species))} under '{table.header[species]}', and is used "
                f"for the stock '{stock}'. Check that it is the right table."
            )
        if column is None or (len(groups := self._by(column)) == 1 and stock is None):
            return self.rows
        if "" in groups:
            place = table.place(groups[""][0].row, column)
            raise InputError(f"{place} is blank. Fill in the stock's name on every row.")
        if stock is None:
            raise InputError(
                f"{table.path} holds {len(groups)} stocks under '{table.header[column]}': "
                f"{listing(groups)}. Of several stocks, pick one.{paste('stock', *list(groups)[:3])}"
            )
        if (name := names.match(stock, groups)) is None:
            raise InputError(f"{table.path} has no stock '{stock}'. {suggest(stock, groups)}")
        years = {one.year for one in groups[name]}
        for other, rows in groups.items():  # a slip in the last rows would cut the series short
            alike = other != name and other.casefold() == name.casefold()
            if alike and years.isdisjoint(one.year for one in rows):
                raise InputError(
                    f"{table.place(rows[0].row, column)}: '{other}' is spelt '{name}' in other "
                    "rows. Use one spelling."
                )
        return groups[name]

    def _check_mixture(self, rows: list[Dated], chosen: Sequence[str]) -> None:
        """A table may name both the species and its stock, and `stock` picks by only one."""
        table, source = self.table, self.table.source
        stated = [table.column(name) for name in (*(source.names or []), *(source.where or {}))]
        for column in map(table.find, (STOCK_WORDS, _SPECIES_WORDS)):
            if column is None or column in stated:
                continue
            held = sorted(set(table.text(column, [one.row for one in rows])) - {""})
            if len(held) > 1 and not any(names.match(name, held) for name in chosen):
                name = table.header[column]
                table.warn(
                    f"rows with different '{name}' were taken as one stock: {listing(held)}. Pick "
                    f"one, or confirm them all, with where = {toml({name: held})}."
                )

    @cached_property
    def _labels(self) -> list[int]:
        columns = range(len(self.table.header))
        return [c for c in columns if cells.are_labels(self.table.text(c))]

    def _by(self, column: int) -> dict[str, list[Dated]]:
        if column not in self._groups:
            groups = defaultdict(list)
            for one in self.rows:
                groups[self.table.rows[one.row][1][column]].append(one)
            self._groups[column] = dict(groups)
        return self._groups[column]
