"""A user's own Stan program as a family. See docs/own-stan.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farm.engines.base import Array, Columns, Data, Engine, FitError
from farm.engines.program import Program
from farm.errors import InputError, listing
from farm.inference import programs
from farm.inference.problem import Fit, Outputs
from farm.inference.settings import Sampler
from farm.inputs.stock import Stock, content_hash
from farm.models.abilities import FitsIndices, IndexFit, Refits
from farm.models.base import DATA_KEYS, Tables, Values, Variable
from farm.models.own_stan import data, expressions, outputs
from farm.models.own_stan.planner import Planner
from farm.models.own_stan.settings import Files, GivenSettings, OwnSettings
from farm.schema import SettingError


@dataclass(frozen=True)
class _GivenFit(IndexFit):
    """Each index follows a series of its own. `sd` is by index, year and draw."""

    sd: Array = field(default_factory=lambda: np.empty(0))

    def at(
        self, year: NDArray[np.intp], index: NDArray[np.intp], every: int = 1
    ) -> tuple[Array, Array]:
        return self.log_biomass[index, year, ::every], self.sd[index, year, ::every]


@dataclass(frozen=True)
class OwnProgram(FitsIndices[OwnSettings], Refits[OwnSettings]):
    """The program, its data and its inits travel in the stock: see `Files`.

    Only a run that a grid has just made has a `planner`, and what that had to say.
    """

    name = "stan"
    Settings = OwnSettings
    description = "the assessors' own Stan program"
    fishing = "as the Stan program defines it"
    dotted = ("set", "outputs")

    planner: Planner | None = None
    said: tuple[str, ...] = ()
    failure: str | None = None

    @classmethod
    def keys(cls, given: Mapping[str, Any] | None = None) -> frozenset[str]:
        parts = {key for key in given or () if key.partition(".")[0] in cls.dotted}
        return DATA_KEYS.union(GivenSettings.model_fields, parts)

    @classmethod
    def from_grid(cls, given: dict[str, Any], tables: Tables) -> Self:
        nested: dict[str, Any] = {key: x for key, x in given.items() if "." not in key}
        for key in sorted(given.keys() - nested.keys()):
            table, _, name = key.partition(".")
            if not isinstance(nested.setdefault(table, {}), dict):
                raise SettingError(table, f"needs a name after it, as in {key}.")
            nested[table] = nested[table] | {name: given[key]}
        if tables.given and "catch" not in tables.given:
            raise SettingError(next(iter(tables.given)), "goes with a `catch` table. Give one.")
        if (planner := tables.shared.get(cls.name)) is None:
            planner = tables.shared[cls.name] = Planner(tables.reader, tables.sampler)
            tables.cleanup.callback(planner.trials.close)
        return cls._planned(
            planner, GivenSettings.read(nested), tables.stock if tables.given else None
        )

    @classmethod
    def _planned(cls, planner: Planner, given: GivenSettings, tables: Stock | None) -> Self:
        run = planner.check(given, tables)
        model = cls(run.settings, run.stock, planner, run.warnings, run.cannot_start)
        vars(model)["files"] = run.files
        return model

    @cached_property
    def files(self) -> Files:
        """The program, its fixed data, its inits and its whole tables."""
        return Files.of(self.stock)

    @property
    def program(self) -> Program:
        return self.files.program

    @property
    def engine(self) -> str:
        return self.settings.engine

    @property
    def native(self) -> bool:
        return self.settings.native

    def differences(self, before: Self) -> list[str]:
        now, was = self.data(), before.data()
        entries = [name for name in now if name in was and now[name] != was[name]]
        stated, had = self.identity()[0], before.identity()[0]
        changed = {
            f"the code of {self.settings.program}, or of a file that it includes, differs.": (
                self.program.digest != before.program.digest
            ),
            f"the data block differs, in {listing(entries)}.": entries,
            "the inits differ.": self.files.inits != before.files.inits,
            "the outputs differ.": stated["outputs"] != had["outputs"],
            "`keep` differs.": stated["keep"] != had["keep"],
            f"the engine was {before.engine}, and is now {self.engine}.": (
                self.engine != before.engine
            ),
        }
        return [why for why, differs in changed.items() if differs]

    def identity(self) -> tuple[Any, str]:
        settings = self.settings
        steps = {name: expressions.parse(text) for name, text in settings.outputs.items()}
        stated: dict[str, Any] = {"set": settings.set, "outputs": steps}
        stated["keep"] = sorted(set(settings.keep))
        if not settings.shapes:  # its place in the store must not go to a run that can be tried
            stated["untried"] = True
        return stated, content_hash([self.files.digest, self.stock.first_year])

    def warnings(self) -> list[str]:
        return list(self.said)

    def cannot_start(self) -> str | None:
        return self.failure

    def data(self) -> Data:
        return data.data_block(self.files, self.settings.set)

    def variables(self) -> list[Variable]:
        shapes = {name: list[int]() for name in outputs.RATIOS} | self.settings.shapes
        order = [
            *(x for x in outputs.STANDARD if x in shapes),
            *sorted(shapes.keys() - {*outputs.STANDARD}),
        ]
        return [outputs.variable(name, shapes[name], self.stock) for name in order]

    def fit(self, sampler: Sampler, engine: Engine, rng: np.random.Generator) -> Fit:
        block, settings = self.data(), self.settings

        def translate(draws: Columns) -> Outputs:
            return self._monitored(self._values(draws, block))

        found = programs.fit(
            self.program, block, translate, sampler, engine, rng, self.files.inits, settings.native
        )
        if not settings.shapes:
            raise FitError(
                "The plan could not try this program, so its outputs have no place in the store. "
                "Give `inits` near the posterior, or raise `time_limit` in [sampler]."
            )
        for name, x in found.values.items():
            if name in outputs.STANDARD and not (x >= 0).all():
                raise FitError(
                    f"outputs.{name} is negative or undefined in some draws. Bound it, with `where`."
                )
        return found

    def _values(self, columns: Columns, block: Data) -> Values:
        lead, settings, stock = columns.values.shape[:-1], self.settings, self.stock
        flat = Columns(columns.names, columns.values.reshape(-1, len(columns.names)))
        if not settings.shapes:  # it is run all the same, so that its fault is on record
            return {"B_Bmsy": columns.values[..., :1], "F_Fmsy": columns.values[..., :1]}
        draws = outputs.Draws(settings.outputs, block, flat, len(stock.index_names))
        own, values = outputs.own_variables(settings, self.program), {}
        for name, shape in settings.shapes.items():
            x = flat[own[name]] if name in own else draws.stored(name, len(stock.years))
            if list(x.shape[1:]) != shape:
                raise FitError(f"{name} has another size than in the plan. Set its size by an int.")
            if name in outputs.BY_INDEX:  # a program need not fill the years without a value
                x = np.where(np.isnan(stock.index) & ~((x > 0) & np.isfinite(x)), 0, x)
            values[name] = x.reshape(*lead, *[-1] * bool(shape))
        return values

    def _monitored(self, values: Values) -> Outputs:
        shapes, constant = self.settings.shapes, self.settings.constant
        headline = {k: values[k] for k in ("K", "r") if shapes.get(k) == [] and k not in constant}
        headline["B_Bmsy"] = values["B_Bmsy"][..., -1]
        if "F_Fmsy" not in constant:
            headline["F_Fmsy"] = values["F_Fmsy"][..., -1]
        watched = {
            *self.program.parameters,
            *(f"stan_{name}" for name in self.program.parameters),
            "B_Bmsy",
        }
        return Outputs(values, headline, {k: x for k, x in values.items() if k in watched})

    def index_fit(self, values: Values) -> IndexFit | None:
        stock = self.stock
        if "index_fit" not in values:
            return None

        def by_index(name: str) -> Array:
            return values[name].reshape(-1, *stock.index.shape).T

        with np.errstate(divide="ignore"):
            expected = np.log(np.where(by_index("index_fit") > 0, by_index("index_fit"), np.nan))
        if stated := "index_sd" in values:
            sd = by_index("index_sd")
        else:
            residuals = np.log(stock.index.T) - np.median(expected, axis=2)
            spread = np.sqrt(np.nanmean(residuals**2, axis=1))
            sd = np.broadcast_to(spread[:, None, None], expected.shape)
        none = np.empty(0)
        return _GivenFit(expected, np.arange(len(expected)), none, none, none, stated, sd)

    def observed_years(self) -> list[int]:
        fitted = "index" in map(data.origin, self.settings.set.values())
        return super().observed_years() if fitted else []

    def peeled(self, last: int) -> Self:
        assert self.files.tables is not None
        return self._refit(self.files.tables.observed_until(last))

    def refitted_to(self, stock: Stock) -> Self:
        whole = self.files.tables
        assert whole is not None
        return self._refit(whole.keeping(np.isin(whole.index_names, stock.index_names)[None, :]))

    def _refit(self, tables: Stock) -> Self:
        assert self.planner is not None
        given = GivenSettings(
            **{key: getattr(self.settings, key) for key in GivenSettings.model_fields}
        )
        try:
            return self._planned(self.planner, given, tables)
        except InputError as error:
            raise InputError(
                f"[diagnostics] {self.settings.program} cannot be refitted to a part of its "
                f"indices. {error}"
            ) from None
