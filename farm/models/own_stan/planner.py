"""From a grid's settings to a run of a user's program, with everything checked that can be."""

import json
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from farm.engines import syntax
from farm.engines.messages import USE_CMDSTAN, located
from farm.engines.program import Program, read_own_program
from farm.errors import InputError, listing
from farm.inference.settings import Sampler
from farm.inputs.cache import TableCache
from farm.inputs.source import Source
from farm.inputs.stock import Stock
from farm.models.base import REFERENCE_POINTS
from farm.models.own_stan import data, outputs
from farm.models.own_stan.outputs import BY_INDEX, SERIES, Draws
from farm.models.own_stan.settings import Files, GivenSettings, OwnSettings
from farm.models.own_stan.trial import Question, Trial, Trials
from farm.schema import SettingError

_TRIAL_SECONDS = (5.0, 60.0)  # the run's own time limit applies between these
_MOST_STUCK = 3  # trials that hang or crash, before runs that are alike are taken to do so too
_ANY_STAN = re.compile("does not compile|mismatch in|MIR check|no parameters")
"""Refusals that are not stanli's alone, so that CmdStan need not be asked."""
_INDEX_NAME = re.compile(r"(?i:index|indices|cpue|survey|abund)|^(log_?)?I(t|obs|_\w+)?$")
_ERROR_NAME = re.compile(r"(?i)(^|_)(se|sd|cv|var|n|years?)(_|$)|sig")


@dataclass(frozen=True)
class Checked:
    """A run's settings and stock, and what is to be said of it."""

    settings: OwnSettings
    stock: Stock
    files: Files
    warnings: tuple[str, ...]
    cannot_start: str | None


@dataclass
class _Tried:
    """A trial, the ranges of the single real numbers that it was made with, and what it led to."""

    trial: Trial
    not_stanli: str | None
    ranges: dict[str, tuple[float, float]]
    runs: dict[str, Checked] = field(default_factory=dict)


