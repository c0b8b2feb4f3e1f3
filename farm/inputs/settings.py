"""The data settings, which are the same for every family."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from farm.inputs.source import SCALES, ErrorColumn, Source, Texts
from farm.schema import Settings, YearSpan

INDEX_KEYS = frozenset({"index", "index_se", "indices"})


class IndexChoice(ErrorColumn):
    """An index to fit, in all of its years or in a span of them."""

    name: str
    years: YearSpan | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, given: Any, check: Callable[[Any], "IndexChoice"]) -> "IndexChoice":
        return check({"name": str(given)} if type(given) in (str, int) else given)


class Multiplier(Settings):
    """A factor on the reported catch, in every year or in a span."""

    value: Annotated[float, Field(gt=0, le=1e9)]
    years: YearSpan | None = None


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | dict) else given


def _spans(given: Any) -> Any:
    return _listed(given) if isinstance(given, list | dict) else [{"value": given}]


_Indices = Annotated[list[IndexChoice], BeforeValidator(_listed), Field(min_length=1)]


class DataSettings(Settings):
    """The settings that pick a run's data."""

    catch: Source
    index: Source | None = None
    index_se: Source | None = None
    fleets: Texts | None = None
    indices: _Indices | None = None
    years: YearSpan | None = None
    stock: str | None = None
    catch_multiplier: Annotated[list[Multiplier], BeforeValidator(_spans)] = []

    @field_validator("catch", "index", "index_se")
    @classmethod
    def _keys_apply(cls, source: Source | None, info: ValidationInfo) -> Source | None:
        foreign = SCALES if info.field_name == "catch" else ("blank",)
        if source and (unused := source.stated(foreign)):
            raise ValueError(f"`{unused[0]}` does not apply to this table. Leave it out.")
        return source

    @property
    def index_names(self) -> list[str]:
        """The indices that the grid names."""
        return [one.name for one in self.indices or []]

    @property
    def of_stock(self) -> str:
        """The stock's name as a message adds it, if one is picked."""
        return f" of {self.stock}" if self.stock else ""
