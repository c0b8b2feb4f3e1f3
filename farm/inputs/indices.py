"""The indices and their standard errors: which are fitted, how they pair up, and the checks."""

import math

from farm.errors import InputError, listing
from farm.inputs import names
from farm.inputs.cache import Named, TableCache, could_be, pick
from farm.inputs.series import Series
from farm.inputs.settings import DataSettings, IndexChoice
from farm.inputs.table import Source
from farm.schema import SettingError

MAX_INDICES = 100
MAX_SE = 5.0
"""A log-scale SE above this spans eight orders of magnitude: it is a percentage, or not logged."""

Values = dict[int, float]


def read_indices(
    tables: TableCache, settings: DataSettings, source: Source, fleets: Named, years: range
) -> tuple[dict[str, Values], list[str]]:
    """The values to fit, in the order of their names; and the names of all the table's indices."""
    file = source.file
    series = tables.series(source, "index", settings.stock, settings.indices is not None)
    shared = tables.same_table(settings.catch, source)
    if shared:
        caught = [fleet.cells for fleet in fleets.values()]
        series = {name: one for name, one in series.items() if one.cells not in caught}
    if settings.indices:
        chosen = pick(series, [choice.name for choice in settings.indices], "indices", file)
    else:
        chosen = tables.likely(series, "index", file)
        said = (names.meaning(name) or names.meaning(one.heading) for name, one in chosen.items())
        if shared and len(chosen) > 1 and not all(said):
            raise SettingError(
                "indices",
                f"is needed, because {file} holds the catch too. Name them among {listing(chosen)}.",
            )
    observed: dict[str, Values] = {}
    choices = settings.indices or [IndexChoice(name=name) for name in chosen]
    for choice in sorted(choices, key=lambda choice: choice.name):
        if values := positive_values(chosen[choice.name], choice.years, years, settings):
            observed[choice.name] = values
            tables.tell(f"index{settings.of_stock}: {file}, {choice.name}, {extent(values)}")
        elif settings.indices:
            raise SettingError(
                "indices", f"'{choice.name}' has no value in the chosen years. Leave it out."
            )
        else:
            tables.note(f"{file}: left out '{choice.name}', which has no value in these years.")
    if not observed:
        raise InputError(f"{file} holds no index value{settings.of_stock} in the catch's years.")
    if not settings.indices and len(observed) > 1:
        tables.note(f"{file}: took {listing(observed, 30)} as indices. Set `indices` to choose.")
    if len(observed) > MAX_INDICES:
        raise SettingError("indices", f"may name {MAX_INDICES} at most, not {len(observed)}.")
    renamed = {names.match(name, series): name for name in chosen}
    return observed, [
        renamed.get(name, name)
        for name, one in series.items()
        if name in renamed or (could_be("index", name, one) and not one.is_text)
    ]


def extent(values: Values) -> str:
    """A series' years and size, for the account."""
    return f"{min(values)} to {max(values)}, {len(values)} observations"


def positive_values(
    series: Series, span: list[int] | None, years: range, settings: DataSettings
) -> Values:
    """A series' values within `span`. Years outside the catch's need the user's word to go."""
    first, last = span or (-math.inf, math.inf)
    values = {}
    for year, value in series.values.items():
        if not first <= year <= last or (settings.years and year not in years):
            continue
        if value <= 0:
            advice = series.table.source.how_to_set("missing", f"[{value:g}]")
            raise InputError(
                f"{series.place(year)}: an index must be above zero, but is {value:g}. If it was "
                f"not observed, leave the cell blank or write NA, or say so {advice}."
            )
        if year not in years:
            raise InputError(
                f"{series.place(year)}: the index has a value, but the catch covers only "
                f"{years[0]} to {years[-1]}. Add the catch, or set years = [{years[0]}, "
                f"{years[-1]}] to leave such values out."
            )
        values[year] = value
    return values