class Planner:
    """Checks the runs of one grid. Each file is read once, and runs that are alike share a trial."""

    def __init__(self, reader: TableCache, sampler: Sampler) -> None:
        self.reader, self.sampler, self.trials = reader, sampler, Trials()
        self.natives, self.engine = _natives(), sampler.engine
        if "engine" not in sampler.model_fields_set and "CmdStan" in self.natives:
            self.engine = "cmdstan"
            reader.note(
                'Own programs are fitted with CmdStan, since it is installed. engine = "stanli" in '
                "[sampler] is quicker."
            )
        self._programs: dict[str, Program] = {}
        self._files: dict[tuple[object, ...], Files] = {}
        self._tried: dict[tuple[str, str], _Tried] = {}
        self._stuck: dict[tuple[str, str], list[Trial]] = {}
        self._stocks: dict[tuple[Files, range], Stock] = {}

    def check(self, given: GivenSettings, tables: Stock | None) -> Checked:
        """The run of these settings on these tables, or `InputError`."""
        if tables is None and given.first_year is None:
            raise SettingError("first_year", "is required when there is no `catch` table.")
        if tables and given.first_year not in (None, tables.first_year):
            raise SettingError(
                "first_year",
                f"is {given.first_year}, but the catch starts in {tables.first_year}. Leave it out, "
                "or pick the years of the tables with `years`.",
            )
        key = (given.program, given.data, given.inits, tables and tables.digest, *sorted(given.set))
        if key not in self._files:
            self._files[key] = self._read(given, tables)
        files = self._files[key]
        block = data.data_block(files, given.set)
        stated = {k: x if data.origin(x) else block[k] for k, x in sorted(given.set.items())}
        tried = self._try(files, stated, block)
        if (asked := given.model_dump_json(exclude={"set"})) not in tried.runs:
            tried.runs[asked] = self._from_trial(given, files, block, tried)
        run = tried.runs[asked]
        return replace(run, settings=run.settings.model_copy(update={"set": stated}))

    def _path(self, name: str) -> Path:
        return Source(file=name).path(self.reader.folder)

    def _read(self, given: GivenSettings, tables: Stock | None) -> Files:
        if given.program not in self._programs:
            self._programs[given.program] = _program(self._path(given.program))
        if (
            "stan" in self.sampler.executables
            and len({x.digest for x in self._programs.values()}) > 1
        ):
            raise InputError(
                "[sampler] executables: `stan` names one executable, but the grid has several "
                "programs. Remove it, or give each program a grid of its own."
            )
        program, fixed, inits = self._programs[given.program], {}, []
        if given.data:
            content = data.read_json(path := self._path(given.data))
            if isinstance(content, dict):
                self._note_unused(given.data, content, program, "data")
                content = {name: x for name, x in content.items() if name not in given.set}
            fixed = data.entries(content, path, program, "data")
        if given.inits:
            content = data.read_json(path := self._path(given.inits))
            for one in content if isinstance(content, list) and content else [content]:
                inits.append(data.entries(one, path, program, "parameters"))
                if not inits[-1] and one:
                    raise InputError(
                        f"{path} names no parameter of {given.program}. They are: "
                        f"{listing(program.parameters)}."
                    )
                self._note_unused(given.inits, one, program, "parameters")
            if len(inits) not in (1, self.sampler.chains):
                self.reader.note(
                    f"A file has {len(inits)} sets of inits for {self.sampler.chains} chains. The "
                    "chains take them in turn, from the first."
                )
        taken = {data.origin(x) for x in given.set.values()}
        if tables and len(tables.index_names) > 1 and taken & {"index", "index_se"}:
            self.reader.note(
                f"{given.program} gets the indices in the order of their names: "
                f"{listing(tables.index_names, 20)}."
            )
        return Files(program, fixed, inits[: self.sampler.chains], tables)

    def _note_unused(
        self, file: str, content: dict[str, Any], program: Program, block: str
    ) -> None:
        if unused := [name for name in content if name not in data.declared(program, block)]:
            self.reader.note(
                f"{file}: {listing(unused)} left out, as no part of the {block} block."
            )

    def _try(self, files: Files, stated: dict[str, Any], block: dict[str, Any]) -> _Tried:
        """A single real number changes no shape, so only a new extreme of one is tried again."""
        reals = {name: x for name, x in stated.items() if isinstance(x, float)}
        key = files.digest, json.dumps({k: x for k, x in stated.items() if k not in reals})
        known = self._tried.get(key)
        ranges = {
            name: (min(x, known.ranges[name][0]), max(x, known.ranges[name][1]))
            if known
            else (x, x)
            for name, x in reals.items()
        }
        if known and known.ranges == ranges:
            return known
        if not known and len(stuck := self._stuck.get(key, [])) >= _MOST_STUCK:
            return _Tried(stuck[-1], None, ranges)
        data.check_sizes(files.program, block)
        prebuilt = self.sampler.executables.get("stan")
        question = Question(
            files.program,
            block,
            files.inits,
            _index_changes(files, stated, block),
            float(np.clip(self.sampler.time_limit, *_TRIAL_SECONDS)),
            bool(self.natives),
            prebuilt and str(self._path(prebuilt).absolute()),
        )
        trial, not_stanli = self.trials.ask(question), None
        if self.engine == "cmdstan" and not _ANY_STAN.search(trial.refusal or ""):
            not_stanli = trial.refusal or (trial.failure and f"Under stanli, {trial.failure}.")
        if not_stanli:
            refused, trial = trial.refusal, self.trials.ask(replace(question, native=True))
            if refused and trial.cannot_start:
                trial = Trial(refusal=trial.failure)
        if trial.refusal:
            raise InputError(_located(trial.refusal, files.program))
        if trial.failure and not trial.cannot_start:
            self._stuck.setdefault(key, []).append(trial)
        tried = _Tried(trial, not_stanli, ranges)
        self._tried |= {} if trial.failure else {key: tried}
        return tried

    def _from_trial(
        self, given: GivenSettings, files: Files, block: dict[str, Any], tried: _Tried
    ) -> Checked:
        program, tables, file, trial = files.program, files.tables, given.program, tried.trial
        n_indices = len(tables.index_names) if tables else 0
        given = given.model_copy(
            update={"outputs": outputs.complete(given, program, n_indices > 0)}
        )
        first = tables.first_year if tables else given.first_year or 0
        shapes: dict[str, list[int]] = {}
        constant, cannot_start = [], None
        if trial.failure:
            years = tables.years if tables else range(first, first + 1)
            warnings = [f"{file} could not be tried, so its runs will fail: {trial.failure}."]
            if not (trial.cannot_start or tried.not_stanli):
                warnings[0] += f" stanli may be the cause. Simplify the program. {USE_CMDSTAN}"
            cannot_start = f"{file}: {trial.failure}." if trial.cannot_start else None
        else:
            if outputs.rejected(program, trial.columns):
                raise InputError(
                    f"{file}: Stan rejects its generated quantities at every point that was tried. "
                    "Check the bounds that they are declared with, and the arguments of any _rng."
                )
            draws = Draws(given.outputs, block, trial.columns, n_indices)
            years, warnings = _years(draws, first, tables)
            values = {name: draws.stored(name, len(years)) for name in given.outputs}
            for name, x in values.items():
                _check_values(name, x, years, tables)
            own = outputs.own_variables(given, program)
            values |= {k: draws.columns[x] for k, x in own.items() if x in draws.columns}
            shapes = {name: list(x.shape[1:]) for name, x in values.items()}
            last = values | {"F_Fmsy": values["F_Fmsy"][:, -1]}
            constant = [name for name, x in last.items() if (x == x[0]).all()]
            warnings += self._account(file, tried, draws)
        native = tried.not_stanli is not None
        settings = OwnSettings(
            **vars(given), engine=self.engine, native=native, shapes=shapes, constant=constant
        )
        if (files, years) not in self._stocks:
            self._stocks[files, years] = files.stock(years)
        return Checked(settings, self._stocks[files, years], files, tuple(warnings), cannot_start)

    def _account(self, file: str, tried: _Tried, draws: Draws) -> list[str]:
        """Say how the program was checked, and give the warnings."""
        warnings = [
            f"The density of {file} does not respond to {what}, so its runs are not fitted to that. "
            "Check the likelihood, and the number that marks a gap."
            for what in tried.trial.ignored
        ]
        warnings += [
            f"outputs.{name} joins series of {short} and {long} values at their start, and drops the "
            f"last of the longer. Write x[1:{short}] or x[2:{long}] to say which years are meant."
            for name, (short, long) in draws.uneven.items()
        ]
        if tried.not_stanli:
            self.reader.tell(f"program: {file}, run by CmdStan alone")
            self.reader.note(
                f"{file} starts by Stan's own warm-up. {tried.not_stanli.replace(USE_CMDSTAN, '')}".strip()
            )
        elif checked_by := tried.trial.checked_by:
            self.reader.tell(f"program: {file}, on which stanli agrees with {checked_by}")
        else:
            self.reader.tell(f"program: {file}, unchecked")
            warnings.append(
                f"{file} is unchecked: only stanli has compiled it, and stanli gets some valid programs "
                "wrong. Install CmdStan or httpstan, and run the grid again: that checks it."
            )
        return warnings


