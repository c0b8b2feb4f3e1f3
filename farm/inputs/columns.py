"""Which of a table's columns hold data, which name its series, and which holds their values."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from farm.errors import InputError, listing
from farm.inputs import cells, layouts, names, years
from farm.inputs.layouts import Layout
from farm.inputs.names import Meaning, Role
from farm.inputs.source import paste
from farm.inputs.table import Table
from farm.inputs.years import Dated

_NAME_WORDS = frozenset(
    {"fleet", "fleetname", "gear", "fishery", "sector", "metier", "index", "indexname", "series"}
    | {"survey", "name", "variable", "key"}
)
_PLACE_WORDS = frozenset({"flag", "country", "area", "region", "zone", "port", "type", "source"})
_EXPORTED_ROW_NUMBERS = frozenset({"", "x", "x1", "1", "unnamed0", "row", "rowid", "rownames"})
_TYPED_ROW_NUMBERS = frozenset({"id", "no", "nr", "n", "t", "obs", "index"})


def data_columns(table: Table, rows: list[Dated], taken: Collection[int | None]) -> list[int]:
    """The columns other than those `taken`, times, row numbers and jottings in the margin."""
    columns, numbers = list[int](), [one.row for one in rows]
    for column, name in enumerate(table.header):
        text = table.text(column, numbers)
        if column in taken or not (name or any(text)):
            continue
        if cells.word(name) in cells.YEAR_WORDS and all(map(cells.parse_year, text)):
            if len(cells.word(name)) > 2:  # AR is Argentina too
                continue
        elif len(rows) > 5 and years.is_time(text, [one.year for one in rows]):
            continue
        elif len(table.header) > 2 and _numbers_rows(table.header[: column + 1], text):
            if name:
                table.note(f"took '{name}' for row numbers, and left it out.")
            continue
        if not name:
            _leave_unnamed(table, column, numbers)
        elif name in (table.header[other] for other in columns):
            raise InputError(f"{table.path} has two columns named '{name}'. Rename one.")
        else:
            columns.append(column)
    return columns


def _leave_unnamed(table: Table, column: int, rows: list[int]) -> None:
    """Numbers without a name may be a fleet, except in the margin of CMSY's table."""
    margin = not any(table.header[column:]) and table.find({"stock"}) is not None
    if not margin or table.find({"ct"}) is None:
        for row, cell in zip(rows, table.text(column, rows), strict=True):
            if cells.is_number(cell):
                raise InputError(
                    f"{table.place(row, column)} holds '{cell}' but has no name. Name the "
                    "column in the header, or delete it."
                )
    table.note("left out the cells in columns that have no name.")


def _numbers_rows(header: list[str], text: list[str]) -> bool:
    """Whether the last of `header` holds row numbers. R's have gaps after a subset."""
    if not all(map(cells.is_whole, text)) or len(set(text)) < len(text):
        return False
    numbers = [int(re.split("[.,]", cell)[0]) for cell in text]
    counts = max(numbers) - min(numbers) == len(numbers) - 1
    *before, name = map(cells.word, header)
    if name in _EXPORTED_ROW_NUMBERS:
        return counts or (name != "1" and _EXPORTED_ROW_NUMBERS.issuperset(before))
    return counts and min(numbers) <= 1 and name in _TYPED_ROW_NUMBERS


