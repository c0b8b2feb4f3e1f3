"""Length compositions by year and sex, from a table in wide or long form."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from farm.errors import InputError, listing
from farm.inputs import cells
from farm.inputs.rows import StockRows, rows_where
from farm.inputs.source import Texts
from farm.inputs.stock import Array
from farm.inputs.table import Source, Table, named_header, read_table
from farm.inputs.years import row_years

SEXES = ("male", "female")
MILLIMETRES = {"mm": 1.0, "cm": 10.0}

_SEX_CODES = {"m": 0, "male": 0, "males": 0, "f": 1, "female": 1, "females": 1}
_SEX_WORDS = frozenset({"sex", "gender"})
_LENGTH_WORDS = frozenset(
    {"length", "len", "size", "cl", "carapacelength", "bin", "lengthbin", "lengthclass"}
    | {"lengthmm", "lengthcm", "clmm", "clcm"}
)
_COUNT_WORDS = frozenset(
    {"count", "counts", "n", "number", "numbers", "frequency", "freq", "proportion", "prop"}
    | {"share", "percent", "value"}
)
_NO_EDGE = cells.MISSING | {"inf", "-inf", "+", "plus"}  # headers of classes that lack a length
_CLASS = re.compile(
    r"(?:(?P<sex>males?|females?|m|f)|x|l|cl|len|length)?[ _.]?(?P<edge>\d+(?:[.,]\d+)?)"
    r"(?:\+| ?[-\u2013] ?\d+(?:[.,]\d+)?)? ?(?P<unit>mm|cm)?"
)
_UNIT = re.compile(r"(?<![a-z])(mm|cm)(?![a-z])")


class LengthSource(Source):
    """A table of lengths. `where` keeps the rows that hold these values in these columns."""

    unit: Literal["mm", "cm"]
    where: dict[str, Texts] = {}

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, given: Any, check: Any) -> Any:
        if not isinstance(given, dict) or "unit" not in given:
            raise ValueError(
                'must name its file and its length unit, "mm" or "cm", such as '
                '{ file = "lengths.csv", unit = "mm" }.'
            )
        return check(given)


@dataclass(frozen=True)
class Lengths:
    """Samples as shares by year, sex and length class. Each year's add up to 1.

    `edges` are the lower edges of the classes, in mm.
    """

    path: Path
    years: list[int]
    edges: Array
    shares: Array
    notes: list[str]

    @property
    def width(self) -> float:
        """The width of a class: the smallest gap between two."""
        return float(np.diff(self.edges).min(initial=math.inf))

    def binned(self, bins: Array) -> Array:
        """The shares in bins with these lower edges. The first and the last are open-ended."""
        width, held = self.width, self.shares.any(axis=(0, 1))
        for edge in bins[1:]:
            split = held & (self.edges < edge - 1e-6) & (edge < self.edges + width - 1e-6)
            if split.any():
                lower = self.edges[split][0]
                raise InputError(
                    f"{self.path}: its class from {lower:g} to {lower + width:g} mm straddles the "
                    f"bin edge at {edge:g} mm. Set `length_bins` so that each bin holds whole "
                    "classes, and check that the table gives each class's lower edge."
                )
        place = np.maximum(np.searchsorted(bins, self.edges + 1e-6) - 1, 0)
        return np.asarray(self.shares @ np.eye(len(bins))[place])


def read_lengths(source: LengthSource, folder: Path, stock: str | None = None) -> Lengths:
    """Read and check a table. Counts, shares and percentages all serve."""
    honours = {"year", "stock", "where"}
    table = read_table(source, folder, named_header(set(cells.YEAR_WORDS)), honours=honours)
    column = (
        table.column(source.year) if source.year else _required(table, cells.YEAR_WORDS, "year")
    )
    dated = row_years(table, column, rows_where(table, list(range(len(table.rows))), source.where))
    years = {one.row: one.year for one in StockRows(table, dated, []).of(stock, [])}
    rows = list(years)
    found: dict[tuple[int, int, float], float] = {}
    first_row: dict[tuple[int, int, float], int] = {}
    for row, column, sex, edge, count in _entries(table, rows, source.unit):
        if count < 0:
            raise InputError(
                f"{table.place(row, column)}: {count:g} is negative. Write 0 for none."
            )
        key = (years[row], sex, round(edge * MILLIMETRES[source.unit], 6))
        if key in found:
            raise InputError(
                f"{table.place(row, column)}: {SEXES[sex]}s of {edge:g} {source.unit} in {key[0]} "
                f"are given twice (first on row {table.rows[first_row[key]][0]}). Add a year's "
                'samples together, or pick one in the grid, such as where = { fleet = "pots" }.'
            )
        found[key], first_row[key] = count, row
    return _gathered(table, found)


def _required(table: Table, words: frozenset[str], name: str) -> int:
    if (column := table.find(words)) is None:
        raise InputError(
            f"{table.path} has no '{name}' column, only {listing(table.header)}. A table of lengths "
            "has the columns year, sex, length and count, or year, sex and one for each length."
        )
    return column


def _entries(
    table: Table, rows: list[int], unit: str
) -> Iterator[tuple[int, int, int, float, float]]:
    """Each count, with its row, its column, its sex and the lower edge of its class."""
    classes = {i: m for i, h in enumerate(table.header) if (m := _CLASS.fullmatch(h.casefold()))}
    columns: list[tuple[int, list[int], list[float]]] = []
    if len(classes) > 1:
        sexes = [] if all(m["sex"] for m in classes.values()) else _sexes(table, rows)
        for column in range(min(classes), max(classes) + 1):
            if column not in classes:
                raise InputError(
                    f"{table.path}: column '{table.header[column]}' stands among the lengths, but "
                    "is not one. Name it by its lower edge, such as 85, or move it."
                )
            name = classes[column]
            _check_unit(table, name[0], unit)
            sex = [_SEX_CODES[name["sex"]]] * len(rows) if name["sex"] else sexes
            columns.append((column, sex, [float(name["edge"].replace(",", "."))] * len(rows)))
        for column, header in enumerate(table.header):
            edge = column > 0 and header.casefold() in _NO_EDGE and any(table.text(column))
            if column not in classes and (edge or any(map(str.isdigit, header))):
                raise InputError(
                    f"{table.path}: column '{header}' may be a length class, but cannot be read as "
                    "one. Name it by its lower edge, such as 85, or give it a name without digits."
                )
    else:
        edges = _edges(table, rows, unit)
        by_sex = [table.find({w for w, s in _SEX_CODES.items() if s == sex}) for sex in (0, 1)]
        if table.find(_SEX_WORDS) is None and None not in by_sex:
            columns = [(c or 0, [sex] * len(rows), edges) for sex, c in enumerate(by_sex)]
        else:
            counts = [h for h in table.header if cells.word(h) in _COUNT_WORDS]
            if len(counts) > 1:
                raise InputError(
                    f"{table.path}: any of {listing(counts)} could hold the counts. Keep one."
                )
            columns = [(_required(table, _COUNT_WORDS, "count"), _sexes(table, rows), edges)]
    for column, sex, edges in columns:
        numbers = table.numbers(column, rows).tolist()
        yield from zip(rows, [column] * len(rows), sex, edges, numbers, strict=True)


def _check_unit(table: Table, header: str, unit: str) -> None:
    if (said := _UNIT.search(header.casefold())) and said[1] != unit:
        raise InputError(
            f"{table.path}: column '{header}' is in {said[1]}, but the grid says unit = \"{unit}\"."
        )


def _edges(table: Table, rows: list[int], unit: str) -> list[float]:
    column = _required(table, _LENGTH_WORDS, "length")
    _check_unit(table, table.header[column], unit)
    edges: list[float] = table.numbers(column, rows).tolist()
    for row, edge in zip(rows, edges, strict=True):
        if not edge >= 0:
            raise InputError(
                f"{table.place(row, column)}: the length is blank or negative. Give the lower edge "
                "of its class."
            )
    return edges


def _sexes(table: Table, rows: list[int]) -> list[int]:
    column = _required(table, _SEX_WORDS, "sex")
    text = table.text(column)
    for row in rows:
        if text[row].casefold() not in _SEX_CODES:
            raise InputError(
                f"{table.place(row, column)}: '{text[row]}' is not a sex. Write M or F, or leave "
                'such rows out with where = { sex = ["M", "F"] }.'
            )
    return [_SEX_CODES[text[row].casefold()] for row in rows]


def _gathered(table: Table, found: dict[tuple[int, int, float], float]) -> Lengths:
    years, edges = sorted({key[0] for key in found}), sorted({key[2] for key in found})
    # A sex with no count is more likely one that was not measured than one that was not caught.
    counted = {key[:2] for key, count in found.items() if not math.isnan(count)}
    for year, sex in sorted({(y, s) for y, _ in counted for s in (0, 1)} - counted):
        raise InputError(
            f"{table.path}: {year} has no count of {SEXES[sex]}s. A sample covers both sexes: give "
            "a count of 0 if none were caught, or remove the year."
        )
    counts = np.zeros((len(years), 2, len(edges)))
    year_at, edge_at = ({x: i for i, x in enumerate(labels)} for labels in (years, edges))
    for (year, sex, edge), count in found.items():
        counts[year_at[year], sex, edge_at[edge]] = np.nan_to_num(count)
    sampled = counts.any(axis=(1, 2))
    if not sampled.any():
        raise InputError(f"{table.path} holds no count above zero.")
    if not sampled.all():
        table.note(f"left out {listing(np.array(years)[~sampled])}, with no lengths.")
    counts = counts[sampled]
    totals = counts.sum(axis=2)
    if any(np.allclose(totals, whole, rtol=0.01) for whole in (1, 100)):
        raise InputError(
            f"{table.path}: each sex adds up to {totals[0, 0]:.0f} on its own, which hides the sex "
            "ratio. Give counts, or shares of both sexes together."
        )
    shares = counts / totals.sum(axis=1)[:, None, None]
    return Lengths(
        table.path, np.array(years)[sampled].tolist(), np.array(edges), shares, table.notes
    )
