"""A first look at a user's program, in a process of its own, since the program may hang or crash."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from farm.engines import density_of
from farm.engines.base import Array, Columns, Data, FitError, Request
from farm.engines.inits import starting_point
from farm.engines.program import Program
from farm.errors import FarmError

_COMPILE_SECONDS = 1800.0
_BOOT = "import sys; sys.path.append(sys.argv[1]); from farm.models.own_stan import trial; trial.serve()"


@dataclass(frozen=True)
class Question:
    """`changes` are other values for parts of the data, by a name for each change.

    `seconds` limits the time in which the program itself runs. `executable` is a prebuilt one.
    """

    program: Program
    data: Data
    inits: list[dict[str, Any]]
    changes: dict[str, Data]
    cmdstan: bool
    executable: str | None
    seconds: float


@dataclass(frozen=True)
class Trial:
    """`values` are what the program writes at a few points, under the column `names`.

    `refusal` is an error in the program or its data, and `failure` why it could not be tried.
    `checked_by` is the native Stan that agreed with stanli, and `not_stanli` why stanli is not to be
    used. `ignored` names the changes to which the density did not respond.
    """

    names: list[str] = field(default_factory=list)
    values: list[list[float]] = field(default_factory=list)
    refusal: str | None = None
    failure: str | None = None
    cannot_start: bool = False
    checked_by: str | None = None
    not_stanli: str | None = None
    ignored: list[str] = field(default_factory=list)

    @property
    def columns(self) -> Columns:
        """The values by variable."""
        return Columns(self.names, np.array(self.values))


class Trials:
    """Puts questions to a child process, which is started again after a hang or a crash."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def ask(self, question: Question) -> Trial:
        """Try a program with its data."""
        process, seconds = self._process or self._start(), _COMPILE_SECONDS
        program = question.program
        sent = vars(question) | {"program": [program.name, program.source, program.origins]}
        with contextlib.suppress(OSError):  # a dead process shows in the reply
            print(json.dumps(sent), file=process.stdin, flush=True)
        while True:
            try:
                reply = json.loads(self._replies.get(timeout=seconds))
            except queue.Empty:
                failure = f"it gave no answer in {seconds:g} s"
                break
            if reply is None:
                failure = f"it crashed, with exit status {process.wait()}"
                break
            if isinstance(reply, dict):
                return Trial(**reply)
            seconds = reply
        self.close()
        return Trial(failure=failure)

    def close(self) -> None:
        """End the process."""
        if self._process:
            self._end()
            self._process = None

    def _start(self) -> "subprocess.Popen[str]":
        command = [sys.executable, "-P", "-c", _BOOT, str(Path(__file__).parents[3])]
        pipe, threads = subprocess.PIPE, {"OPENBLAS_NUM_THREADS": "1"}
        process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=os.environ | threads
        )
        replies = self._replies = queue.SimpleQueue[str]()

        def listen() -> None:
            with process.stdout or contextlib.nullcontext(()) as lines:
                for line in lines:
                    replies.put(line if line.endswith("\n") else "null")
            replies.put("null")

        threading.Thread(target=listen, daemon=True).start()
        self._process, self._end = process, weakref.finalize(self, _end, process)
        return process


def _end(process: "subprocess.Popen[str]") -> None:
    process.kill()
    process.wait()
    with contextlib.suppress(OSError), process.stdin or contextlib.nullcontext():
        pass


def serve() -> None:
    """Answer questions, a line of JSON each. A number among the replies is the next time limit."""
    replies = os.fdopen(os.dup(1), "w")
    sys.stderr = os.fdopen(os.dup(2), "w", buffering=1)  # a long compile says so here
    for stream in (1, 2):  # whatever the program prints is dropped
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    questions = queue.SimpleQueue[str]()

    def listen() -> None:
        for line in sys.stdin:
            questions.put(line)
        os._exit(0)

    def say(reply: object) -> None:
        print(json.dumps(reply), file=replies, flush=True)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        given = json.loads(questions.get())
        name, source, origins = given["program"]
        program = Program(name, source, True, tuple(map(tuple, origins)))
        try:
            with np.errstate(all="ignore"):
                say(vars(_try(Question(**given | {"program": program}), say)))
        except FarmError as error:
            say({"refusal": str(error)})
        except Exception as error:
            say({"failure": f"{type(error).__name__}: {error}"})


def _try(question: Question, limit: Callable[[float], None]) -> Trial:
    from farm.engines import stanli

    try:
        stanli.translate(question.program)
        return _with_stanli(question, limit)
    except FitError as error:
        if not question.cmdstan or not "stanli" in str(error).replace("stanli MIR check", ""):
            raise
        return _with_cmdstan(question, limit, str(error))


def _with_stanli(question: Question, limit: Callable[[float], None]) -> Trial:
    program, data, rng = question.program, question.data, np.random.default_rng(1)
    limit(question.seconds)
    density = density_of(program, data)
    if not density.size:
        return Trial(
            refusal=f"{program.origins[0][1]} has no parameters, so there is nothing to fit."
        )
    try:
        points = [
            starting_point(density, init, rng)
            for init in [*question.inits, {}, {}][: max(len(question.inits), 2)]
        ]
    except FitError as error:
        return Trial(failure=str(error).rstrip("."), cannot_start=True)
    if not all(np.isfinite(density(point)[0]) for point in points):
        return Trial(failure="the log density is not finite at its inits", cannot_start=True)
    near = [points[0] + 0.01 * rng.standard_normal(density.size), density.optimise(points[0])]
    points += [x for x in near if x is not None and np.isfinite(density(x)[0])]
    columns = density.outputs(np.array(points))

    def gradients(data: Data) -> Array:
        changed = density_of(program, data)
        return np.array([changed(point)[1] for point in points])

    ignored = _ignored(question, gradients, np.array([density(point)[1] for point in points]))
    limit(_COMPILE_SECONDS)
    checked_by = None
    return Trial(
        list(columns.names), columns.values.tolist(), checked_by=checked_by, ignored=ignored
    )


def _with_cmdstan(question: Question, limit: Callable[[float], None], reason: str) -> Trial:
    from farm.engines import toolchain
    from farm.engines.cmdstan import CmdStan

    limit(_COMPILE_SECONDS)
    engine = CmdStan(toolchain.executable(question.program, question.executable), question.seconds)
    request = Request(question.inits[:1] or [{}], np.empty(0), 20, 4, seed=1, max_depth=4)

    def draws(data: Data) -> Columns:
        return engine.sample(question.program, data, request).draws

    try:
        columns = draws(question.data)
    except FitError as error:
        return Trial(failure=str(error).rstrip("."), cannot_start=True, not_stanli=reason)
    size = sum(name.partition("[")[0] in question.program.parameters for name in columns.names)
    ignored = _ignored(
        question, lambda data: draws(data).values[..., :size], columns.values[..., :size]
    )
    return Trial(
        list(columns.names), columns.values[0].tolist(), not_stanli=reason, ignored=ignored
    )


def _ignored(question: Question, response: Callable[[Data], Array], before: Array) -> list[str]:
    found = []
    for name, change in question.changes.items():
        with contextlib.suppress(FitError):  # the change may break a bound
            found += [name] * np.allclose(
                response({**question.data, **change}), before, 1e-9, 1e-12
            )
    return found