def read_errors(
    tables: TableCache,
    settings: DataSettings,
    source: Source,
    observed: dict[str, Values],
    indices: list[str],
) -> dict[str, Values]:
    """The log-scale SE of each observed value. `indices` names all of the index table's."""
    paired = _paired(tables, source.file, _error_series(tables, settings, source, indices), indices)
    errors = {}
    for name, values in observed.items():
        if name not in paired:
            raise InputError(
                f"{source.file} has no SE column for the index '{name}'. Give each of its columns "
                "the name of its index."
            )
        label, series = paired[name]
        is_cv = names.is_cv(series.heading) and not names.match(series.heading, indices)
        is_cv = is_cv or (names.is_cv(label) and not names.match(label, indices))
        errors[name] = {year: standard_error(series, year, name, is_cv) for year in values}
        if is_cv:
            tables.note(f"{source.file}: CVs were turned into log-scale SEs, sqrt(ln(1 + CV^2)).")
        tables.tell(f"SE{settings.of_stock}: {source.file}, {label}, for {name}")
    return errors


def standard_error(series: Series, year: int, index: str, is_cv: bool = False) -> float:
    """The checked SE of an index's value in one year."""
    value = series.values.get(year, math.nan)
    if not value >= 0:
        raise InputError(
            f"{series.place(year)}: the SE is {'negative' if value < 0 else 'blank'}, but "
            f"'{index}' was observed. Give its SE on the log scale (0 for none), or remove that "
            "index value."
        )
    if value > MAX_SE:
        raise InputError(
            f"{series.place(year)}: {value:g} is too large for an SE on the log scale (the limit is "
            f"{MAX_SE:g}). Divide a percentage by 100, and an SE in the index's units by the index."
        )
    return math.sqrt(math.log1p(value**2)) if is_cv else value


def _error_series(
    tables: TableCache, settings: DataSettings, source: Source, indices: list[str]
) -> Named:
    """The series named as errors. A table of errors alone may have none that is."""
    every = tables.series(source, "index_se", settings.stock, settings.indices is not None)
    series = {name: one for name, one in every.items() if not one.is_text}
    errors = {
        name: one
        for name, one in series.items()
        if (name != one.heading and names.meaning(one.heading) == "index_se")
        or (names.meaning(name) == "index_se" and not names.match(name, indices))
    }
    if tables.same_table(source, settings.index):
        if not errors:
            raise SettingError(
                "index_se", f"{source.file} is the index's table, and has no 'se' or 'cv' column."
            )
    elif not errors or (
        all(map(names.may_be_a_code, errors))
        and all(names.stem(name) not in map(names.stem, indices) for name in errors)
        and len(series) > len(errors) + 1
    ):
        return series  # among NE, SE and SW, the second is a region
    direct = {names.stem(name) for name in errors if not names.is_cv(name)}
    direct -= {""} if len(indices) > 1 else set()  # a bare `se` and `cv` may serve an index each
    return {n: s for n, s in errors.items() if not (names.is_cv(n) and names.stem(n) in direct)}


def _paired(
    tables: TableCache, file: str, series: Named, indices: list[str]
) -> dict[str, tuple[str, Series]]:
    """Each index's errors, with their name: by name, by stem, or else by position."""
    labels = {}
    for index in indices:
        stem = names.stem(index)
        alike = [name for name in series if names.stem(name) == stem]
        unique = len(alike) == 1 and sum(names.stem(other) == stem for other in indices) == 1
        rivals = names.match(index, series) in set(indices) - {index}
        if not rivals and (label := names.match(index, series) or (alike[0] if unique else None)):
            labels[index] = label
    if not labels and len(series) == len(indices):
        labels = dict(zip(indices, series, strict=True))
        pairs = listing((f"{label} for {index}" for index, label in labels.items()), 30)
        tables.note(f"{file}: no name matches an index, so matched by position: {pairs}.")
    return {index: (label, series[label]) for index, label in labels.items()}
