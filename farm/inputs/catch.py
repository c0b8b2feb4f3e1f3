"""The catch: which fleets are added up, in which years, and the checks on them."""

import math
from collections import Counter

import numpy as np

from farm.errors import InputError, listing
from farm.inputs import cells, choice, content, names
from farm.inputs.cache import TableCache
from farm.inputs.series import Named
from farm.inputs.settings import DataSettings
from farm.inputs.source import paste
from farm.inputs.stock import Array
from farm.schema import SettingError

MIN_YEARS = 5
UNFINISHED = 0.4
"""A last catch below this share of each of the three before it may cover only part of its year."""


def choose_fleets(tables: TableCache, settings: DataSettings) -> Named:
    """The series to add up."""
    source, file = settings.catch, settings.catch.file
    series = tables.series(source, "catch", settings.stock, settings.fleets or ())
    if settings.fleets:
        return choice.pick(series, settings.fleets, "fleets", file)
    shared = tables.same_table(source, settings.index)
    if shared and settings.index and all(name == one.heading for name, one in series.items()):
        taken = [*settings.index_names, settings.index.values or ""]
        taken += [one.error_column[1] for one in settings.indices or [] if one.error_column]
        indices = {names.match(name, series) for name in taken}
        series = {name: one for name, one in series.items() if name not in indices}
    fleets = choice.likely(tables, series, "catch", source, settings.stock, shared)
    unnamed = {
        name: one
        for name, one in fleets.items()
        if not names.is_gear(name) and not names.heads_fleets(one.named_by)
    }
    for pair in content.splits(unnamed)[:1]:
        tables.warn(
            f"{file}: {' and '.join(pair)} are in a fixed proportion, and were added up as shares of "
            "one catch. If one is the other's value or weight in another unit, set `fleets`."
        )
    return fleets


def total_catch(tables: TableCache, settings: DataSettings, fleets: Named) -> tuple[range, Array]:
    """The years of the assessment, and the catch in each, multiplied as the settings say."""
    file, years = settings.catch.file, _years(settings, fleets)
    by_fleet = np.array([_values(name, fleets, years) for name in fleets])
    if not by_fleet.any():
        raise InputError(f"{file}: the catch{settings.of_stock} is zero in every year.")
    units = {series.unit: name for name, series in fleets.items() if series.unit}
    if len(units) > 1:
        stated = listing(f"'{name}' in {unit}" for unit, name in units.items())
        raise InputError(
            f"{file}: fleets cannot be added up with {stated}. Use one unit."
            + paste(
                "fleets",
                *([n for n, s in fleets.items() if s.unit in (unit, None)] for unit in units),
            )
        )
    if settings.fleets is None and len(fleets) > 1:
        tables.note(f"{file}: added up {listing(fleets, 30)}. Set `fleets` to choose.")
        _check_sources(tables, file, fleets)
    if len(fleets) > 1 and not units and (remark := next(iter(fleets.values())).layout.remark):
        tables.note(f"{file}: {remark}")
    _check_periods(tables, file, fleets, years)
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
    return years, np.array([math.fsum(year) for year in by_fleet.T]) * catch_factors(
        settings, years
    )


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


def _check_sources(tables: TableCache, file: str, fleets: Named) -> None:
    """Two sources may be parts of the catch, or two accounts of the whole of it."""
    sources = [name for name, one in fleets.items() if cells.word(one.named_by) == "source"]
    if not all(map(names.is_gear, sources)):
        tables.warn(
            f"{file}: the catches of the sources {listing(sources)} were added up, though they may "
            "count the same fish. Set `fleets` to pick one, or to confirm them."
        )


def _check_periods(tables: TableCache, file: str, fleets: Named, years: range) -> None:
    """Where most years have the same number of quarters or months, one with fewer is incomplete."""
    counts = {y: len({p for s in fleets.values() for p in s.periods.get(y, ())}) for y in years}
    usual, often = Counter(counts.values()).most_common(1)[0]
    if often >= 0.7 * len(years) and (short := [y for y, n in counts.items() if 0 < n < usual]):
        tables.warn(
            f"{file}: the catch of {listing(short)} covers fewer than the usual {usual} parts of a "
            "year, so it may be too low. Add the rest, or narrow `years`."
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


def _values(name: str, fleets: Named, years: range) -> list[float]:
    """A fleet's catch in each year. A gap is zero only if the grid or the table's layout says so."""
    series, mend = fleets[name], "Write 0 if nothing was caught, or your best estimate"
    table, source = series.table, series.table.source
    for year in years:
        if series.values.get(year, 0) < 0:
            raise InputError(
                f"{series.place(year)}: the catch is negative ({series.values[year]:g}). {mend}."
            )
        blank = bool(series.blanks(year))
        if source.blank is not None or (year in series.values and not blank):
            continue
        sparse = series.layout.omits_zeros or (source.add_up and not blank)
        if not sparse or not any(year in other.values for other in fleets.values()):
            raise InputError(
                f"{series.place(year)}: there is a gap in the catch of '{name}'. {mend}, or leave "
                "it out with `fleets` or `years`. Or say that every gap is a catch of 0."
                + paste("catch", source.with_keys(blank=0))
            )
        if blank and series.periods:  # not with years along the top, where every year has a cell
            table.warn(
                "blank catches, which may be confidential, were taken as 0, so the total may be too "
                "low. Fill them in, or confirm it with `blank = 0`."
            )
        else:
            table.note("a fleet's catch is 0 in the years for which only others have one.")
    return [series.values.get(year, 0.0) for year in years]


def catch_factors(settings: DataSettings, years: range) -> Array:
    """`catch_multiplier` in each year."""
    factor = np.full(len(years), np.nan)
    for span in settings.catch_multiplier:
        first, last = span.years or (years[0], years[-1])
        inside = np.array([first <= year <= last for year in years])
        if not inside.any() or np.isfinite(factor[inside]).any():
            problem = "overlaps another span" if inside.any() else "holds no year of the catch"
            raise SettingError("catch_multiplier", f"the span {first} to {last} {problem}.")
        factor[inside] = span.value
    return np.where(np.isnan(factor), 1.0, factor)
