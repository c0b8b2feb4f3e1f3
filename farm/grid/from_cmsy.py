"""CMSY's two tables, of catches and of priors, turned into a grid with a level for each stock."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from farm.errors import InputError, listing
from farm.grid.axes import toml_key, toml_text
from farm.inputs import cells, names
from farm.inputs.assemble import Reader
from farm.inputs.rows import STOCK_WORDS
from farm.inputs.table import Source, Table, named_header, read_table
from farm.models import FAMILIES
from farm.models.base import DATA_KEYS, Tables
from farm.schema import SettingError

_MODEL = "cmsy"
_WINDOWS = {"initial_window": "stb", "middle_window": "intb", "final_window": "endb"}
_COLUMNS = {  # where each setting comes from, for messages
    "years": "StartYear and EndYear",
    "r": "r.low, r.hi and Resilience",
    "middle_window": "int.yr, intb.low and intb.hi",
    "initial_window": "stb.low and stb.hi",
    "final_window": "endb.low and endb.hi",
}


class _Argument(Source):
    """A file that is named on the command line, which has no options for it."""

    def how_to_set(self, key: str, value: str) -> str:
        return "by saving that table alone, as UTF-8 CSV with decimal points"


@dataclass(frozen=True)
class Converted:
    """The settings of each stock that can run, and the reason why each of the others cannot."""

    base: dict[str, Any]
    levels: dict[str, dict[str, Any]]
    left_out: dict[str, str]
    notes: list[str]

    @property
    def text(self) -> str:
        """The grid file."""
        reasons = [_comment(f"  {stock}: {reason}") for stock, reason in self.left_out.items()]
        lines = [
            "# Written from CMSY's tables. Windows are on B/K; one that is not given has its default.",
            'name = "CMSY stocks"',
            "seed = 1",
            "\n[base]",
            *(f"{key} = {toml_text(value)}" for key, value in self.base.items()),
            "\n[ensemble]",
            'by = ["stock"]    # each stock is summarised alone',
            *(["\n# These stocks were left out:", *reasons] if reasons else []),
            "\n[axes.stock]",
            *(f"{toml_key(stock)} = {toml_text(level)}" for stock, level in self.levels.items()),
        ]
        return "\n".join(lines) + "\n"


def convert(catch: Path, priors: Path, folder: Path) -> Converted:
    """The grid for a file in `folder`. Each stock is checked as `farm plan` would check it."""
    table = read_table(_Argument(file=str(priors)), Path(), named_header(STOCK_WORDS), "Stock")
    if table.find({"resilience", "rlow"}) is None:
        raise InputError(
            f"{priors} has no column 'Resilience' or 'r.low'. Give the catch table first, and "
            "then the table of priors."
        )
    reader, source = Reader(Path()), _Argument(file=str(catch))
    if not (caught := reader.table(source).stocks):
        raise InputError(f"{catch} has no 'Stock' column. It needs the columns Stock, yr and ct.")
    # Naming the catch's column spares a note on `bt` at every run.
    picks = {"fleets": ["ct"]} if "ct" in reader.table(source).table.header else {}
    column = table.find(STOCK_WORDS) or 0
    rows = [
        row for row, stock in enumerate(table.text(column)) if stock or _has_numbers(table, row)
    ]
    counts, levels, left_out = Counter(table.text(column)), {}, {}
    for row in rows:
        number, stock = table.rows[row][0], table.rows[row][1][column]
        try:
            if not stock or counts[stock] > 1:
                problem = "is in more than one row. Keep one." if stock else "is blank. Fill it in."
                raise InputError(f"{table.place(row, column)}: the stock {problem}")
            level = {"stock": stock} | _Row(table, row).settings()
            _check(reader, {"catch": source} | picks | level)
            levels[stock] = level
        except SettingError as error:
            where = _COLUMNS.get(error.key.partition(".")[0], error.key)
            left_out[stock] = f"{table.path}, row {number}, {where}: {error.problem}"
        except InputError as error:
            left_out[stock or f"row {number}"] = str(error)
    listed = {names.match(stock, caught) for stock in counts}
    left_out |= {s: f"{priors} has no row of priors for it." for s in caught if s not in listed}
    if not levels:
        reasons = listing((f"\n  {stock}: {reason}" for stock, reason in left_out.items()), 10)
        raise InputError(f"No stock can run, so no grid was written.{reasons}")
    notes = [*table.notes, *reader.table(source).table.notes]
    if reader.table(source).table.find({"bt"}) is not None:
        notes.append(f"{catch.name}: 'bt' is not used, since cmsy takes the catch alone.")
    base = {"model": _MODEL, "catch": _seen_from(folder, source.path(Path()))} | picks
    return Converted(base, levels, left_out, notes)


@dataclass(frozen=True)
class _Row:
    """A stock's row of priors. A column that the table lacks counts as blank."""

    table: Table
    row: int

    def settings(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if years := self._all("StartYear", "EndYear"):
            found["years"] = years
        if rates := self._all("r.low", "r.hi"):
            found["r"] = {"range": rates}
        elif word := self._cell("Resilience"):
            found["r"] = {"resilience": " ".join(word.casefold().split())}
        else:
            raise SettingError("r", "are all blank. Give a range or a resilience.")
        for key, prefix in _WINDOWS.items():
            year = ["int.yr"] if key == "middle_window" else []
            if given := self._all(*year, f"{prefix}.low", f"{prefix}.hi"):
                found[key] = {"year": given[0], "range": given[1:]} if year else given
        return found

    def _cell(self, name: str) -> str:
        if self.table.find({cells.word(name)}) is None:
            return ""
        cell = self.table.rows[self.row][1][self.table.column(name)]
        return "" if cells.is_missing(cell) else cell

    def _all(self, *columns: str) -> list[float]:
        """The numbers in columns that are given together or not at all."""
        given = [name for name in columns if self._cell(name)]
        if given and len(given) < len(columns):
            blank = next(name for name in columns if name not in given)
            raise InputError(
                f"{self.table.path}, row {self.table.rows[self.row][0]}: {given[0]} is given, but "
                f"{blank} is blank. Give all of {listing(columns)}, or none."
            )
        return [self._number(name) for name in given]

    def _number(self, name: str) -> float:
        is_year = name.endswith(("Year", "yr"))
        year = cells.parse_year(self._cell(name)) if is_year else None
        return year or self.table.number(self.row, self.table.column(name))


def _check(reader: Reader, given: dict[str, Any]) -> None:
    tables = Tables(reader, {k: v for k, v in given.items() if k in DATA_KEYS})
    FAMILIES[_MODEL].from_grid({k: v for k, v in given.items() if k not in DATA_KEYS}, tables)


def _has_numbers(table: Table, row: int) -> bool:
    return any(map(cells.is_number, table.rows[row][1]))


def _seen_from(folder: Path, file: Path) -> str:
    """A relative path if the two are close, so that they can be moved together."""
    try:
        relative = Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        return file.resolve().as_posix()
    return (relative if relative.parts.count("..") <= 2 else file.resolve()).as_posix()


def _comment(line: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in line)
