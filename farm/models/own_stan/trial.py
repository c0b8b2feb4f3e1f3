"""A first look at a user's program, in a process of its own, since the program may hang or crash."""

import contextlib
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from farm.engines.base import Array, Columns, Data, FitError, Request
from farm.engines.inits import starting_point
from farm.engines.program import Program
from farm.errors import FarmError, InputError

_COMPILE_SECONDS = 1800.0
_BOOT = "import sys; sys.path.append(sys.argv[1]); from farm.models.own_stan import trial; trial.serve()"


@dataclass(frozen=True)
class Question:
    """`changes` are other values for parts of the data, by a name for each change.

    `seconds` limits the time in which the program itself runs. With `compare`, stanli is checked
    against a native Stan. With `native`, CmdStan is asked in its place, or the prebuilt `executable`.
    """

    program: Program
    data: Data
    inits: list[dict[str, Any]]
    changes: dict[str, Data]
    seconds: float
    compare: bool
    executable: str | None
    native: bool = False


@dataclass(frozen=True)
class Trial:
    """`values` are what the program writes at a few points, under the column `names`.

    `refusal` is an error in the program or its data, and `failure` why it could not be tried.
    `checked_by` is the native Stan that agreed with stanli. `ignored` names the changes to which the
    density did not respond.
    """

    names: list[str] = field(default_factory=list)
    values: list[list[float]] = field(default_factory=list)
    refusal: str | None = None
    failure: str | None = None
    cannot_start: bool = False
    checked_by: str | None = None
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
                failure = "it crashed"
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
            command,
            stdin=pipe,
            stdout=pipe,
            text=True,
            env=os.environ | threads,
            start_new_session=True,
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


def _kill(leader: int) -> None:
    """End a process, and where there are process groups, any compiler or CmdStan that it started."""
    if sys.platform == "win32":
        os.kill(leader, signal.SIGTERM)
    else:
        os.killpg(leader, signal.SIGKILL)


def _end(process: "subprocess.Popen[str]") -> None:
    with contextlib.suppress(OSError):
        if process.returncode is None:  # once it is reaped, its id is no longer ours
            _kill(process.pid)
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
        _kill(os.getpid())

    def say(reply: object) -> None:
        print(json.dumps(reply), file=replies, flush=True)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        given = json.loads(questions.get())
        name, source, origins = given["program"]
        program = Program(name, source, True, tuple(map(tuple, origins)))
        question = Question(**given | {"program": program})
        try:
            with np.errstate(all="ignore"):
                say(vars((_with_cmdstan if question.native else _with_stanli)(question, say)))
        except FarmError as error:
            say({"refusal": str(error)})
        except Exception as error:
            say({"failure": f"{type(error).__name__}: {error}"})


def _with_stanli(question: Question, limit: Callable[[float], None]) -> Trial:
    from farm.engines import native, stanli

    program, data, rng = question.program, question.data, np.random.default_rng(1)
    stanli.translate(program)
    limit(question.seconds)
    density = stanli.Density(program, data)
    if not density.size:
        raise InputError("the program has no parameters, so there is nothing to fit.")
    inits = question.inits or [{}, {}]
    try:
        points = [starting_point(density, init, rng) for init in inits]
    except FitError as error:
        return Trial(failure=str(error).rstrip("."), cannot_start=True)
    if not all(np.isfinite(density(point)[0]) for point in points):
        failure = "the log density is not finite at its `inits`. Give others, or none"
        return Trial(failure=failure, cannot_start=True)
    more = [points[0] + 0.01 * rng.standard_normal(density.size), density.optimise(points[0])]
    points += [x for x in more if x is not None and np.isfinite(density(x)[0])]
    columns = density.outputs(np.array(points))

    def gradients(data: Data) -> Array:
        changed = stanli.Density(program, data)
        return np.array([changed(point)[1] for point in points])

    before = np.array([density(point)[1] for point in points])
    ignored = _ignored(question, gradients, before, limit)
    limit(_COMPILE_SECONDS)
    checked_by = native.compare(program, data, question.inits) if question.compare else None
    return Trial([*columns.names], columns.values.tolist(), checked_by=checked_by, ignored=ignored)


def _with_cmdstan(question: Question, limit: Callable[[float], None]) -> Trial:
    """A few draws stand in for points. Under one seed, equal densities give equal draws."""
    from farm.engines import toolchain
    from farm.engines.cmdstan import CmdStan

    program = question.program
    engine = CmdStan(toolchain.executable(program, question.executable))
    request = Request(question.inits[:1] or [{}], np.empty(0), 100, 8, seed=1, max_depth=4)
    limit(question.seconds)
    try:
        columns = engine.sample(program, question.data, request).draws
    except FitError as error:
        return Trial(failure=str(error).rstrip("."), cannot_start=True)
    size = sum(name.partition("[")[0] in program.parameters for name in columns.names)

    def parameters(data: Data) -> Array:
        return engine.sample(program, data, request).draws.values[..., :size]

    ignored = _ignored(question, parameters, columns.values[..., :size], limit)
    return Trial([*columns.names], columns.values[0].tolist(), ignored=ignored)


def _ignored(
    question: Question,
    response: Callable[[Data], Array],
    before: Array,
    limit: Callable[[float], None],
) -> list[str]:
    found = []
    for name, change in question.changes.items():
        limit(question.seconds)
        with contextlib.suppress(FitError):  # the change may break a bound
            after = response({**question.data, **change})
            found += [name] * np.allclose(after, before, 1e-12, 0, equal_nan=True)
    return found
