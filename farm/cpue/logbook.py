"""A logbook: one row for each set, haul or day, with its CPUE and what may have affected it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from farm.errors import InputError, listing
from farm.inputs import cells, names
from farm.inputs.dates import read_dates
from farm.inputs.rows import STOCK_WORDS
from farm.inputs.stock import Array
from farm.inputs.table import Source, Table, named_header, read_table
from farm.inputs.years import check_span

Kind = Literal["fixed", "continuous", "random"]

_DATE_WORDS = frozenset({"date", "setdate", "fishingdate", "hauldate", "datum", "fecha"})
_CATCH_WORDS = ({"catch"}, {"landings", "weight", "kg", "tonnes", "retained"})
_EFFORT_WORDS = (
    {"effort"},
    {"hooks", "pots", "traps", "potlifts", "umbrellas", "hauls", "tows", "sets", "hours", "days"},
)
_CPUE_WORDS = ({"cpue", "lpue"},)
_KNOWN_TERMS: dict[Kind, set[str]] = {
    "random": {"vessel", "boat", "ship", "skipper", "captain", "month"},
    "fixed": {"area", "region", "zone", "ground", "gear", "bait", "quarter", "target"},
    "continuous": {"depth", "soak", "soaktime", "temperature", "sst", "latitude", "longitude"}
    | {"lat", "lon"},
}
_SUFFIXES = {
    "id",
    "name",
    "code",
    "no",
    "number",
    "type",
    "time",
    "m",
    "h",
    "hr",
    "hrs",
    "hours",
    "c",
}
_MOST_MISSING = 0.2
_TWO_FACTORS = "An interaction is of two factors, such as year:area, under --fixed or --random."


class LogbookSource(Source):
    """A file that is named on the command line."""

    def how_to_set(self, key: str, value: str) -> str:
        return f"with --{key} {value}"


@dataclass(frozen=True)
class Columns:
    """The columns that the user named. The others are found by their names."""

    catch: str | None = None
    effort: str | None = None
    cpue: str | None = None
    terms: Sequence[tuple[str, Kind]] = ()


@dataclass(frozen=True)
class Term:
    """An explanatory variable: numbers with NaN, or labels with "", where it is missing.

    An interaction has the names of its two factors in `parts`, and labels such as "2019:north".
    """

    name: str
    kind: Kind
    values: NDArray[Any]
    parts: tuple[str, ...] = ()

    @property
    def by_year(self) -> bool:
        """Whether it gives each level of a factor a trend of its own."""
        return self.parts[:1] == ("year",)

    @property
    def missing(self) -> NDArray[np.bool_]:
        """The rows that lack it."""
        return np.asarray(np.isnan(self.values) if self.kind == "continuous" else self.values == "")


@dataclass(frozen=True)
class Logbook:
    """The usable rows, with their numbers in the file; and the others, each with its reason."""

    path: Path
    response: str
    rows: NDArray[np.int64]
    years: NDArray[np.int64]
    cpue: Array
    terms: list[Term]
    dropped: dict[int, str]
    notes: list[str]
    listed_years: frozenset[int] = frozenset()

    def complete(self, wanted: Sequence[str]) -> Self:
        """The logbook with only these terms, and only the rows that have them all.

        Rows are sorted, so that their order in the file cannot change a result.
        """
        terms = [term for name in wanted for term in self.terms if term.name == name]
        dropped, kept = dict(self.dropped), np.ones(len(self.rows), dtype=bool)
        for term in terms:
            lacking = self.rows[kept & term.missing].tolist()
            dropped |= dict.fromkeys(lacking, f"no {term.name}")
            kept &= ~term.missing
        order = np.lexsort([self.cpue, *(term.values for term in terms), self.years])
        order = order[kept[order]]
        return replace(
            self,
            rows=self.rows[order],
            years=self.years[order],
            cpue=self.cpue[order],
            terms=[replace(term, values=term.values[order]) for term in terms],
            dropped=dict(sorted(dropped.items())),
        )


def read_logbook(source: Source, columns: Columns) -> Logbook:
    """Read a logbook. With no terms named, it offers those that it knows by their names."""
    table = read_table(source, Path(), named_header(cells.YEAR_WORDS | _DATE_WORDS))
    if not any(re.search(r"\d", c) and not re.search("[a-zA-Z]", c) for c in table.rows[0][1]):
        table.note(f"row {table.rows.pop(0)[0]} was skipped as units.")
    if not table.rows:
        raise InputError(f"{table.path} has a header but no rows of data.")
    _check_one_stock(table)
    dated, years = _years(table)
    measures = _measures(table, columns)
    cpue, reasons = _cpue(table, measures)
    reasons[years == 0] = "no year"
    taken = {dated, *measures.values()}
    named = _named_terms(table, columns.terms, taken, years)
    terms = named or _known_terms(table, taken)
    usual = [name for i, name in enumerate(table.header) if i not in taken and _known_kind(name)]
    if named and (unused := [name for name in usual if name not in {term.name for term in named}]):
        table.note(f"only the terms that you name are used, so not {listing(unused)}.")
    rows, kept = np.array([number for number, _ in table.rows], dtype=np.int64), reasons == ""
    return Logbook(
        table.path,
        " / ".join(table.header[column] for column in measures.values()),
        rows[kept],
        years[kept],
        cpue[kept],
        [replace(term, values=term.values[kept]) for term in terms],
        dict(zip(rows[~kept].tolist(), reasons[~kept].tolist(), strict=True)),
        table.notes,
        frozenset(years[years > 0].tolist()),
    )


def _check_one_stock(table: Table) -> None:
    column = table.find(STOCK_WORDS | {"species"})
    if column is not None and len(found := sorted(set(_labels(table, column)) - {""})) > 1:
        raise InputError(
            f"{table.path}, column '{table.header[column]}' holds {listing(found)}, but an index is "
            "of one stock. Keep its rows only, or rename the column if they belong together."
        )


def _years(table: Table) -> tuple[int, NDArray[np.int64]]:
    """The column that dates the rows, and each row's year, or 0."""
    named = [i for i, name in enumerate(table.header) if cells.word(name) in cells.YEAR_WORDS]
    column = next((i for i in named if any(map(cells.parse_year, table.text(i)))), None)
    if column is None and (column := table.find(_DATE_WORDS)) is not None:
        years = read_dates(table, column)[0]
    else:
        column = named[0] if column is None else column
        years = [cells.parse_year(cell) for cell in table.text(column)]
        for row, cell in enumerate(table.text(column)):
            if years[row] is None and not cells.is_missing(cell):
                raise InputError(
                    f"{table.place(row, column)}: '{cell[:60]}' is not a year. Write it as 2019, "
                    "or a season as 2019/20."
                )
    if len(named) > 1 or column not in named:
        table.note(f"the years were taken from '{table.header[column]}'.")
    check_span(table, set(filter(None, years)))
    return column, np.array([year or 0 for year in years], dtype=np.int64)