def _natives() -> list[str]:
    from farm.engines import native  # slow to import, and other families have no need of it

    return native.at_hand()


def _program(path: Path) -> Program:
    program = read_own_program(path)
    if line := syntax.random_data(program.source):
        raise InputError(
            f"{program.where(line)}: transformed data draws random numbers, so each stage of a run "
            "would sample another posterior. Draw them beforehand, and give them as data."
        )
    return program


def _years(draws: Draws, first: int, tables: Stock | None) -> tuple[range, list[str]]:
    """The years that every series has. Each starts in the first year."""
    lengths = {name: draws.length(name) for name in SERIES if name in draws.outputs}
    expected = len(tables.years) if tables else min(lengths.values())
    years, warnings = range(first, first + min(expected, *lengths.values())), []
    for name, n in lengths.items():
        if abs(n - expected) > 1:
            others = "the catch" if tables else "the shortest series"
            raise SettingError(
                f"outputs.{name}",
                f"gives {n} values, but {others} has {expected} years. Take a part, as in "
                f"x[1:{expected}].",
            )
        if n != expected:
            warnings.append(
                f"outputs.{name} has {n} values where {'the catch has' if tables else 'another has'} "
                f"{expected}. They are taken to start in {first}, and status is given up to {years[-1]}."
                + (
                    f" Write x[1:{expected}] or x[2:{n}] to say which years are meant."
                    * (n > expected)
                )
            )
    return years, warnings


