"""A stock's checked data: what every model family is fitted to."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farm.errors import suggest
from farm.schema import SettingError

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Stock:
    """Total catch for consecutive years, and indices (year by index, NaN where not observed).

    Indices are in the order of their names, so the order in a file or grid cannot matter.
    A run with no catch table has years alone, and a catch of NaN in each: see `of_years`.
    `extra` holds any further tables that a family reads: each is lists by column, one being `year`.
    """

    first_year: int
    catch: Array
    index_names: tuple[str, ...]
    index: Array
    index_se: Array | None = None
    extra: dict[str, Any] = field(default_factory=dict)
    unused_indices: tuple[str, ...] = ()

    @classmethod
    def of_years(cls, years: range) -> Self:
        """The stock of a run that has no tables."""
        return cls(years[0], np.full(len(years), np.nan), (), np.empty((len(years), 0)))

    @property
    def has_catch(self) -> bool:
        """Whether the catch is known."""
        return not np.isnan(self.catch).all()

    @property
    def years(self) -> range:
        """The years of the assessment."""
        return range(self.first_year, self.first_year + len(self.catch))

    def year_position(self, year: int, key: str) -> int:
        """Where the year given for setting `key` lies in the series, counting from 0."""
        if year not in self.years:
            raise SettingError(
                key,
                f"{year} lies outside the years of the catch, {self.first_year} to "
                f"{self.years[-1]}.",
            )
        return year - self.first_year

    def fitted(self, names: list[str], key: str) -> list[str]:
        """Those of `names` that this run fits. A name that the index table lacks is an error."""
        known = (*self.index_names, *self.unused_indices)
        for name in names:
            if name not in known:
                raise SettingError(key, f"there is no index '{name}'. {suggest(name, known)}")
        return [name for name in self.index_names if name in names]

    def keeping(self, observed: NDArray[np.bool_]) -> Self:
        """The same stock with only these index values, less any index that is left empty."""
        index = np.where(observed, self.index, np.nan)
        kept = np.isfinite(index).any(axis=0)
        names = np.array(self.index_names, dtype=object)
        se = None if self.index_se is None else np.where(observed, self.index_se, np.nan)[:, kept]
        return replace(
            self,
            index_names=tuple(names[kept]),
            index=index[:, kept],
            index_se=se,
            unused_indices=(*self.unused_indices, *names[~kept]),
        )

    def observed_until(self, last: int) -> Self:
        """The same stock with every observation after year `last` dropped. The catch stays."""
        extra = {
            name: {
                column: [x for x, year in zip(values, table["year"], strict=True) if year <= last]
                for column, values in table.items()
            }
            for name, table in self.extra.items()
        }
        return replace(self.keeping(np.array(self.years)[:, None] <= last), extra=extra)

    def to_json(self) -> dict[str, Any]:
        """The values, as the store keeps them."""

        def listed(series: Array) -> list[float | None]:
            return [x if x == x else None for x in series.tolist()]

        def named(table: Array) -> dict[str, list[float | None]]:
            return dict(zip(self.index_names, map(listed, table.T), strict=True))

        return {
            "first_year": self.first_year,
            "catch": listed(self.catch),
            "index": named(self.index),
            "index_se": None if self.index_se is None else named(self.index_se),
            **({"extra": self.extra} if self.extra else {}),
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        """The inverse of `to_json`."""
        names, catch = tuple(sorted(saved["index"])), np.array(saved["catch"], dtype=float)

        def matrix(named: dict[str, list[float | None]]) -> Array:
            return np.array([named[n] for n in names], dtype=float).reshape(-1, len(catch)).T

        se = None if saved["index_se"] is None else matrix(saved["index_se"])
        return cls(
            saved["first_year"], catch, names, matrix(saved["index"]), se, saved.get("extra", {})
        )

    @cached_property
    def digest(self) -> str:
        """A hash of the values alone."""
        return content_hash(self.to_json())


def content_hash(value: Any) -> str:
    """20 hexadecimal digits that depend only on a JSON value's content."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:20]