@dataclass(frozen=True)
class Columns:
    """The data columns of one stock's rows, as a table of one role."""

    table: Table
    layout: Layout
    role: Role
    columns: list[int]
    rows: list[Dated]

    def text(self, column: int) -> list[str]:
        """A column's cells."""
        return self.table.text(column, [one.row for one in self.rows])

    def known(self, column: int) -> Meaning | None:
        """What the grid or the layout says that a column holds."""
        stated = self.table.source.values
        if stated is not None and column == self.table.column(stated):
            return self.role
        return self.layout.meaning(self.table.header[column], self.role)

    def meaning(self, column: int) -> Meaning | None:
        """What a column holds, as far as anything but its content says."""
        return self.known(column) or names.meaning(self.table.header[column])

    def naming(self, chosen: Sequence[str]) -> list[int]:
        """The columns of fleet or index names. A wide table has none."""
        table, source = self.table, self.table.source
        if source.names:
            return [table.column(name) for name in source.names]
        usual = [c for c in layouts.columns(self.layout.names, table) if len(set(self.text(c))) > 1]
        repeats = len({one.year for one in self.rows}) < len(self.rows)
        plain = [c for c in self._numeric() if not self.meaning(c)]
        wide = len(self.columns) < 2 or (len(plain) > 1 and not repeats and not source.values)
        ranked = []
        for column in self.columns:
            name, text = cells.word(table.header[column]), self.text(column)
            worded, labels = cells.are_words(text), cells.are_labels(text)
            holds = labels and (worded or name in _NAME_WORDS | _PLACE_WORDS or column in usual)
            holds = holds and any(names.match(one, set(text)) for one in chosen)
            known = name in _NAME_WORDS or (repeats and name in _PLACE_WORDS and not source.add_up)
            known = known or (worded and repeats and bool(chosen))
            if self.known(column) and not layouts.matches(self.layout.names, table.header[column]):
                known = False
            if holds or (not wide and known and (worded or (repeats and labels))):
                pairs = len(set(zip(text, (one.year for one in self.rows), strict=True)))
                code = not worded and name not in _NAME_WORDS
                order = (not holds, holds and code, -pairs, name not in _NAME_WORDS)
                ranked.append((*order, -len(set(text)), column))
        headers = [table.header[column] for column in self.columns]
        by_header = chosen and all(names.match(one, headers) for one in chosen)
        if ranked and not min(ranked)[0] and not (by_header and wide):
            return [min(ranked)[-1]]
        if by_header and not (usual and self.role != "catch"):
            return []
        return usual or [column for *_, column in sorted(ranked)[:1]]

    def values(self, naming: list[int]) -> int:
        """The column of values in a long table."""
        table, header = self.table, self.table.header
        if table.source.values is not None:
            return table.column(table.source.values)
        columns = [column for column in self._numeric() if column not in naming]
        own = [c for c in columns if self.meaning(c) == self.role]
        own = [
            c for c in own if cells.word(header[c]) != "index" or not cells.are_labels(self.text(c))
        ] or own
        plain = [c for c in columns if self.meaning(c) is None]
        plain = [c for c in plain if len(set(self.text(c))) > 1] or ([] if own else plain)
        firm = self.role == "index_se" or any(self._is_firm(column) for column in own)
        fitting = own or plain if firm and self.role != "catch" else own + plain
        if len(fitting := fitting or columns) != 1:
            fitting.sort(key=self._unlikeliness)
            lines = (table.source.with_keys(values=header[column]) for column in fitting)
            raise InputError(
                f"{table.path} is in long form, with names in '{header[naming[0]]}', but it is not "
                f"clear which of {listing(header[c] for c in fitting or self.columns)} holds the "
                f"{self.role}.{paste(self.role, *lines)}"
            )
        return fitting[0]

    def readings(
        self, naming: list[int], twins: list[Dated]
    ) -> tuple[str, list[dict[str, object]]]:
        """What tells apart these rows of one year, and the keys that would settle it."""
        table, source, header = self.table, self.table.source, self.table.header
        labels = [c for c in self.columns if header[c] and cells.are_labels(self.text(c))]
        apart = [c for c in labels if len(set(table.text(c, [one.row for one in twins]))) > 1]

        def told(columns: list[int]) -> int:
            return len(
                set(zip([one.year for one in self.rows], *map(self.text, columns), strict=True))
            )

        split = list(naming)
        while labels and told(
            [*split, best := max(labels, key=lambda c: told([*split, c]))]
        ) > told(split):
            split.append(best)
        found: list[dict[str, object]] = []
        if self.role != "catch" and told(split) == len(self.rows):
            found.append({"names": [header[column] for column in split]})
        found += [{"add_up": True}] if self.role == "catch" else []
        for column in apart[:3]:
            first = table.rows[twins[0].row][1][column]
            found.append({"where": (source.where or {}) | {header[column]: first}})
        found += [{"average": True}, {"add_up": True}] if self.role != "catch" else []
        return listing(f"'{header[column]}'" for column in apart), found

    def _unlikeliness(self, column: int) -> tuple[bool, ...]:
        """Sorts first the column that is likeliest to hold the values."""
        name = self.table.header[column]
        return names.is_bound(name), cells.are_labels(self.text(column)), not names.unit(name)

    def _is_firm(self, column: int) -> bool:
        """Whether a column named as the index is not also named as its bound, its log or a fit."""
        name = self.table.header[column]
        odd = names.is_bound(name) or names.is_logged(name) or names.suspect_word(name, "index")
        return bool(self.known(column)) or not odd

    def _numeric(self) -> list[int]:
        """The columns of numbers. One that is blank in these rows has none."""
        given = [c for c in self.columns if not all(map(cells.is_missing, self.text(c)))]
        return [column for column in given if not cells.are_text(self.text(column))]