def _check_values(name: str, x: np.ndarray[Any, Any], years: range, tables: Stock | None) -> None:
    """The points tried may be far from the posterior, so a fault counts only if all of them have it."""
    signed = name not in (*SERIES, *REFERENCE_POINTS, *BY_INDEX)
    wrong = (~np.isfinite(x) | ((x < 0) & (not signed))).all(axis=0)
    if name in BY_INDEX and tables:
        wrong = (wrong | (x == 0).all(axis=0)) & np.isfinite(tables.index[: len(years)])
    if wrong.any():
        at = np.argwhere(wrong)[0]
        year = f" in {years[at[0]]}" if name in (*SERIES, *BY_INDEX) else ""
        raise SettingError(
            f"outputs.{name}",
            f"is {x[-1][tuple(at)]:.3g}{year}, and no better at any point that was tried. Check the "
            "expression, and that the program sets every element that it uses.",
        )


def _index_changes(files: Files, stated: dict[str, Any], block: dict[str, Any]) -> dict[str, Any]:
    """Other values for each index, by the words that name it in a warning."""
    wanted, tables, rng = (
        data.declared(files.program, "data"),
        files.tables,
        np.random.default_rng(1),
    )

    def changed(name: str, chosen: Any) -> Any:
        x = np.array(block[name], dtype=float)
        if wanted[name].type == "int":
            moved = x + rng.integers(1, 4, x.shape)
        else:
            moved = x * rng.uniform(0.7, 0.99, x.shape)
        return data.typed(np.where(np.reshape(chosen, x.shape), moved, x), wanted[name])

    if tables and (names := [k for k, x in stated.items() if data.origin(x) == "index"]):
        observed, columns = np.isfinite(tables.index), np.array(tables.index_names)
        return {
            f"the index '{index}'": {k: changed(k, observed & (columns == index)) for k in names}
            for index in tables.index_names
            if observed[:, columns == index].any()
        }
    found: dict[str, Any] = {}
    for name, one in wanted.items():
        plain = one.axes and one.type in ("real", "vector", "row_vector", "matrix")
        if plain and _INDEX_NAME.search(name) and not _ERROR_NAME.search(name):
            x = np.array(block[name], dtype=float)
            found |= (
                {name: changed(name, chosen)} if (chosen := (x > 0) | (x % 1 > 0)).any() else {}
            )
    return {f"the index data in {listing(found)}": found} if found else {}


def _located(message: str, program: Program) -> str:
    """Stan's message, with the file in it, and the line where that can be told."""
    message = located(program, message.replace("stanli MIR check: ", ""))
    if any(file in message for _, file, _ in program.origins):
        return message
    named = re.search(r"data: (\w+)\S* is |variable name=(\w+)", message)
    if one := named and data.declared(program, "data").get(named[1] or named[2]):
        mend = f"Mend `set.{one.name}` or the `data` file."
        return f"{program.where(one.line)}: {message.rstrip('.')}. {mend}"
    if "stanli" in message and USE_CMDSTAN not in message:
        message = f"{message.rstrip('.')}. Mend that part of the program. {USE_CMDSTAN}"
    return f"{program.origins[0][1]}: {message}"
