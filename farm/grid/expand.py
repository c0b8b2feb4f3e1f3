"""From a grid to its runs: cross the axes, check every run, and merge those that coincide."""

import gc
import json
import math
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from farm.errors import InputError, listing, suggest
from farm.grid import fraction
from farm.grid.axes import MAX_RUNS, Level
from farm.grid.design import SAMPLE_AXIS, Cell, Design, Entry, index_digest
from farm.grid.file import Grid, dotted_tables, run_settings
from farm.grid.spec import RunSpec, canonical, precision, rebuild, run_id
from farm.inputs.assemble import Reader
from farm.models import FAMILIES
from farm.models.abilities import Refits
from farm.models.base import DATA_KEYS, Family, Tables, Variable
from farm.schema import SettingError

MAX_VALUES = 100_000_000
"""The most numbers that one run may store."""


@dataclass(frozen=True)
class Plan:
    """A checked grid. `specs` are in the order of `design.runs`; `account` says what was read."""

    grid: Grid
    design: Design
    specs: list[RunSpec]
    account: list[str]
    notes: list[str]

    def model(self, run: int) -> Family[Any]:
        """A run's model, as a worker has it."""
        spec = self.specs[run]
        return rebuild(spec.model, json.loads(spec.settings), spec.stock)


def expand(grid: Grid) -> Plan:
    """Check everything that can be checked without fitting, and list the runs."""
    collecting = gc.isenabled()
    gc.disable()  # it would scan a large grid's runs over and over, and they hold no cycles
    try:
        with ExitStack() as cleanup:
            return _Expansion(grid, cleanup).plan()
    except InputError as error:
        raise InputError(f"{grid.label}: {error}") from None
    finally:
        if collecting:
            gc.enable()


