"""Checking stanli against Stan compiled to C++, which shares none of its translation."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from farm.engines import httpstan, toolchain
from farm.engines.base import Array, Columns, Data, FitError
from farm.engines.cmdstan import CmdStan, files, workspace
from farm.engines.executables import bracketed, read_csv, write_json
from farm.engines.inits import starting_point
from farm.engines.messages import PROGRESS, USE_CMDSTAN, located
from farm.engines.program import Program
from farm.engines.stanli import Density
from farm.engines.statements import random_variables, up_to_parameters
from farm.errors import FarmError, InputError

_SECONDS = 300
_RELATIVE = {"value": 1e-8, "gradient": 1e-5, "outputs": 1e-6}
_NUDGE = 1e-11  # relative; well above rounding, and well below any real difference

_UNABLE: set[tuple[str, Program, Path]] = set()
"""The compiles that have failed in this process. A grid asks again for each of its data sets."""


@dataclass(frozen=True)
class Evaluation:
    """A program at one point. NaN stands for whatever Stan rejects, or leaves unknown."""

    value: float
    gradient: Array
    outputs: Columns | None
    problem: str = ""


_Values = Array | float
Evaluate = Callable[[Data, Density, Array], list[Evaluation]]


def at_hand() -> list[str]:
    """The native Stans that are installed, the preferred one first."""
    found = []
    with suppress(InputError):
        toolchain.installation()
        found += [] if toolchain.missing_tools() else ["CmdStan"]
    if httpstan.version() and shutil.which(toolchain.compiler()[0]):
        found.append("httpstan")
    return found


def compare(program: Program, data: Data, inits: Sequence[Data] = ()) -> str | None:
    """The name of the native Stan that agrees with stanli, or None if there is none to ask.

    It raises `FitError` if they differ in the log density, its gradient or any output that is not
    random, at points around the inits, around a mode and at random.
    """
    for name in at_hand():
        if (attempt := (name, program, toolchain.cache_folder())) in _UNABLE:
            continue
        density = Density(program, data)
        try:
            evaluate = evaluator(name, program)
        except InputError:
            raise
        except FarmError as error:
            _UNABLE.add(attempt)
            PROGRESS.warning(f"{name} cannot check {program.name}.stan. {error}")
            continue
        points = trial_points(density, inits)
        try:
            theirs = evaluate(data, density, points)
        except FitError as error:
            raise FitError(
                f"stanli runs {program.name}.stan on these data, but {name} does not: {error}"
            ) from None
        if difference := first_difference(program, density, points, theirs):
            raise FitError(
                f"stanli and {name} disagree on {program.name}.stan, so stanli's fit cannot be "
                f"trusted: {difference} Write that part of the program another way. {USE_CMDSTAN}"
            )
        return name
    return None


def evaluator(name: str, program: Program) -> Evaluate:
    """What evaluates a program by one of `at_hand`. It is compiled if it never was."""
    if name == "CmdStan":
        return partial(_by_cmdstan, program, toolchain.executable(program))
    return partial(_by_httpstan, program, httpstan.compiled(program))


def trial_points(density: Density, inits: Sequence[Data]) -> Array:
    """Points on both sides of the branches that a fit would meet, as far as a few can be."""
    rng = np.random.default_rng(0)
    centres = [starting_point(density, init, rng) for init in (inits[:2] or [{}])]
    mode = density.optimise(centres[0])
    if mode is not None and np.abs(mode).max(initial=0) < 1e6:
        centres.append(mode)
    near = [c + rng.normal(0, sd, density.size) for c in centres for sd in (1e-3, 0.03, 0.5)]
    return np.array([*near, centres[0], *rng.uniform(-2, 2, (4, density.size))])


def first_difference(
    program: Program, density: Density, points: Array, theirs: Sequence[Evaluation]
) -> str | None:
    """A sentence on where stanli differs from these evaluations, if it does."""
    return next(_differences(program, density, points, theirs), None)


def _differences(
    program: Program, density: Density, points: Array, theirs: Sequence[Evaluation]
) -> Iterator[str]:
    # Chaotic dynamics and cancellation magnify rounding. A point beside each shows by how much.
    signs = np.random.default_rng(0).choice([-1, 1], points.shape)
    nudge = _NUDGE * signs * (1 + np.abs(points))
    ours, *beside = ([_by_stanli(density, x) for x in points + k * nudge] for k in (0, 1, -1))
    both = [at for at, pair in enumerate(zip(ours, theirs, strict=True)) if _finite(*pair)]
    random = random_variables(program.source)
    for at, (one, other) in enumerate(zip(ours, theirs, strict=True)):
        near = [each[at] for each in beside]
        if _finite(one) != _finite(other) and all(_finite(x) == _finite(one) for x in near):
            who = "native Stan" if _finite(one) else "stanli"
            reason = located(program, other.problem) if _finite(one) else ""
            yield f"only {who} rejects one of the points tried. {reason}".strip()
        if at in both and one.outputs and other.outputs:
            yield from _output_differences(program, random, one, other, near)
    if not both:
        yield "there is no point at which both give a log density."
    # Constants that do not change the posterior may be kept by one and dropped by the other.
    base = min(both, key=lambda at: abs(theirs[at].value), default=0)
    for at in both:
        one, other, near = ours[at], theirs[at], [each[at] for each in beside]
        change = [x[at].value - x[base].value for x in (ours, theirs, *beside)]
        if _apart(*change, floor=1e-6 + _RELATIVE["value"] * abs(other.value)):
            yield (
                f"between two points the log density changes by {change[0]:.9g}, where native "
                f"Stan has {change[1]:.9g}."
            )
        sizes = np.nan_to_num(np.abs(other.gradient), posinf=0)
        floor = 1e-7 + _RELATIVE["gradient"] * sizes + 1e-10 * sizes.max(initial=0)
        wrong = _apart(one.gradient, other.gradient, *(x.gradient for x in near), floor=floor)
        for i in np.flatnonzero(wrong & np.isfinite(other.gradient))[:1]:
            yield (
                f"element {i + 1} of the gradient is {one.gradient[i]:.9g}, where native Stan has "
                f"{other.gradient[i]:.9g}."
            )


def _output_differences(
    program: Program, random: set[str], one: Evaluation, other: Evaluation, near: list[Evaluation]
) -> Iterator[str]:
    assert one.outputs and other.outputs
    for variable in program.declarations:
        name = variable.name
        if name in random or name not in other.outputs:
            continue
        ours, theirs = one.outputs[name], other.outputs[name]
        place = f"{name} ({program.where(variable.line)})"
        if ours.shape != theirs.shape:
            yield f"{place} has the shape {ours.shape}, where native Stan has {theirs.shape}."
            continue
        others = [x.outputs[name] for x in near if x.outputs]
        floor = 1e-9 + _RELATIVE["outputs"] * np.nan_to_num(np.abs(theirs), posinf=0)
        if (wrong := _apart(ours, theirs, *others, floor=floor)).any():
            yield f"{place} is {ours[wrong][0]:.9g}, where native Stan has {theirs[wrong][0]:.9g}."


def _apart(ours: _Values, theirs: _Values, *near: _Values, floor: _Values) -> NDArray[np.bool_]:
    """Where two values differ by more than the floor, and than ours moves at the points beside."""
    with np.errstate(all="ignore"):
        allowed = floor + sum(np.abs(np.subtract(x, ours)) for x in near)
        unsteady = np.any([np.isfinite(x) != np.isfinite(ours) for x in near], axis=0)
        same = np.isclose(ours, theirs, 0, 0, equal_nan=True)
        return np.asarray(~(same | unsteady | (np.abs(np.subtract(ours, theirs)) <= allowed)))


def _finite(*evaluations: Evaluation) -> bool:
    return all(np.isfinite(each.value) for each in evaluations)


def _by_stanli(density: Density, point: Array) -> Evaluation:
    return Evaluation(*density(point), density.outputs(point))


def _by_cmdstan(
    program: Program, executable: Path, data: Data, density: Density, points: Array
) -> list[Evaluation]:
    """A point that Stan rejects ends the process, so each has its own."""
    engine, found = CmdStan(executable, _SECONDS), []
    with workspace(data) as folder:
        for point in points:
            value, gradient, outputs, problem = np.nan, point * np.nan, None, ""
            try:
                write_json(folder / "point.json", {"params_r": point})
                call = ["log_prob", "unconstrained_params=point.json", *files("density", 1)]
                engine.run(program, folder, {"log_prob": call})
                own, slopes = read_csv(folder / "density.csv")
                value, gradient = own.values[0, 0], slopes.values[0]
                write_json(folder / "init.json", density.named(point))
                call = ["sample", "num_warmup=0", "num_samples=1", "algorithm=fixed_param"]
                engine.run(program, folder, {"sample": call + files("row", 1, "init.json")})
                row = read_csv(folder / "row.csv")[1]
                outputs = Columns(row.names, row.values[0])
            except FitError as error:
                problem = str(error)
            found.append(Evaluation(value, gradient, outputs, problem))
    return found


def _by_httpstan(
    program: Program, folder: Path, data: Data, density: Density, points: Array
) -> list[Evaluation]:
    """Its Stan is older, with other coordinates for a simplex. Such a program's points go by name,
    its Jacobian is stanli's, and its gradient is known only in the coordinates that both share."""
    by_name = any(x.type == "simplex" and x.block == "parameters" for x in program.declarations)
    asked = [{"point": point.tolist()} for point in points]
    if by_name:
        jacobian = Density(Program(program.name, up_to_parameters(program.source)), data)
        for entry, point in zip(asked, points, strict=True):
            entry["named"] = {name: x.tolist() for name, x in density.named(point).items()}
    with workspace(data) as work:
        (work / "points.json").write_text(json.dumps(asked))
        reply = httpstan.evaluate(program, folder, work, _SECONDS)
    names, found = bracketed(reply["names"]), []
    for row, point in zip(reply["rows"], points, strict=True):
        value, gradient = row.get("value", np.nan), np.array(row.get("gradient", point * np.nan))
        if by_name:
            added, slope = jacobian(point)
            shared = np.isclose(row["point"], point, 1e-9, 1e-12)
            value, gradient = value + added, np.where(shared, gradient + slope, np.nan)
        outputs = Columns(names, np.array(row["outputs"])) if "outputs" in row else None
        found.append(Evaluation(value, gradient, outputs, row.get("problem", "")))
    return found