def _measures(table: Table, columns: Columns) -> dict[str, int]:
    """The columns of catch and effort, or else the one of CPUE."""
    if columns.cpue:
        if columns.catch or columns.effort:
            raise InputError("Give either --cpue, or --catch and --effort.")
        return {"CPUE": table.column(columns.cpue)}
    terms = {cells.spelling(x) for name, _ in columns.terms for x in (name, *name.split(":"))}

    def find(option: str, given: str | None, tiers: Sequence[set[str]]) -> int | None:
        if given:
            return table.column(given)
        for words in tiers:
            found = [
                i
                for i, name in enumerate(table.header)
                if words & set(names.tokens(re.sub(r"[(\[].*", "", name)))
                and (option == "cpue" or names.meaning(name) != "index")
                and not (_known_kind(name) or cells.spelling(name) in terms)
            ]
            found = [i for i in found if cells.word(table.header[i]) == option] or found
            if len(found) > 1:
                raise InputError(
                    f"{table.path}: any of {listing(table.header[i] for i in found)} could be the "
                    f"{option}. Name one with --{option}."
                )
            if found:
                return found[0]
        return None

    catch = find("catch", columns.catch, _CATCH_WORDS)
    effort = find("effort", columns.effort, _EFFORT_WORDS)
    if catch is not None and effort is not None and catch != effort:
        return {"catch": catch, "effort": effort}
    if (
        not (columns.catch or columns.effort)
        and (cpue := find("cpue", None, _CPUE_WORDS)) is not None
    ):
        return {"CPUE": cpue}
    raise InputError(
        f"{table.path}: found no {'catch' if catch is None else 'effort'} among "
        f"{listing(table.header, 20)}. Name the columns with --catch and --effort, or with --cpue."
    )


def _cpue(table: Table, measures: dict[str, int]) -> tuple[Array, NDArray[np.object_]]:
    """Each row's CPUE, and the reason why it has none, or ""."""
    reasons, values = np.full(len(table.rows), "", dtype=object), []
    for what, column in measures.items():
        values.append(numbers := table.numbers(column))
        if (numbers < 0).any():
            row = int(np.argmax(numbers < 0))
            raise InputError(
                f"{table.place(row, column)}: the {what} is negative ({numbers[row]:g}). Correct "
                "it, or write NA if it is missing."
            )
        reasons[numbers < 1 / cells.LARGEST] = f"zero {what}"
        reasons[np.isnan(numbers)] = f"no {what}"
    effort = np.where(reasons == "", values[1], 1.0) if len(values) > 1 else 1.0
    return values[0] / effort, reasons