class _Expansion:
    def __init__(self, grid: Grid, cleanup: ExitStack) -> None:
        self.grid, self.reader = grid, Reader(grid.folder)
        self.precision = {
            (engine, has): precision(grid.sampler_with(engine), grid.seed, has)
            for engine in ("stanli", "cmdstan")
            for has in (True, False)
        }
        self._no_tables = Tables(self.reader, {}, grid.sampler, {}, cleanup)
        self.specs: list[RunSpec] = []
        self.places: dict[str, int] = {}
        self.used = {"model"}
        self._tables: dict[str, Tables] = {}
        self._variables: dict[tuple[Variable, ...], tuple[Variable, ...]] = {}

    def plan(self) -> Plan:
        grid, cells, models, stocks = self.grid, [], {}, []
        warned: dict[str, list[int]] = {}
        failures: set[str | None] = set()
        self._check_keys()
        self._check_fraction()
        for places in grid.cells():
            levels = [axis.levels[i] for axis, i in zip(grid.axes, places, strict=True)]
            given = grid.base.copy()
            for level in levels:
                given.update(level.settings)
            try:
                model = self._model(given)
            except InputError as error:
                raise InputError(self._located(error, levels)) from None
            run = self._add(model)
            failures.add(model.cannot_start())
            for warning in model.warnings():
                warned.setdefault(warning, []).append(run)
            cells.append(Cell(run, places, math.prod(level.weight for level in levels)))
            stocks.append(given.get("stock"))
            if (grid.refits.peels or grid.refits.drop_each_index) and isinstance(model, Refits):
                models[run] = model
        for key, where in self._given_keys().items():
            if key not in self.used:
                raise InputError(
                    f"{where} {key}: no run uses this setting. Remove it, or check `model` and the "
                    "settings that would draw on it."
                )
        if None not in failures:
            raise InputError(min(map(str, failures)))
        members = len(self.specs)
        peels = {run: found for run, model in models.items() if (found := self._peels(model))}
        drops = {run: left for run, model in models.items() if (left := self._drops(model))}
        if len(self.specs) > MAX_RUNS:
            raise InputError(
                f"with its refits the grid has over {MAX_RUNS:,} runs. Make it smaller."
            )
        sample = next((axis for axis in grid.axes if axis.name == SAMPLE_AXIS), None)
        design = Design(
            name=grid.name,
            axes={axis.name: [level.label for level in axis.levels] for axis in grid.axes},
            sampled={k: [p.settings[k] for p in sample.levels] for k in sorted(sample.keys)}
            if sample
            else {},
            cells=cells,
            runs=[_entry(spec) for spec in self.specs],
            members=members,
            pooling=grid.pooling,
            peels=peels,
            drops=drops,
            source=grid.source,
            run_warnings=warned,
            index_digests={
                stock.digest: index_digest(stock)
                for stock in {spec.stock for spec in self.specs[:members] if peels}
            },
        )
        self._note_unused(design)
        design.warnings.extend(self.reader.warnings)
        design.warnings.extend(_check_groups(design, dict(zip(cells, stocks, strict=True))))
        return Plan(grid, design, self.specs, self.reader.account, self.reader.notes)

    def _check_fraction(self) -> None:
        if (places := self.grid.fraction) is not None:
            axes = self.grid.axes[: places.shape[1]]
            for warning in fraction.check_groups(axes, places, self.grid.pooling.by):
                self.reader.warn(warning)
            for note in fraction.account(axes, places):
                self.reader.note(note)

    def _given_keys(self) -> dict[str, str]:
        found = dict.fromkeys(self.grid.base, "[base]")
        for axis in self.grid.axes:
            for level in axis.levels:
                found |= dict.fromkeys(level.settings, level.where)
        return found

    def _check_keys(self) -> None:
        known = run_settings()
        for level in (self.grid.base, *(one.settings for a in self.grid.axes for one in a.levels)):
            if isinstance(name := level.get("model"), str) and name in FAMILIES:
                known |= FAMILIES[name].keys()  # a plug-in that cannot be imported says why
        for key, where in self._given_keys().items():
            if key not in known and key.partition(".")[0] not in dotted_tables():
                inner = self.grid.base.get(key)  # TOML reads R's fixed.obsE as a table
                typed = (
                    f"{key}.{next(iter(inner))}"
                    if isinstance(inner, dict) and len(inner) == 1
                    else key
                )
                hint = suggest(typed, [*sorted(known), "weight"])
                raise InputError(f"{where} unknown setting '{typed}'. {hint}")
        for name in self.grid.sampler.executables:
            if name not in FAMILIES:
                raise InputError(
                    f"[sampler] executables: no model '{name}'. {suggest(name, FAMILIES)}"
                )

    def _model(self, given: dict[str, Any]) -> Family[Any]:
        name = given.get("model")
        if not isinstance(name, str) or name not in FAMILIES:
            problem = (
                "is required, but is not set." if name is None else f"there is no model {name!r}."
            )
            raise SettingError("model", f"{problem} {suggest(str(name or ''), FAMILIES)}")
        family = FAMILIES[name]
        used = family.keys(given) & given.keys()
        self.used |= used
        picks = {key: given[key] for key in given if key in used and key in DATA_KEYS}
        if (tables := self._tables.get(picked := repr(picks))) is None:
            tables = self._tables[picked] = replace(self._no_tables, given=picks)
        model = family.from_grid(
            {key: given[key] for key in given if key in used and key not in picks}, tables
        )
        if unused := sorted(given.keys() - used - DATA_KEYS - {"model"}):
            hints = dict.fromkeys(f" {family.hints[key]}" for key in unused if key in family.hints)
            self.reader.note(
                f"{name} runs do not use {listing(unused)}. Those that differ only there are "
                f"fitted once.{''.join(hints)}"
            )
        return model

    def _add(self, model: Family[Any]) -> int:
        program, engine = model.program, model.engine or self.grid.sampler.engine
        if (id := run_id(model, self.precision[engine, program is not None])) not in self.places:
            variables = tuple(model.variables())
            if variables not in self._variables:
                self._check_size(variables)
            variables = self._variables.setdefault(variables, variables)
            self.places[id], settings = len(self.specs), canonical(model.to_json())
            self.specs.append(
                RunSpec(
                    id, model.name, settings, model.stock, variables, program, engine, model.native
                )
            )
        return self.places[id]

    def _note_unused(self, design: Design) -> None:
        """Say which of [sampler] and [diagnostics] is without effect, and on which runs."""
        members, note = self.specs[: design.members], self.reader.note
        for name, has_chains, engine in sorted(
            {(s.model, bool(s.program), s.engine) for s in members}
        ):
            if unused := self.grid.sampler_with(engine).unused(has_chains):
                note(f"[sampler] {listing(unused)}: no effect on these {name} runs.")
        for key, made, need in (
            ("peels", design.peels, "observations to drop"),
            ("drop_each_index", design.drops, "two indices or more"),
        ):
            lacking = [spec.model for run, spec in enumerate(members) if run not in made]
            for name in sorted(set(lacking)) if getattr(self.grid.refits, key) else ():
                able = issubclass(FAMILIES[name], Refits)
                why = f"It needs {need}" if able else "That family cannot be refitted"
                note(
                    f"[diagnostics] {key}: no effect on {lacking.count(name)} {name} run(s). {why}."
                )

    def _check_size(self, variables: tuple[Variable, ...]) -> None:
        sampler, columns = self.grid.sampler, sum(len(v.labels) or 1 for v in variables)
        if sampler.chains * sampler.most_draws * columns > MAX_VALUES:
            raise InputError(
                f"[sampler] a run would store over {MAX_VALUES:,} numbers. Lower `draws`."
            )

    def _peels(self, model: Refits[Any]) -> list[tuple[int, int]]:
        observed, count = model.observed_years(), self.grid.refits.peels
        if not count or not observed:
            return []
        if sum(year <= observed[-1] - count for year in observed) < 3:
            series = listing(model.stock.index_names) or "the catch"
            raise InputError(
                f"[diagnostics] peels: {count} would leave under 3 years of {series}. Use fewer."
            )
        if "K" in model.priors() and not model.catch_only and "K" not in self._given_keys():
            self.reader.note(
                "Peels keep the full run's prior on K, whose default knows every catch."
            )
        lasts = range(observed[-1] - 1, observed[-1] - count - 1, -1)
        try:
            return [(last, self._add(model.peeled(last))) for last in lasts]
        except SettingError as error:
            raise InputError(
                f"[diagnostics] peels: {count} is too many. In a peel, {error}"
            ) from None

    def _drops(self, model: Refits[Any]) -> dict[str, int]:
        stock, names = model.stock, np.array(model.stock.index_names)
        if not self.grid.refits.drop_each_index or len(names) < 2 or not model.observed_years():
            return {}
        return {
            name: self._add(model.refitted_to(stock.keeping(names[None, :] != name)))
            for name in stock.index_names
        }

    def _located(self, error: InputError, levels: list[Level]) -> str:
        """The message, with the place in the grid that set the faulty key."""
        pairs = zip(self.grid.axes, levels, strict=True)
        run = ", ".join(f"{axis.name} = {level.label}" for axis, level in pairs)
        if isinstance(error, SettingError):
            keys = {error.key, error.key.partition(".")[0]}
            if setter := next((level for level in levels if keys & level.settings.keys()), None):
                return f"{setter.where} {error}"
            return f"[base] {error}" + (f" (First met in the run with {run}.)" if run else "")
        return str(error)


def _entry(spec: RunSpec) -> Entry:
    years, catch_only = spec.stock.years, FAMILIES[spec.model].catch_only
    return Entry(spec.id, spec.model, spec.stock.digest, years[0], years[-1], catch_only)


def _check_groups(design: Design, stocks: dict[Cell, str | None]) -> list[str]:
    """Refuse an ensemble that cannot be pooled, and warn of one that may be a mistake."""
    warnings = {}
    for _, cells in design.groups():
        runs = [design.runs[cell.run] for cell in cells if cell.weight]
        if not runs:
            raise InputError("every run of an ensemble has weight 0. Give some level a weight.")
        if max(run.first_year for run in runs) > min(run.last_year for run in runs):
            raise InputError(
                "some runs share no year, so they cannot be pooled. Name their axis in [ensemble] by."
            )
        if len(named := {stocks[cell] for cell in cells} - {None}) > 1:
            warnings[
                f"Different stocks ({listing(sorted(map(str, named)), 3)}) are pooled in one ensemble. "
                "To keep them apart, name their axis in [ensemble] by."
            ] = 0
    return list(warnings)
