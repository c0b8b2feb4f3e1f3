"""Each index's errors: which column holds them, on which scale, and the checks on them."""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from farm.errors import InputError, listing, suggest
from farm.inputs import cells, content, layouts, names, pairing
from farm.inputs.cache import TableCache
from farm.inputs.indices import Indices, Values
from farm.inputs.series import Named, Series
from farm.inputs.settings import DataSettings, IndexChoice
from farm.inputs.source import SCALES, Scale, Source, paste, toml
from farm.schema import SettingError

MAX_SE = 5.0
"""A log-scale SE above this spans eight orders of magnitude: it is a percentage, or not logged."""

_ROW_KEYS = ("year", "stock", "names", "where", "add_up", "average")
_TURNED = {"cv": "CVs", "natural_se": "SEs in the index's units were divided by it, and these CVs"}


def error_source(tables: TableCache, settings: DataSettings, index: Source) -> Source | None:
    """The table of errors, if the grid asks for any. In the index's file, its rows are the same."""
    source = settings.index_se
    if source is None:
        named = any(one.error_column for one in (index, *(settings.indices or [])))
        return index.model_copy(update={"values": None}) if named else None
    if not tables.same_table(source, index):
        return source
    return source.model_copy(
        update={key: getattr(index, key) for key in _ROW_KEYS if getattr(source, key) is None}
    )


def standard_error(
    series: Series, year: int, index: str, scale: Scale = "se", value: float = 1, mend: str = ""
) -> float:
    """The checked log-scale SE of an index's `value` in one year."""
    error = series.values.get(year, math.nan)
    if not error >= 0:
        raise InputError(
            f"{series.place(year)}: the SE is {'negative' if error < 0 else 'blank'}, but "
            f"'{index}' was observed. Give its SE on the log scale (0 for none), or remove that "
            "index value."
        )
    error = error / value if scale == "natural_se" else error
    if error > MAX_SE:
        raise InputError(
            f"{series.place(year)}: {error:g} is too large for an SE on the log scale (the limit is "
            f"{MAX_SE:g}). Divide a percentage by 100, and an SE in the index's units by the index."
            + mend
        )
    return error if scale == "se" else math.sqrt(math.log1p(error**2))


@dataclass(frozen=True)
class _Errors:
    """A series that may hold an index's errors. `scale` is None if nothing says what it is."""

    label: str
    series: Series
    scale: Scale | None


def _only(series: Named) -> Series | None:
    return next(iter(series.values())) if len(series) == 1 else None


def _all_whole(series: Series) -> bool:
    return all(x.is_integer() for x in content.numbers(series).values())


