"""Another tool's B/Bmsy and F/Fmsy in a table: draws, or estimates with errors. See docs/other-tools.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from farm.errors import InputError, listing, suggest
from farm.inputs import cells
from farm.inputs.stock import Array
from farm.inputs.table import Table

RATIOS = {"B_Bmsy": ("stock", "bbmsy", "ssbssbmsy"), "F_Fmsy": ("harvest", "ffmsy")}
"""Each ratio's column names, with FLR's first."""

MOST_YEARS = 500
_ITERATION = frozenset({"iter", "iteration", "draw"})
_CORRELATION = frozenset({"correlation", "corr", "cor", "rho"})
_MOST_RATIO = 50.0  # a median above this is a biomass or a percentage


@dataclass(frozen=True)
class Draws:
    """Each ratio, by year and iteration."""

    years: range
    ratios: dict[str, Array]


@dataclass(frozen=True)
class Estimates:
    """The ratios of each year in turn (all B/Bmsy, then all F/Fmsy), and then any `points`.

    `loadings` times a standard normal vector gives their errors on the log scale.
    """

    years: range
    values: Array
    loadings: Array
    points: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)


def log_sd(values: Array, errors: Array) -> Array:
    """The sd on the log scale of estimates with these standard errors. A zero has none."""
    return np.sqrt(np.log1p((errors / np.where(values > 0, values, np.inf)) ** 2))


def read_results(
    table: Table, where: Mapping[str, str | float], span: range | None
) -> Draws | Estimates:
    """The rows that `where` picks, in the years of `span` that have both ratios."""
    columns = {
        name: _column(table, words, name.replace("_", "/")) for name, words in RATIOS.items()
    }
    rows = _chosen(table, where)
    years = _years(table, rows)
    values = np.array([_checked(table, column, rows) for column in columns.values()])
    if (values[0] == 0).any():
        raise InputError(
            f"{table.place(rows[values[0].argmin()], columns['B_Bmsy'])}: B/Bmsy is 0. Give it above 0."
        )
    kept = _common_years(table, years, values, span)
    inside = (years >= kept[0]) & (years <= kept[-1])
    rows, years, values = rows[inside], years[inside] - kept[0], values[:, inside]
    for column, own in zip(columns.values(), values, strict=True):
        if np.isnan(own).any():
            place = table.place(rows[np.isnan(own).argmax()], column)
            raise InputError(f"{place}: the value is missing. Give it, or narrow `years`.")
        if (middle := np.median(own)) > _MOST_RATIO:
            raise InputError(
                f"{table.path}, column '{table.header[column]}': its median is {middle:.4g}, which "
                "cannot be a ratio to the MSY level. Divide it by Bmsy or Fmsy."
            )
    iteration = table.find(_ITERATION)
    labels = [""] * len(rows) if iteration is None else [table.rows[r][1][iteration] for r in rows]
    order = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    places = _places(table, rows, years, np.array([order[x] for x in labels]), kept)
    if len(order) == 1 and (iteration is None or table.find(_CORRELATION) is not None):
        return _estimates(table, rows[places[:, 0]], values[:, places[:, 0]], kept)
    return Draws(kept, dict(zip(RATIOS, values[:, places], strict=True)))


def _column(table: Table, words: tuple[str, ...], what: str) -> int:
    """The first of `words` that heads a column of numbers."""
    for word in words:
        for column, name in enumerate(table.header):
            if cells.spelling(name) == word and any(
                map(cells.is_number, table.text(column)[:1000])
            ):
                return column
    raise InputError(
        f"{table.path} has no column of {what} among {listing(table.header, 20)}. Name it '{words[0]}'."
    )


def _chosen(table: Table, where: Mapping[str, str | float]) -> NDArray[np.intp]:
    kept = np.ones(len(table.rows), dtype=bool)
    for name, wanted in where.items():
        text = np.array(table.text(column := table.column(name)))
        kept &= text == wanted if isinstance(wanted, str) else table.numbers(column) == wanted
        if not kept.any():
            hint = suggest(str(wanted), dict.fromkeys(text.tolist()))
            raise InputError(f"{table.path}: no row is left with {name} = {wanted!r}. {hint}")
    if (kind := table.find({"type"})) is not None:  # as ss3diags marks them
        ahead = np.isin(table.text(kind), ["forecast", "prj"])
        if (kept & ahead).any():
            table.note("left out the rows of the forecast.")
        kept &= ~ahead
    return np.flatnonzero(kept)


def _years(table: Table, rows: NDArray[np.intp]) -> NDArray[np.int64]:
    if (column := table.find(cells.YEAR_WORDS)) is None:
        raise InputError(f"{table.path} has no column named 'year'. Rename the column of years.")
    text = table.text(column)
    years = {cell: cells.parse_year(cell) for cell in {text[row] for row in rows}}
    for row in rows:
        if years[text[row]] is None:
            raise InputError(f"{table.place(row, column)}: '{text[row][:60]}' is not a year.")
    return np.array([years[text[row]] for row in rows], dtype=np.int64)


def _checked(table: Table, column: int, rows: NDArray[np.intp]) -> Array:
    values = table.numbers(column, rows.tolist())
    if (values < 0).any():
        raise InputError(
            f"{table.place(rows[(values < 0).argmax()], column)}: the value is negative. Give it on "
            "its own scale, and not as a log."
        )
    return values


def _common_years(
    table: Table, years: NDArray[np.int64], values: Array, span: range | None
) -> range:
    listed = {year for year in years.tolist() if span is None or year in span}
    if not (both := listed.intersection(*(years[np.isfinite(x)].tolist() for x in values))):
        raise InputError(f"{table.path}: no year has both ratios. Check the file, and `years`.")
    if len(kept := range(min(both), max(both) + 1)) > MOST_YEARS:
        raise InputError(f"{table.path} spans over {MOST_YEARS} years. Narrow `years`.")
    if ends := sorted(listed.difference(kept)):
        table.note(f"left out {listing(ends)}, for want of one of the ratios.")
    return kept


def _places(
    table: Table,
    rows: NDArray[np.intp],
    year: NDArray[np.int64],
    iteration: NDArray[np.int64],
    kept: range,
) -> NDArray[np.intp]:
    """Which of `rows` holds each year of each iteration."""
    count = int(iteration.max()) + 1
    cell = year * count + iteration
    order = np.argsort(cell, kind="stable")
    if len(again := np.flatnonzero(np.diff(cell[order]) == 0)):
        one, other = (table.rows[rows[at]] for at in order[again[0] : again[0] + 2])
        ratios = {word for words in RATIOS.values() for word in words}
        differing = [
            f'{{ "{name}" = "{a}" }}'
            for name, a, b in zip(table.header, one[1], other[1], strict=True)
            if a != b and cells.spelling(name) not in ratios
        ]
        mend = f"Pick one assessment, as with where = {differing[0]}." if differing else "Keep one."
        raise InputError(
            f"{table.path}: rows {one[0]} and {other[0]} are of the same year and `iter`. {mend}"
        )
    if len(cell) < count * len(kept):
        short = kept[int(np.bincount(year, minlength=len(kept)).argmin())]
        raise InputError(
            f"{table.path}: {short} lacks rows that other years have. Add them, or narrow `years`."
        )
    return order.reshape(len(kept), count)


def _estimates(table: Table, rows: NDArray[np.intp], values: Array, years: range) -> Estimates:
    """A table says nothing of how years go together, so a draw is as far off in each of them."""
    spreads = []
    for (name, words), own in zip(RATIOS.items(), values, strict=True):
        errors = tuple(x for w in words for e in ("se", "sd") for x in (w + e, e + w))
        what = f"the standard error of {name.replace('_', '/')}, nor one named 'iter' for draws,"
        spreads.append(log_sd(own, _given(table, _column(table, errors, what), rows, 0, np.inf)))
    column = _column(
        table, tuple(sorted(_CORRELATION, key=len, reverse=True)), "the ratios' correlation"
    )
    rho = _given(table, column, rows, -1, 1)
    first = np.concatenate([spreads[0], spreads[1] * rho])
    second = np.concatenate([0 * spreads[0], spreads[1] * np.sqrt(1 - rho**2)])
    return Estimates(years, values.ravel(), np.column_stack([first, second]))


def _given(table: Table, column: int, rows: NDArray[np.intp], low: float, high: float) -> Array:
    values = table.numbers(column, rows.tolist())
    if not (fine := (values >= low) & (values <= high)).all():
        allowed = f"from {low:g} to {high:g}" if high < np.inf else f"{low:g} or more"
        raise InputError(
            f"{table.place(rows[fine.argmin()], column)}: must be a number, {allowed}."
        )
    return values
