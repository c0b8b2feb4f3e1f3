"""The data settings, and the checks that join a stock's tables by year."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from farm.errors import InputError, listing, suggest
from farm.inputs.series import Role, Series, YearTable
from farm.inputs.stock import Array, Stock
from farm.inputs.table import Source, read_table
from farm.schema import Positive, SettingError, Settings, YearSpan

MIN_YEARS = 5
MAX_INDICES = 100
INDEX_KEYS = frozenset({"index", "index_se", "indices"})


class IndexChoice(Settings):
    """An index to fit, in all of its years or in a span of them."""

    name: str
    years: YearSpan | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, given: Any, check: Callable[[Any], "IndexChoice"]) -> "IndexChoice":
        return check({"name": given} if isinstance(given, str) else given)


class Multiplier(Settings):
    """A factor on the reported catch, in every year or in a span."""

    value: Positive
    years: YearSpan | None = None


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | dict) else given


def _spans(given: Any) -> Any:
    return _listed(given) if isinstance(given, list | dict) else [{"value": given}]


class DataSettings(Settings):
    """The settings that pick a run's data, the same for every family."""

    catch: Source
    index: Source | None = None
    index_se: Source | None = None
    fleets: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    indices: Annotated[list[IndexChoice], BeforeValidator(_listed), Field(min_length=1)] | None = (
        None
    )
    years: YearSpan | None = None
    stock: str | None = None
    catch_multiplier: Annotated[list[Multiplier], BeforeValidator(_spans)] = []


