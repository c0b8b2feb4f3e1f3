"""The catch: which fleets are added up, in which years, and the checks on them."""

import math

import numpy as np

from farm.errors import InputError, listing
from farm.inputs import cells, names
from farm.inputs.cache import Named, TableCache, pick
from farm.inputs.series import Series
from farm.inputs.settings import DataSettings
from farm.inputs.stock import Array
from farm.schema import SettingError

MIN_YEARS = 5
UNFINISHED = 0.4
"""A last catch below this share of each of the three before it may cover only part of its year."""


def choose_fleets(tables: TableCache, settings: DataSettings) -> Named:
    """The series to add up."""
    file = settings.catch.file
    series = tables.series(settings.catch, "catch", settings.stock, settings.fleets is not None)
    if settings.fleets:
        return pick(series, settings.fleets, "fleets", file)
    shared = tables.same_table(settings.catch, settings.index)
    wide = all(name == one.heading for name, one in series.items())
    if shared and wide and settings.indices:
        indices = {names.match(choice.name, series) for choice in settings.indices}
        series = {name: one for name, one in series.items() if name not in indices}
    fleets = tables.likely(series, "catch", file)
    unsure = [
        name
        for name, one in fleets.items()
        if "catch" not in (names.meaning(name), names.meaning(one.heading))
    ]
    if len(alike := [name for name in fleets if names.is_whole_catch(name)]) > 1:
        raise _needed(f"'{alike[0]}' and '{alike[1]}' in {file} may count the same fish", fleets)
    if len(fleets) > 1 and unsure:
        if shared:
            raise _needed(f"{file} holds the index too", fleets)
        whole = [name for name in fleets if cells.word(name) in ("catch", "catches")]
        if whole and (others := [name for name in unsure if "discard" not in name.casefold()]):
            raise _needed(f"{file} has '{others[0]}' beside '{whole[0]}'", fleets)
    return fleets


def total_catch(tables: TableCache, settings: DataSettings, fleets: Named) -> tuple[range, Array]:
    """The years of the assessment, and the catch in each, multiplied as the settings say."""
    file, years = settings.catch.file, _years(settings, fleets)
    by_fleet = np.array([_values(name, series, years) for name, series in fleets.items()])
    if not by_fleet.any():
        raise InputError(f"{file}: the catch{settings.of_stock} is zero in every year.")
    units = {series.unit: name for name, series in fleets.items() if series.unit}
    if len(units) > 1:
        stated = listing(f"'{name}' in {unit}" for unit, name in units.items())
        raise InputError(f"{file}: fleets cannot be added up with {stated}. Use one unit.")
    if settings.fleets is None and len(fleets) > 1:
        _refuse_total(fleets, by_fleet, file)
        tables.note(f"{file}: added up {listing(fleets, 30)}. Set `fleets` to choose.")
    listed = {year for series in fleets.values() for year in series.cells}
    if settings.years is None and (blank := sorted(listed - set(years))):
        tables.note(f"{file}: left out {listing(blank)}{settings.of_stock}, with no catch.")
    times = "".join(
        f", times {span.value:g}" + (" in {} to {}".format(*span.years) if span.years else "")
        for span in settings.catch_multiplier
    )
    tables.tell(
        f"catch{settings.of_stock}: {file}, {years[0]} to {years[-1]}, {' + '.join(fleets)}{times}"
    )
    # An exact sum, so that the order of the columns cannot change a run's id.
    return years, np.array([math.fsum(year) for year in by_fleet.T]) * _factors(settings, years)


def check_last_years(
    tables: TableCache, settings: DataSettings, years: range, catch: Array
) -> None:
    """A last catch that is a placeholder, or covers part of a year, would set F/Fmsy near zero."""
    end = int(np.flatnonzero(catch)[-1]) + 1
    if end > 3 and catch[end - 1] < UNFINISHED * catch[end - 4 : end - 1].min():
        end -= 1
    if end == len(catch):
        return
    late = listing(f"{x:g} in {year}" for year, x in zip(years[end:], catch[end:], strict=True))
    found = (
        f"{settings.catch.file}: the catch{settings.of_stock} is {late}, after "
        f"{catch[end - 1]:g} in {years[end - 1]}."
    )
    if settings.years:
        tables.note(f"{found} It is taken as complete, because `years` includes it.")
    else:
        tables.warn(
            f"{found} If that is a placeholder or an unfinished year, the last F/Fmsy is far too "
            f"low: set years = [{years[0]}, {years[end - 1]}]. If it is the true catch, set "
            f"years = [{years[0]}, {years[-1]}]."
        )


def _needed(reason: str, fleets: Named) -> SettingError:
    return SettingError(
        "fleets",
        f"is needed, because {reason}. Name the ones to add up among {listing(fleets, 30)}.",
    )


def _years(settings: DataSettings, fleets: Named) -> range:
    file = settings.catch.file
    reported = sorted({year for series in fleets.values() for year in series.values})
    if not reported:
        raise InputError(f"{file} holds no catch{settings.of_stock}. Fill in {listing(fleets)}.")
    first, last = settings.years or (reported[0], reported[-1])
    if first < reported[0] or last > reported[-1]:
        raise SettingError(
            "years",
            f"runs from {first} to {last}, but the catch in {file} covers only "
            f"{reported[0]} to {reported[-1]}. Narrow it, or add the missing catches.",
        )
    if last - first + 1 < MIN_YEARS:
        raise InputError(f"{file}: {first} to {last} is too short. Give {MIN_YEARS} years or more.")
    return range(first, last + 1)


def _values(name: str, series: Series, years: range) -> list[float]:
    mend = "Write 0 if nothing was caught, or your best estimate"
    for year in years:
        if year not in series.values:
            raise InputError(
                f"{series.place(year)}: there is a gap in the catch of '{name}'. {mend}, or leave "
                "it out with `fleets` or `years`."
            )
        if (value := series.values[year]) < 0:
            raise InputError(f"{series.place(year)}: the catch is negative ({value:g}). {mend}.")
    return [series.values[year] for year in years]


def _refuse_total(fleets: Named, by_fleet: Array, file: str) -> None:
    """Adding a column of totals to its own parts would double the catch."""
    all_totals, whole = all(map(names.is_total, fleets)), by_fleet.sum(axis=0)
    for name, column in zip(fleets, by_fleet, strict=True):
        adds_up = np.abs(whole - 2 * column).sum() <= 0.01 * column.sum()
        if (names.is_total(name) and not all_totals) or (adds_up and len(fleets) > 2):
            raise _needed(f"'{name}' in {file} looks like a total of other columns", fleets)


def _factors(settings: DataSettings, years: range) -> Array:
    factor = np.full(len(years), np.nan)
    for span in settings.catch_multiplier:
        first, last = span.years or (years[0], years[-1])
        inside = np.array([first <= year <= last for year in years])
        if not inside.any() or np.isfinite(factor[inside]).any():
            problem = "overlaps another span" if inside.any() else "holds no year of the catch"
            raise SettingError("catch_multiplier", f"the span {first} to {last} {problem}.")
        factor[inside] = span.value
    return np.where(np.isnan(factor), 1.0, factor)
