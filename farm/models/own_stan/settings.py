"""The settings of a user's own program, and what travels with its stock. See docs/own-stan.md."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from farm.engines.program import Program
from farm.inputs.stock import Stock, content_hash
from farm.schema import Settings

_EXTRA = "stan"


class GivenSettings(Settings):
    """What a grid gives. Each `set.NAME` and `outputs.NAME` is a setting of its own there."""

    program: str
    data: str | None = None
    inits: str | None = None
    first_year: Annotated[int, Field(ge=0, le=9999)] | None = None
    set: dict[str, Any] = {}
    outputs: dict[str, str] = {}
    keep: Annotated[list[str], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)] = []


class OwnSettings(GivenSettings):
    """With what the plan found out, so that no later reader has to run the program.

    `shapes` are those of the stored variables, and `constant` names those that never vary.
    `native` says that only the engine may evaluate the program.
    """

    engine: Literal["stanli", "cmdstan"] = "stanli"
    native: bool = False
    shapes: dict[str, list[int]] = {}
    constant: list[str] = []


@dataclass(frozen=True, eq=False)
class Files:
    """The contents of a run's files. They are stored with its stock, once for all runs that share them.

    `tables` may go a year beyond the years that the run reports.
    """

    program: Program
    data: dict[str, Any]
    inits: list[dict[str, Any]]
    tables: Stock | None

    @classmethod
    def of(cls, stock: Stock) -> Self:
        """The inverse of `stock`."""
        saved = stock.extra[_EXTRA]
        origins = tuple((start, file, line) for start, file, line in saved["origins"])
        tables = saved["tables"] and Stock.from_json(saved["tables"])
        program = Program(saved["name"], saved["source"], True, origins)
        return cls(program, saved["data"], saved["inits"], tables)

    def stock(self, years: range) -> Stock:
        """The stock of a run that reports these years."""
        program, whole, n = self.program, self.tables or Stock.of_years(years), len(years)
        saved = {
            "name": program.name,
            "source": program.source,
            "origins": [list(origin) for origin in program.origins],
            "data": self.data,
            "inits": self.inits,
            "tables": self.tables and self.tables.to_json(),
        }
        se = None if whole.index_se is None else whole.index_se[:n]
        return replace(
            whole, catch=whole.catch[:n], index=whole.index[:n], index_se=se, extra={_EXTRA: saved}
        )

    @cached_property
    def digest(self) -> str:
        """A hash of the values and the code, in which file names and comments have no part."""
        tables = self.tables and self.tables.digest
        return content_hash([self.program.digest, self.data, self.inits, tables])
