"""The data settings, which are the same for every family."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from farm.inputs.table import Source
from farm.schema import Settings, YearSpan

INDEX_KEYS = frozenset({"index", "index_se", "indices"})


class IndexChoice(Settings):
    """An index to fit, in all of its years or in a span of them."""

    name: str
    years: YearSpan | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, given: Any, check: Callable[[Any], "IndexChoice"]) -> "IndexChoice":
        return check({"name": given} if isinstance(given, str) else given)


class Multiplier(Settings):
    """A factor on the reported catch, in every year or in a span."""

    value: Annotated[float, Field(gt=0, le=1e9)]
    years: YearSpan | None = None


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | dict) else given


def _spans(given: Any) -> Any:
    return _listed(given) if isinstance(given, list | dict) else [{"value": given}]


_Fleets = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
_Indices = Annotated[list[IndexChoice], BeforeValidator(_listed), Field(min_length=1)]


class DataSettings(Settings):
    """The settings that pick a run's data."""

    catch: Source
    index: Source | None = None
    index_se: Source | None = None
    fleets: _Fleets | None = None
    indices: _Indices | None = None
    years: YearSpan | None = None
    stock: str | None = None
    catch_multiplier: Annotated[list[Multiplier], BeforeValidator(_spans)] = []

    @property
    def of_stock(self) -> str:
        """The stock's name as a message adds it, if one is picked."""
        return f" of {self.stock}" if self.stock else ""
