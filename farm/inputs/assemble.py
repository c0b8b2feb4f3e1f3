"""A run's tables, joined by year into a stock."""

import math

import numpy as np

from farm.errors import InputError, listing
from farm.inputs import catch, indices, names
from farm.inputs.cache import TableCache, pick
from farm.inputs.indices import Values
from farm.inputs.series import Series
from farm.inputs.settings import INDEX_KEYS, DataSettings
from farm.inputs.stock import Array, Stock
from farm.inputs.table import Source
from farm.schema import SettingError

__all__ = ["INDEX_KEYS", "DataSettings", "Reader"]


class Reader(TableCache):
    """Gives the checked data that a grid's settings pick."""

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
        observed, known = indices.read_indices(self, settings, settings.index, fleets, years)
        se = None
        if settings.index_se is not None:
            errors = indices.read_errors(self, settings, settings.index_se, observed, known)
            se = _matrix(errors, years)
        unused = tuple(name for name in known if name not in observed)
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
        is_cv = names.is_cv(series.heading)
        return {year: indices.standard_error(series, year, name, is_cv) for year in observed}

    def _one(
        self, source: Source, role: names.Role, column: str | None, settings: DataSettings
    ) -> tuple[str, Series]:
        every = self.series(source, role, settings.stock, True)
        numeric = [name for name, series in every.items() if not series.is_text]
        if column is None and len(numeric) != 1:
            raise SettingError("column", f"must pick one of {listing(every)} in {source.file}.")
        return next(iter(pick(every, [column or numeric[0]], "column", source.file).items()))

    def _check_stock(self, settings: DataSettings) -> None:
        """The tables must be of one stock, as far as they say."""
        sources = filter(None, (settings.catch, settings.index, settings.index_se))
        stocks = {source.file: self.table(source).stocks for source in sources}
        if settings.stock is None:
            sole = {file: found[0] for file, found in stocks.items() if len(found) == 1}
            if len({name.casefold() for name in sole.values()}) > 1:
                held = listing(f"{file} holds '{name}'" for file, name in sole.items())
                raise InputError(f"the tables are of different stocks: {held}. Check the files.")
        elif not any(stocks.values()):
            raise SettingError("stock", "picks from a 'stock' column, but the tables have none.")
        else:
            for file in (file for file, found in stocks.items() if not found):
                self.note(f"{file}: has no 'stock' column, so it is used whichever `stock` is set.")


def _matrix(series: dict[str, Values], years: range) -> Array:
    return np.array([[values.get(year, math.nan) for values in series.values()] for year in years])