class Reader:
    """Reads each of a grid's tables once, and keeps an account of what it read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._tables: dict[str, YearTable] = {}
        self._series: dict[tuple[Any, ...], dict[str, Series]] = {}
        self._account: dict[str, None] = {}
        self._notes: dict[str, None] = {}

    @property
    def account(self) -> list[str]:
        """A line for each series that some run uses."""
        return list(self._account)

    @property
    def notes(self) -> list[str]:
        """The choices that were made for the user."""
        return [note for t in self._tables.values() for note in t.table.notes] + list(self._notes)

    def tell(self, line: str) -> None:
        """Add a line to the account."""
        self._account[line] = None

    def note(self, line: str) -> None:
        """Add a note."""
        self._notes[line] = None

    def stock(self, settings: DataSettings) -> Stock:
        """The checked data that these settings pick."""
        years, catch = self._catch(settings)
        names, index, se, unused = self._indices(settings, years)
        sources = filter(None, (settings.catch, settings.index))
        if settings.stock is not None and not any(self._table(s).stocks for s in sources):
            raise SettingError("stock", "picks from a 'stock' column, but the tables have none.")
        return Stock(years[0], _multiplied(catch, years, settings), names, index, se, {}, unused)

    def observations(
        self, source: Source, column: str | None, settings: DataSettings, years: range
    ) -> dict[int, float]:
        """One series of positive values that is no index of abundance, such as effort."""
        columns = self._read(source, "index", settings.stock, True)
        if column is None and len(columns) > 1:
            raise SettingError("column", f"must pick one of {listing(columns)} in {source.file}.")
        name = column or next(iter(columns))
        series = _pick(columns, [name], "column", source.file)[name]
        values = _index_values(series, IndexChoice(name=name), years, settings)
        if not values:
            raise InputError(f"{source.file}: '{name}' has no value in the years of the catch.")
        self.tell(
            f"series: {source.file}, {name}, {min(values)} to {max(values)}, "
            f"{len(values)} observations"
        )
        return values

    def _table(self, source: Source) -> YearTable:
        if (key := source.model_dump_json()) not in self._tables:
            self._tables[key] = YearTable(read_table(source, self.folder))
        return self._tables[key]

    def _read(
        self, source: Source, role: Role, stock: str | None, chosen: bool
    ) -> dict[str, Series]:
        if (key := (source.model_dump_json(), role, stock, chosen)) not in self._series:
            self._series[key] = self._table(source).series(role, stock, chosen=chosen)
        return self._series[key]

    def _catch(self, settings: DataSettings) -> tuple[range, Array]:
        file = settings.catch.file
        columns = self._read(settings.catch, "catch", settings.stock, settings.fleets is not None)
        fleets = _pick(columns, settings.fleets or list(columns), "fleets", file)
        if settings.fleets is None and settings.index == settings.catch and len(fleets) > 1:
            raise SettingError(
                "fleets",
                f"is needed, because {file} holds the index too. Name the catch "
                f"columns among {listing(fleets)}.",
            )
        reported = sorted({year for series in fleets.values() for year in series.values})
        if not reported:
            raise InputError(f"{file} holds no catch{_of(settings)}. Fill in {listing(fleets)}.")
        first, last = settings.years or (reported[0], reported[-1])
        if first < reported[0] or last > reported[-1]:
            raise SettingError(
                "years",
                f"runs from {first} to {last}, but the catch in {file} covers only "
                f"{reported[0]} to {reported[-1]}. Narrow it, or add the missing catches.",
            )
        years = range(first, last + 1)
        if len(years) < MIN_YEARS:
            raise InputError(
                f"{file}: {first} to {last} is too short. Give {MIN_YEARS} years or more."
            )
        by_fleet = np.array([_catch_values(series, years) for series in fleets.values()])
        if not by_fleet.any():
            raise InputError(f"{file}: the catch{_of(settings)} is zero in every year.")
        if settings.fleets is None:
            _refuse_total(list(fleets), by_fleet, file)
            if settings.years is None:
                listed = {year for series in fleets.values() for year in series.rows}
                if blank := sorted(listed - set(years)):
                    self.note(f"{file}: left out {listing(blank)}{_of(settings)}, with no catch.")
            if len(fleets) > 1:
                self.note(f"{file}: added up {listing(fleets, 30)}. Set `fleets` to choose.")
        self.tell(f"catch{_of(settings)}: {file}, {first} to {last}, {' + '.join(fleets)}")
        return years, np.array([math.fsum(year) for year in by_fleet.T])

    def _indices(
        self, settings: DataSettings, years: range
    ) -> tuple[tuple[str, ...], Array, Array | None, tuple[str, ...]]:
        if settings.index is None:
            if settings.indices or settings.index_se:
                raise SettingError("index", "is required when `indices` or `index_se` is set.")
            return (), np.empty((len(years), 0)), None, ()
        file = settings.index.file
        columns = self._read(settings.index, "index", settings.stock, settings.indices is not None)
        if settings.index == settings.catch and settings.indices is None:
            columns = {n: s for n, s in columns.items() if n not in (settings.fleets or [])}
        choices = settings.indices or [IndexChoice(name=name) for name in columns]
        chosen = _pick(columns, [choice.name for choice in choices], "indices", file)
        observed: dict[str, dict[int, float]] = {}
        for choice in sorted(choices, key=lambda choice: choice.name):
            if values := _index_values(chosen[choice.name], choice, years, settings):
                observed[choice.name] = values
                self.tell(
                    f"index{_of(settings)}: {file}, {choice.name}, {min(values)} to "
                    f"{max(values)}, {len(values)} observations"
                )
            elif settings.indices:
                raise SettingError(
                    "indices", f"'{choice.name}' has no value in the chosen years. Leave it out."
                )
            else:
                self.note(f"{file}: left out '{choice.name}', which has no value in these years.")
        if not observed:
            raise InputError(f"{file} holds no index value{_of(settings)} in the catch's years.")
        if len(observed) > MAX_INDICES:
            raise SettingError("indices", f"may name {MAX_INDICES} at most, not {len(observed)}.")
        errors = self._errors(settings, observed)
        se = None if errors is None else _matrix(errors, years)
        unused = tuple(name for name in columns if name not in observed)
        return tuple(observed), _matrix(observed, years), se, unused

    def _errors(
        self, settings: DataSettings, observed: dict[str, dict[int, float]]
    ) -> dict[str, dict[int, float]] | None:
        if settings.index_se is None or settings.index is None:
            return None
        file, own_file = settings.index_se.file, settings.index_se != settings.index
        columns = self._read(settings.index_se, "index_se", settings.stock, own_file)
        if not own_file and any(
            series.column == self._read(settings.index, "index", settings.stock, False)[name].column
            for name, series in columns.items()
            if name in observed
        ):
            raise SettingError("index_se", f"{file} is the index's table, and has no 'se' column.")
        if not set(columns) >= set(observed):
            indices = list(self._read(settings.index, "index", settings.stock, False))
            columns = self._read(settings.index_se, "index_se", settings.stock, False)
            if not set(columns) & set(indices) and len(columns) == len(indices):
                pairs = listing((f"{a} for {b}" for a, b in zip(columns, indices, strict=True)), 30)
                self.note(f"{file}: no name matches an index, so matched by position: {pairs}.")
                columns = dict(zip(indices, columns.values(), strict=True))
        for name, values in observed.items():
            if name not in columns:
                raise InputError(
                    f"{file} has no SE column for the index '{name}', only {listing(columns)}. "
                    "Give its columns the indices' names."
                )
            for year in values:
                if not (se := columns[name].values.get(year, math.nan)) >= 0:
                    raise InputError(
                        f"{columns[name].place(year)}: the SE is {'negative' if se < 0 else 'blank'}"
                        f", but '{name}' was observed. Give its SE on the log scale (0 for none), "
                        "or remove that index value."
                    )
        return {name: {y: columns[name].values[y] for y in seen} for name, seen in observed.items()}


def _of(settings: DataSettings) -> str:
    return f" of {settings.stock}" if settings.stock else ""


def _pick(columns: dict[str, Series], names: list[str], key: str, file: str) -> dict[str, Series]:
    for name in names:
        if name not in columns:
            what = {"indices": "index", "fleets": "fleet"}.get(key, key)
            raise SettingError(key, f"{file} has no {what} '{name}'. {suggest(name, columns)}")
        if names.count(name) > 1:
            raise SettingError(key, f"names '{name}' twice. Keep one.")
    return {name: columns[name] for name in names}


def _catch_values(series: Series, years: range) -> list[float]:
    for year in years:
        if year not in series.values:
            raise InputError(
                f"{series.place(year)}: there is a gap in the catch. Every fleet needs a value in "
                "every year: write 0 if nothing was caught, or your best estimate."
            )
        if series.values[year] < 0:
            raise InputError(
                f"{series.place(year)}: the catch is negative ({series.values[year]:g}). Write 0 "
                "if nothing was caught, or your best estimate."
            )
    return [series.values[year] for year in years]


def _refuse_total(names: list[str], by_fleet: Array, file: str) -> None:
    """Adding a column of totals to its own parts would double the catch."""
    for name, column in zip(names, by_fleet, strict=True):
        rest = by_fleet.sum(axis=0) - column
        if (
            len(names) > 1
            and (np.allclose(column, rest, rtol=0.005) or name.casefold().startswith("total"))
            and (len(names) > 2 or name.casefold().startswith("total"))
        ):
            raise SettingError(
                "fleets",
                f"is needed, because '{name}' in {file} looks like the total of the "
                f'other columns. Name the ones to add up, such as fleets = ["{name}"].',
            )


def _index_values(
    series: Series, choice: IndexChoice, years: range, settings: DataSettings
) -> dict[int, float]:
    first, last = choice.years or (-math.inf, math.inf)
    values = {}
    for year, value in series.values.items():
        if not first <= year <= last or (settings.years and year not in years):
            continue
        if value <= 0:
            raise InputError(
                f"{series.place(year)}: an index must be above zero, but is {value:g}. If it was "
                "not observed, leave the cell blank or write NA, or say so in the grid: "
                f'{{ file = "{series.table.source.file}", missing = [{value:g}] }}.'
            )
        if year not in years:
            raise InputError(
                f"{series.place(year)}: the index has a value, but the catch covers only "
                f"{years[0]} to {years[-1]}. Add the catch, or set years = [{years[0]}, "
                f"{years[-1]}] to leave such values out."
            )
        values[year] = value
    return values


def _matrix(series: dict[str, dict[int, float]], years: range) -> Array:
    return np.array([[values.get(year, math.nan) for values in series.values()] for year in years])


def _multiplied(catch: Array, years: range, settings: DataSettings) -> Array:
    factor = np.full(len(years), np.nan)
    for span in settings.catch_multiplier:
        first, last = span.years or (years[0], years[-1])
        inside = np.array([first <= year <= last for year in years])
        if not inside.any() or np.isfinite(factor[inside]).any():
            problem = "overlaps another span" if inside.any() else "holds no year of the catch"
            raise SettingError("catch_multiplier", f"the span {first} to {last} {problem}.")
        factor[inside] = span.value
    return np.asarray(catch * np.nan_to_num(factor, nan=1.0))