def _named_terms(
    table: Table, wanted: Sequence[tuple[str, Kind]], taken: set[int], years: NDArray[np.int64]
) -> list[Term]:
    def column_of(name: str, kind: Kind) -> Term:
        if cells.word(name) == "month" and (month := _month_from_dates(table, kind, needed=True)):
            return month
        if (column := table.column(name)) in taken:
            raise InputError(
                f"--{kind} {name}: the year, the catch and the effort are in the model already. "
                "Leave it out."
            )
        return _term(table, column, kind)

    def factor_of(name: str, kind: Kind) -> Term:
        is_year = cells.word(name) == "year" or (
            table.find({cells.word(name)}) in taken and cells.word(name) in cells.YEAR_WORDS
        )
        return Term("year", kind, years.astype(str)) if is_year else column_of(name, kind)

    terms: list[Term] = []
    for name, kind in wanted:
        parts = [name] if name in table.header else re.split(r"\s*[:*]\s*", name)
        if len(parts) == 1:
            term = column_of(name, kind)
        else:
            term = _interaction([factor_of(part, kind) for part in parts], f"--{kind} {name}")
        if term.name in (other.name for other in terms):
            raise InputError(f"--{kind} {name}: this column is named twice. Give it one role.")
        terms.append(term)
    kinds: dict[str, Kind] = {term.name: term.kind for term in terms} | {"year": "fixed"}
    for term, part in [(one, name) for one in terms for name in one.parts]:
        if kinds.get(part) == "continuous":
            raise InputError(f"--{term.kind} {term.name}: '{part}' is continuous. {_TWO_FACTORS}")
        if part not in kinds:
            table.note(f"added '{part}' as a fixed term, since {term.name} builds on it.")
            terms.append(column_of(part, kinds.setdefault(part, "fixed")))
    return sorted(terms, key=lambda term: bool(term.parts))


def _interaction(factors: list[Term], option: str) -> Term:
    factors = sorted(factors, key=lambda term: (term.name != "year", term.name))
    one, other = factors[0], factors[-1]
    if len(factors) > 2 or one.name == other.name or one.kind == "continuous":
        raise InputError(f"{option}: {_TWO_FACTORS}")
    labels = np.char.add(np.char.add(one.values, ":"), other.values)
    labels[one.missing | other.missing] = ""
    return Term(f"{one.name}:{other.name}", one.kind, labels, (one.name, other.name))


def _known_terms(table: Table, taken: set[int]) -> list[Term]:
    """Only columns known to affect catchability: one that follows the catch would hide a trend."""
    terms, left = [], []
    for column, name in enumerate(table.header):
        if name and column not in taken:
            if kind := _known_kind(name):
                terms.append(_term(table, table.column(name), kind))
            else:
                left.append(name)
    terms += filter(None, [_month_from_dates(table, "random", needed=False)])
    if left:
        table.note(
            f"did not try {listing(left, 20)}. Name terms with --fixed, --continuous, --random."
        )
    for term in terms:
        if (share := term.missing.mean()) > _MOST_MISSING:
            table.note(f"did not try '{term.name}', which {share:.0%} of the rows lack.")
    return [term for term in terms if term.missing.mean() <= _MOST_MISSING]


def _known_kind(name: str) -> Kind | None:
    first, *rest = names.tokens(re.sub(r"[(\[].*", "", name)) or [""]
    known = (kind for kind, words in _KNOWN_TERMS.items() if first in words)
    return next(known, None) if _SUFFIXES.issuperset(rest) else None


def _month_from_dates(table: Table, kind: Kind, needed: bool) -> Term | None:
    """The month of each row, in a table that has dates and no column of months."""
    if table.find({"month"}) is not None or (column := table.find(_DATE_WORDS)) is None:
        return None
    try:
        if (months := read_dates(table, column)[1]) is None:
            raise InputError(
                f"{table.path}, column '{table.header[column]}': the dates do not show whether the "
                "day or the month comes first. Write them as 2019-03-28, or add a 'month' column."
            )
    except InputError as error:
        if needed:
            raise
        table.note(f"did not try the month. {error}")
        return None
    if kind == "continuous":
        return Term("month", kind, np.array([month or "nan" for month in months], dtype=float))
    return Term("month", kind, np.array(months))


def _term(table: Table, column: int, kind: Kind) -> Term:
    name = table.header[column]
    if kind != "continuous":
        return Term(name, kind, np.array(_labels(table, column)))
    values = table.numbers(column)
    for code in (-99, -999, -9999, 9999):
        if (found := values == code).any() and not (np.abs(values[~found] / code - 1) < 0.2).any():
            raise InputError(
                f"{table.place(int(np.argmax(found)), column)}: {code} looks like a code for a "
                "missing value. Write NA in its place."
            )
    return Term(name, kind, values)


def _labels(table: Table, column: int) -> list[str]:
    """A column's labels, with those that differ only in case, spaces or zeros made one."""
    text, spellings = table.text(column), dict[str, list[str]]()
    for cell in sorted(set(text)):
        plain = " ".join(unicodedata.normalize("NFKC", cell).casefold().split()).rstrip(".")
        whole = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", plain)
        if not cells.is_missing(cell) or plain == "none":  # as in bait: none
            spellings.setdefault(whole[1] if whole else plain, []).append(cell)
    if merged := [" = ".join(alike) for alike in spellings.values() if len(alike) > 1]:
        table.note(f"in '{table.header[column]}', took {listing(merged, 3)}.")
    label = {
        cell: key if key.isdecimal() else alike[0][:200]
        for key, alike in spellings.items()
        for cell in alike
    }
    return [label.get(cell, "") for cell in text]
