"""The indices: which are fitted, and the checks on their values."""

import math
from dataclasses import dataclass
from itertools import groupby

from farm.errors import InputError, listing
from farm.inputs import cells, choice, names
from farm.inputs.cache import TableCache
from farm.inputs.series import Named, Series
from farm.inputs.settings import DataSettings, IndexChoice
from farm.inputs.source import Source, paste
from farm.schema import SettingError

MAX_INDICES = 100
_METHODS = frozenset({"gear", "vessel", "ship", "survey", "method", "fleet"})

Values = dict[int, float]


@dataclass(frozen=True)
class Indices:
    """The values to fit, in the order of their names, and all of the table's indices."""

    observed: dict[str, Values]
    series: Named

    @property
    def known(self) -> list[str]:
        """The names of the table's indices, in its own order."""
        return list(self.series)


def read_indices(
    tables: TableCache, settings: DataSettings, source: Source, fleets: Named, years: range
) -> Indices:
    """The indices that the settings pick."""
    file = source.file
    series = tables.series(source, "index", settings.stock, settings.index_names)
    shared = tables.same_table(settings.catch, source)
    if shared:
        caught = [(fleet.table.header, fleet.cells) for fleet in fleets.values()]
        series = {n: s for n, s in series.items() if (s.table.header, s.cells) not in caught}
    if settings.indices:
        chosen = choice.pick(series, settings.index_names, "indices", file)
    else:
        chosen = choice.likely(tables, series, "index", source, settings.stock, shared)
        _check_unnamed(tables, chosen, file)
    observed: dict[str, Values] = {}
    choices = settings.indices or [IndexChoice(name=name) for name in chosen]
    for one in sorted(choices, key=lambda one: one.name):
        if values := positive_values(chosen[one.name], one.years, years, settings):
            observed[one.name] = values
            _check_one_method(one.name, chosen[one.name], values)
            tables.tell(f"index{settings.of_stock}: {file}, {one.name}, {extent(values)}")
        elif settings.indices:
            raise SettingError(
                "indices", f"'{one.name}' has no value in the chosen years. Leave it out."
            )
        else:
            tables.note(f"{file}: left out '{one.name}', which has no value in these years.")
    if not observed:
        raise InputError(f"{file} holds no index value{settings.of_stock} in the catch's years.")
    if not settings.indices and len(observed) > 1:
        tables.note(f"{file}: took {listing(observed, 30)} as indices. Set `indices` to choose.")
    if len(observed) > MAX_INDICES:
        raise SettingError("indices", f"may name {MAX_INDICES} at most, not {len(observed)}.")
    renamed = {id(one): name for name, one in chosen.items()}
    known = {
        renamed.get(id(one), name): one
        for name, one in series.items()
        if id(one) in renamed or (choice.could_be("index", name, one) and not one.is_text)
    }
    return Indices(observed, known)


def _check_unnamed(tables: TableCache, chosen: Named, file: str) -> None:
    """Beside a column that is named as the index, one whose name says nothing may be anything."""
    said = [name for name, one in chosen.items() if choice.says("index", name, one)]
    unsaid = [name for name in chosen if name not in said]
    main = [name for name in said if not names.stem(name) or chosen[name].is_known]
    if main and (odd := [name for name in unsaid if not names.is_gear(name)]):
        tables.warn(
            f"{file}: {listing(odd)} was fitted as an index beside '{main[0]}', though nothing says "
            "that it is one. Set `indices` to confirm it or to leave it out."
        )


def _check_one_method(name: str, series: Series, values: Values) -> None:
    """A change of gear or vessel changes the catchability, which would pass for a trend."""
    table, rows = series.table, [series.cells[year][0][0] for year in values]
    for column, heading in enumerate(table.header):
        if cells.word(heading) in _METHODS and cells.are_labels(text := table.text(column, rows)):
            methods = [method for method, _ in groupby(text)]
            if 1 < len(methods) == len(set(methods)) <= len(rows) / 3:
                table.warn(
                    f"'{name}' is fitted as one index, though its '{heading}' changes: "
                    f"{listing(methods)}. If they catch differently, add it to the table's `names`."
                )


def extent(values: Values) -> str:
    """A series' years and size, for the account."""
    return f"{min(values)} to {max(values)}, {len(values)} observations"


def positive_values(
    series: Series, span: list[int] | None, years: range, settings: DataSettings
) -> Values:
    """A series' values within `span`. Years outside the catch's need the user's word to go."""
    first, last = span or (-math.inf, math.inf)
    values, source = {}, series.table.source
    for year, value in series.values.items():
        if not first <= year <= last or (settings.years and year not in years):
            continue
        if value <= 0:
            missing = [*source.missing, int(value) if value.is_integer() else value]
            line = paste("index", source.with_keys(missing=missing))
            raise InputError(
                f"{series.place(year)}: an index must be above zero, but is {value:g}. If it was "
                "not observed, leave the cell blank or write NA, or say so"
                + (
                    f".{line}"
                    if source == settings.index
                    else f" {source.how_to_set('missing', str(missing))}."
                )
            )
        if year not in years:
            raise InputError(
                f"{series.place(year)}: the index has a value, but the catch covers only "
                f"{years[0]} to {years[-1]}. Add the catch, or leave such values out."
                + paste("years", [years[0], years[-1]])
            )
        values[year] = value
    sizes = {year: series.count(year) for year in values}
    if short := [year for year, size in sizes.items() if size < max(sizes.values())]:
        series.table.warn(
            f"'{series.heading}' has fewer rows in {listing(short)} than in other years, so its "
            f"{'means' if series.is_mean else 'sums'} may not be comparable. Pick rows with `where`."
        )
    return values
