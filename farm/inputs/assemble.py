"""A run's tables, joined by year into a stock."""

import math
from pathlib import Path

import numpy as np

from farm.errors import InputError, listing
from farm.inputs import catch, choice, indices, names
from farm.inputs.cache import TableCache
from farm.inputs.indices import Values
from farm.inputs.series import Series
from farm.inputs.settings import INDEX_KEYS, DataSettings
from farm.inputs.source import SCALES, Scale, Source
from farm.inputs.standard_errors import ErrorTable, error_source, standard_error
from farm.inputs.stock import Array, Stock
from farm.schema import SettingError

__all__ = ["INDEX_KEYS", "DataSettings", "Reader"]


class Reader(TableCache):
    """Gives the checked data that a grid's settings pick."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._served: dict[str, str] = {}

    def stock(self, settings: DataSettings) -> Stock:
        """The catch, the indices and their errors."""
        if settings.index is None and (settings.indices or settings.index_se):
            raise SettingError("index", "is required when `indices` or `index_se` is set.")
        fleets = catch.choose_fleets(self, settings)
        years, total = catch.total_catch(self, settings, fleets)
        self._check_stock(settings)
        catch.check_last_years(self, settings, years, total)
        if settings.index is None:
            return Stock(years[0], total, (), np.empty((len(years), 0)))
        found = indices.read_indices(self, settings, settings.index, fleets, years)
        observed, se = found.observed, None
        if source := error_source(self, settings, settings.index):
            se = _matrix(ErrorTable(self, settings, source, found).read(), years)
        unused = tuple(name for name in found.known if name not in observed)
        return Stock(years[0], total, tuple(observed), _matrix(observed, years), se, {}, unused)

    def observations(
        self, source: Source, column: str | None, settings: DataSettings, years: range
    ) -> Values:
        """One series of positive values that is no index of abundance, such as effort."""
        name, series = self._one(source, "index", column, settings)
        values = indices.positive_values(series, None, years, settings)
        if not values:
            raise InputError(f"{source.file}: '{name}' has no value in the years of the catch.")
        self.tell(f"series: {source.file}, {name}, {indices.extent(values)}")
        return values

    def errors(
        self, source: Source, column: str | None, settings: DataSettings, observed: Values
    ) -> Values:
        """The log-scale SE of each of those observations. It may be zero, but not blank."""
        name, series = self._one(source, "index_se", column, settings)
        self.tell(f"SE: {source.file}, {name}")
        scale: Scale = "cv" if names.is_cv(series.heading) else "se"
        return {year: standard_error(series, year, name, scale) for year in observed}

    def _one(
        self, source: Source, role: names.Role, column: str | None, settings: DataSettings
    ) -> tuple[str, Series]:
        if unused := source.stated([*SCALES, "blank"]):
            raise InputError(f"{source.file}: `{unused[0]}` does not apply here. Leave it out.")
        every = self.series(source, role, settings.stock, [column] if column else [])
        numeric = [name for name, series in every.items() if not series.is_text]
        if column is None and len(numeric) != 1:
            raise SettingError("column", f"must pick one of {listing(every)} in {source.file}.")
        return next(iter(choice.pick(every, [column or numeric[0]], "column", source.file).items()))

    def _check_stock(self, settings: DataSettings) -> None:
        """The tables must be of one stock, as far as they say."""
        roles: dict[names.Role, Source | None] = {"catch": settings.catch, "index": settings.index}
        if settings.index and settings.index_se:
            roles["index_se"] = error_source(self, settings, settings.index)
        tables = {source.file: self.table(source, role) for role, source in roles.items() if source}
        stocks = {file: table.stocks for file, table in tables.items()}
        if settings.stock is None:
            sole = {file: found[0] for file, found in stocks.items() if len(found) == 1}
            if len({name.casefold() for name in sole.values()}) > 1:
                held = listing(f"{file} holds '{name}'" for file, name in sole.items())
                raise InputError(f"the tables are of different stocks: {held}. Check the files.")
            return
        chosen = {
            file: bool(settings.fleets if file == settings.catch.file else settings.indices)
            for file in tables
        }
        plain = [
            f for f, table in tables.items() if not table.names_stock(settings.stock, chosen[f])
        ]
        if len(plain) == len(tables):
            raise SettingError(
                "stock",
                f"picks from a column that holds '{settings.stock}', but the tables have none.",
            )
        for file in plain:
            self.note(f"{file}: has no 'stock' column, so it is used whichever `stock` is set.")
            picks = repr((file, settings.fleets, settings.indices, tables[file].table.source))
            if (first := self._served.setdefault(picks, settings.stock)) != settings.stock:
                self.warn(
                    f"{file}: names no stock, so the same values serve '{first}' and the other "
                    "stocks. Add a 'stock' column, or give each stock its own table."
                )


def _matrix(series: dict[str, Values], years: range) -> Array:
    return np.array([[values.get(year, math.nan) for values in series.values()] for year in years])
