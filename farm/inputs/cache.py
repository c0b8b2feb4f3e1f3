"""A grid's tables, each read once, with an account of what was taken from them."""

import os
from pathlib import Path

from farm.errors import InputError, listing, suggest
from farm.inputs import names
from farm.inputs.names import Role
from farm.inputs.series import Series, YearTable
from farm.inputs.table import Source, read_table
from farm.schema import SettingError

Named = dict[str, Series]

_KEYS = {"catch": "fleets", "index": "indices"}


class TableCache:
    """Reads tables from `folder` as they are asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._tables: dict[str, YearTable] = {}
        self._series: dict[tuple[object, ...], Named] = {}
        self._account: dict[str, None] = {}
        self._notes: dict[str, None] = {}
        self._warnings: dict[str, None] = {}

    @property
    def account(self) -> list[str]:
        """A line for each series that some run uses."""
        return list(self._account)

    @property
    def notes(self) -> list[str]:
        """The choices that were made for the user."""
        read = [note for table in self._tables.values() for note in table.table.notes]
        return list(dict.fromkeys([*read, *self._notes]))

    @property
    def warnings(self) -> list[str]:
        """The choices that can turn the status, which every output must repeat."""
        return list(self._warnings)

    def warn(self, line: str) -> None:
        """Add a warning."""
        self._warnings[line] = None

    def tell(self, line: str) -> None:
        """Add a line to the account."""
        self._account[line] = None

    def note(self, line: str) -> None:
        """Add a note."""
        self._notes[line] = None

    def table(self, source: Source) -> YearTable:
        """A file's table."""
        if (key := source.model_dump_json()) not in self._tables:
            self._tables[key] = YearTable(read_table(source, self.folder))
        return self._tables[key]

    def series(self, source: Source, role: Role, stock: str | None, chosen: bool) -> Named:
        """All of a stock's series in a file."""
        if (key := (source.model_dump_json(), role, stock, chosen)) not in self._series:
            self._series[key] = self.table(source).series(role, stock, chosen=chosen)
        return self._series[key]

    def same_table(self, one: Source, other: Source | None) -> bool:
        """Whether two settings name one table, however they spell its path."""
        if other is None or one.sheet != other.sheet:
            return False
        return os.path.abspath(one.path(self.folder)) == os.path.abspath(other.path(self.folder))

    def likely(self, series: Named, role: Role, file: str) -> Named:
        """The series to use when the user names none: all but text, and what is named as else."""
        numeric = {name: one for name, one in series.items() if not one.is_text}
        kept = {name: one for name, one in numeric.items() if could_be(role, name, one)}
        if not kept:
            raise InputError(
                f"{file} has no column that could be the {role}, only {listing(series) or 'years'}. "
                f"Check that the grid names the right file, or name the column in `{_KEYS[role]}`."
            )
        named = all(role in (names.meaning(n), names.meaning(s.heading)) for n, s in kept.items())
        stems = {names.stem(name) for name in kept}
        for name in numeric:
            paired = role == "index" and (len(kept) == 1 or names.stem(name) in stems)
            if name in kept:
                unclear = _may_be_none(role, name, kept)
            else:
                sibling = any(names.is_sibling(name, other) for other in kept)
                unclear = not paired and (sibling or (names.may_be_a_code(name) and not named))
            if unclear:
                raise SettingError(
                    _KEYS[role],
                    f"is needed, because it is not clear whether '{name}' in {file} is one of "
                    f"them. Name the ones to use among {listing(numeric, 30)}.",
                )
        if left := [name for name in series if name not in kept]:
            self.note(
                f"{file}: did not take {listing(left, 30)} as {role}. Set `{_KEYS[role]}` to choose."
            )
        return kept


def _may_be_none(role: Role, name: str, kept: Named) -> bool:
    """Whether a series that would be used may be another's confidence limit, or a column of codes."""
    series, others = kept[name], [other for other in kept if other != name]
    if name != series.heading:
        return names.meaning(name) == "other" and not names.may_be_a_code(name)
    if names.is_grouping(name) and any(names.meaning(other) == role for other in others):
        values = list(series.values.values())
        return all(x.is_integer() for x in values) and 0 < len(set(values)) <= len(values) / 2
    return role == "index" and any(names.is_limit_of(name, other) for other in others)


def could_be(role: Role, name: str, series: Series) -> bool:
    """Whether nothing in a series' names speaks against a role."""
    if name != series.heading and (said := names.meaning(series.heading)):
        return said == role  # in a long table whose column says what it holds
    return names.meaning(name) in (role, None)


def pick(series: Named, wanted: list[str], key: str, file: str) -> Named:
    """The series that setting `key` names, under the user's spelling of their names."""
    found: dict[str, str] = {}
    for name in wanted:
        if (match := names.match(name, series)) is None:
            what = {"indices": "index", "fleets": "fleet"}.get(key, key)
            raise SettingError(key, f"{file} has no {what} '{name}'. {suggest(name, series)}")
        if match in found:
            raise SettingError(key, f"names '{name}' twice. Keep one.")
        found[match] = name
    return {name: series[match] for match, name in found.items()}