class ErrorTable:
    """The table of errors, beside the indices that it serves."""

    def __init__(
        self, tables: TableCache, settings: DataSettings, source: Source, indices: Indices
    ) -> None:
        self.tables, self.settings, self.source, self.indices = tables, settings, source, indices
        self.shared = tables.same_table(source, settings.index)
        table, chosen = tables.table(source, "index_se"), settings.index_names
        if any(one.named_by for one in indices.series.values()) or not self.shared:
            chosen = chosen or list(indices.series)
        self._chosen, self._view = chosen, table.columns("index_se", settings.stock, chosen)
        self._proportional: list[tuple[str, str]] = []
        self._naming = [] if table.has_years_along else self._view.naming(chosen)

    def read(self) -> dict[str, Values]:
        """The log-scale SE of each observed value."""
        errors, file = {}, self.source.file
        for name, values in self.indices.observed.items():
            found = self._stated(name) or self._found(name)
            if self.shared and found.series.cells == self.indices.series[name].cells:
                raise SettingError("index_se", f"'{found.series.heading}' is the index itself.")
            scale, mend = found.scale or "se", ""
            if scale == "se":
                mend = self._lines(name, [found], "natural_se")
            index = self.indices.series[name]
            if (
                not index.is_mean
            ):  # the mean of several rows' SEs goes with their mean, not their sum
                rows = {y: min(index.count(y), found.series.count(y)) or 1 for y in values}
                values = {y: x / rows[y] for y, x in values.items()}
            errors[name] = {
                year: standard_error(found.series, year, name, scale, value, mend)
                for year, value in values.items()
            }
            if scale != "se":
                self.tables.note(
                    f"{file}: {_TURNED[scale]} were turned into log-scale SEs, sqrt(ln(1 + CV^2))."
                )
            self.tables.tell(f"SE{self.settings.of_stock}: {file}, {found.label}, for {name}")
        if self._proportional:
            example = toml(dict(zip(("name", "natural_se"), self._proportional[0], strict=True)))
            self.tables.warn(
                f"{file}: the errors of {listing((name for name, _ in self._proportional), 30)} rise and "
                "fall with their index, as SEs in its own units do, but were taken as relative, "
                f"which gives low values too much weight. In `indices`, write {example} to convert "
                "them, or `se` or `cv` to confirm them."
            )
        return errors

    def _series(self, column: int | None = None) -> Named:
        return self.tables.series(
            self.source, "index_se", self.settings.stock, self._chosen, column
        )

    def _in_column(self, name: str, column: int) -> Series | None:
        """An index's rows of one column, in a long table."""
        series = self._series(column)
        if self.shared:
            return series.get(names.match(name, series) or "") or _only(series)
        return _only({label: series[label] for label in self._paired(name, series, series)})

    def _stated(self, name: str) -> _Errors | None:
        owners = [one for one in self.settings.indices or [] if one.name == name]
        stated = (one.error_column for one in (*owners, self.source, self.settings.index) if one)
        if (found := next(filter(None, stated), None)) is None:
            return None
        scale, label = found
        table = self._view.table
        if self._naming and names.match(label, table.header):
            if series := self._in_column(name, table.column(label)):
                return _Errors(label, series, scale)
            raise InputError(f"{self.source.file} has no rows for the index '{name}'.")
        every = self._series()
        if (match := names.match(label, every)) is None:
            choices = table.header if self._naming else every
            raise InputError(f"{table.path} has no column '{label}'. {suggest(label, choices)}")
        return _Errors(label, every[match], scale)

    def _found(self, name: str) -> _Errors:
        """The one candidate that is best said to be on the log scale, if its values agree."""
        file, found = self.source.file, self._candidates(name)
        if not found:
            spare = self._spare(name)
            lines = self._lines(name, spare, "se")
            if self.shared and not any(one.series.meaning == "index_se" for one in spare):
                problem = f"{file} is the index's table, and has no 'se' or 'cv' column."
                raise SettingError("index_se", problem + lines)
            raise InputError(
                f"{file} has no SE column that is clearly that of the index '{name}'. Give each of "
                f"its columns the name of its index, or name the column.{lines}"
            )

        def rank(one: _Errors) -> int:
            scale = one.scale or ("natural_se" if self._is_natural(name, one, found) else None)
            return ("se", None, "cv", "natural_se").index(scale)

        best, *tied = [one for one in found if rank(one) == min(map(rank, found))]
        if tied:
            raise InputError(
                f"{file}: each of {listing(one.label for one in (best, *tied))} could be the "
                f"error of '{name}'.{self._lines(name, [best, *tied], best.scale or 'se')}"
            )
        if best.scale != "natural_se" and self._is_natural(name, best, found):
            if (
                best.scale is None
                and best.series.meaning == "index_se"
                and not best.series.is_known
            ):
                raise InputError(
                    f"{file}: the errors in '{best.label}' seem to be in the units of '{name}', and "
                    "not on the log scale. Say which they are."
                    + self._lines(name, [best], "natural_se", "se")
                )
            self._proportional.append((name, best.series.heading))
        return best

    def _candidates(self, name: str) -> list[_Errors]:
        view, known = self._view, self.indices.known
        own = [c for c in view.columns if view.meaning(c) == "index_se" and c not in self._naming]
        own = [c for c in own if not all(map(cells.is_missing, view.text(c)))]
        if self._naming and own and self.source.values is None:
            series = (self._in_column(name, column) for column in own)
            return [self._errors(name, one) for one in series if one and not one.is_text]
        every = {label: one for label, one in self._series().items() if not one.is_text}
        errors = {
            label: one
            for label, one in every.items()
            if one.meaning == "index_se" or (one.named_by and names.meaning(label) == "index_se")
            if label != one.heading or not names.match(label, known)
        }
        regions = all(map(names.may_be_a_code, errors)) and len(every) > len(errors) + 1
        regions = regions and all(names.stem(n) not in map(names.stem, known) for n in errors)
        if not self.shared and (not errors or regions):
            errors = every  # among NE, SE and SW, the second is a region
        labels = self._paired(name, errors, every)
        return [self._errors(label, every[label]) for label in labels]

    def _paired(self, name: str, errors: Named, every: Named) -> list[str]:
        labels, by_position = pairing.paired(name, self.indices, errors, every, self.shared)
        if by_position:
            shown = listing((f"{label} for {index}" for index, label in by_position.items()), 30)
            self.tables.note(
                f"{self.source.file}: no name matches an index, so matched by position: {shown}."
            )
        return labels

    def _errors(self, label: str, series: Series) -> _Errors:
        """A candidate, on the scale that its layout or its name gives. An index's name gives none."""
        layout, heading = series.layout, series.heading
        said = [n for n in (heading, label) if not names.match(n, self.indices.known)]
        scale: Scale | None = None
        if layouts.matches(layout.natural_se, heading):
            scale = "natural_se"
        elif any(map(names.is_cv, said)):
            scale = "cv"
        elif layouts.matches(layout.se, heading) or any(map(names.says_log, said)):
            scale = "se"
        return _Errors(heading if self._naming and series.meaning else label, series, scale)

    def _is_natural(self, name: str, errors: _Errors, candidates: list[_Errors]) -> bool:
        """Whether errors are in the index's units, by their name or by their values."""
        observed = self.indices.observed[name]

        def column(series: Series) -> np.ndarray:
            return np.array([content.numbers(series).get(year, math.nan) for year in observed])

        values, heading = column(errors.series), errors.series.heading
        if errors.scale is None and errors.series.meaning == "index_se" and names.unit(heading):
            return True
        index = np.array(list(observed.values()))
        others = (column(one.series) for one in candidates if one is not errors)
        if errors.scale is None and any(np.allclose(values / index, x, rtol=0.1) for x in others):
            return True
        if self.shared and errors.scale is None:
            header = self._view.table.header
            ends = [c for c in self._view.columns if names.is_bound(header[c])]
            bounds = [
                self._in_column(name, c) if self._naming else self._series().get(header[c])
                for c in ends
            ]
            pairs = permutations([column(one) for one in bounds if one], 2)
            if any(content.spans(values, *pair) for pair in pairs):
                return True
        return content.scales_with(values, index)

    def _spare(self, name: str) -> list[_Errors]:
        """The columns that the grid could name as an index's errors, the likeliest first."""
        view, index = self._view, self.indices.series[name]
        if self._naming:
            series = [self._in_column(name, c) for c in view.columns if c not in self._naming]
        else:
            series = [
                s
                for n, s in self._series().items()
                if not self.shared or n not in self.indices.observed
            ]
        found = [
            s
            for s in series
            if s and not s.is_text and not (self.shared and s.cells == index.cells)
        ]
        found = [one for one in found if one.meaning in (None, "index_se")]
        found = [one for one in found if one.meaning or not _all_whole(one)]
        found.sort(
            key=lambda one: (one.meaning != "index_se", abs(one.column - index.column - 0.9))
        )
        return [_Errors(one.heading, one, None) for one in found[:4]]

    def _lines(self, name: str, found: list[_Errors], *scales: Scale) -> str:
        """The `indices` line for each candidate on each scale."""
        choices = self.settings.indices or [IndexChoice(name=n) for n in self.indices.observed]

        def line(column: str, scale: Scale) -> list[object]:
            entries: list[object] = []
            for one in choices:
                keys = {"name": one.name} | one.model_dump(exclude_none=True)
                if one.name == name or (self._naming and not one.error_column):
                    keys = {k: v for k, v in keys.items() if k not in SCALES}
                    keys["cv" if scale == "se" and names.is_cv(column) else scale] = column
                entries.append(keys if len(keys) > 1 else one.name)
            return entries

        return paste("indices", *(line(one.series.heading, s) for one in found for s in scales))
