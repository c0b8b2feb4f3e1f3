"""Fitting one run and storing it. This runs in a worker's child process: see runner.py."""

import contextlib
import gc
import importlib
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np
import stanli

from farm.engines.base import Engine
from farm.engines.stanli import Stanli, translate
from farm.ensemble.member import Head
from farm.ensemble.record import as_stored, make_record
from farm.errors import FarmError, StoreError
from farm.grid.spec import rebuild
from farm.inference.attempts import PROGRESS
from farm.inference.settings import Sampler
from farm.models import FAMILIES
from farm.models.base import Family
from farm.resources import versions
from farm.schedule import place
from farm.schedule.messages import Action, Reply, Task, shard_of
from farm.schedule.place import NodeFault
from farm.store.store import Store, kept_stock

_PROBE = "parameters { real x; } model { x ~ normal(0, 1); }"


def cpu_seconds() -> float:
    """The CPU time of this process and of the programs that it has run."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def prepare(task: Task) -> Reply:
    """Do what is done once for all of a family's runs: import, and translate its program."""
    place.check_release(task["release"])
    model = _model(task)
    source = f"{model.name}/{model.revision}/{model.program.digest if model.program else ''}"
    if source != task["source"]:
        raise NodeFault(
            f"A worker has another version of the model '{model.name}' than the driver. Install "
            "the same on both."
        )
    if (program := model.program) and not model.native:
        translate(program)
        for library in ("arviz_stats.base", "bridgestan"):
            importlib.import_module(library)
    _engine(task)
    versions()
    gc.freeze()  # or every few runs would pay a tenth of a second to look through the libraries
    return {}


def check(task: Task) -> Reply:
    """Try what any run needs of its node: its family, its data, scratch space and the engines."""
    place.check_release(task["release"])
    FAMILIES[task["model"]]
    Store(Path(task["store"])).stock(task["data"])
    place.check_scratch()
    stanli.Model(mir=stanli.stan_to_mir(_PROBE), data={}).log_prob_grad(np.zeros(1))
    if task["executable"]:
        done = subprocess.run([task["executable"], "help"], capture_output=True, text=True)
        if done.returncode in (126, 127, -signal.SIGILL):  # a library or an instruction is lacking
            raise NodeFault(
                f"{task['executable']} cannot start. Workers need CmdStan's folder, and a "
                f"processor like the one that compiled it. {done.stderr[-1000:]}"
            )
    return {}


def fit_run(task: Task) -> Reply:
    """Fit a run and write the draft of its file, which the worker puts in place."""
    clock = [cpu_seconds()]
    model = _model(task)
    sampler = Sampler.read(task["sampler"] | ({"engine": model.engine} if model.engine else {}))
    with np.errstate(all="ignore"):  # searches stray far; what is stored is checked
        fit = model.fit(sampler, _engine(task), np.random.default_rng(int(task["id"], 16)))
        clock.append(cpu_seconds())
        values = as_stored(fit.values)
        head, detail = make_record(model, fit, values)
    clock.append(cpu_seconds())
    detail |= {
        "model": task["model"],
        "source": task["source"],
        "release": task["release"],
        "settings": json.loads(task["settings"]),
        "data": task["data"],
        "sampler": sampler.model_dump(exclude={"time_limit", "executables"}),
        "grid_seed": task["seed"],
        "host": place.host(),
        "job": place.job(),
        "versions": versions() | task["versions"],
    }

    def finished_head() -> Head:
        clock.append(cpu_seconds())
        parts = dict(zip(("fit", "diagnostics", "writing"), np.diff(clock).tolist(), strict=True))
        costs: Head = {
            "id": task["id"],
            "diagnostics": _finite(head["diagnostics"]),
            "verdict": _finite(head["verdict"]),
            "quantities": _finite(head["quantities"]),
            "cpu_seconds": clock[-1] - clock[0],
            "cpu": parts,
            "peak_bytes": place.peak_bytes(),
        }
        return head | costs

    return {"state": head["state"], "draft": shard_of(task).draft(values, detail, finished_head)}


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so a figure that is one becomes null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _model(task: Task) -> Family[Any]:
    stock = kept_stock(Store(Path(task["store"])), task["data"])
    return rebuild(task["model"], json.loads(task["settings"]), stock)


def _engine(task: Task) -> Engine:
    if task["executable"] is None:
        return Stanli(task["threads"])
    from farm.engines.cmdstan import CmdStan

    return CmdStan(Path(task["executable"]), task["seconds"], threads=task["threads"])


class _Forward(logging.Handler):
    """Passes lines of progress to the worker."""

    def __init__(self, send: Callable[[Reply], None]) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send({"progress": record.getMessage()})


_ACTIONS: dict[Action, Callable[[Task], Reply]] = {
    "check": check,
    "prepare": prepare,
    "fit": fit_run,
}


def serve(scratch: str) -> None:
    """Answer requests, a line of JSON each, until the worker closes the pipe or dies."""
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever Stan prints goes to the log
    requests: SimpleQueue[str] = SimpleQueue()

    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash leaves no large file

    def send(reply: Reply) -> None:
        print(json.dumps(reply), file=replies, flush=True)

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        shutil.rmtree(scratch, ignore_errors=True)
        with contextlib.suppress(AttributeError):  # Windows has no process groups
            os.killpg(os.getpid(), signal.SIGKILL)  # this process leads its own, with any CmdStan
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    PROGRESS.addHandler(_Forward(send))
    PROGRESS.setLevel(logging.INFO)
    while True:
        action, task = json.loads(requests.get())
        try:
            send(_ACTIONS[action](task))
        except NodeFault as error:
            send({"error": error.reason, "of_node": True})
        except FarmError as error:
            send({"error": str(error), "of_node": isinstance(error, StoreError)})
        except Exception as error:
            traceback.print_exc()
            lacking = isinstance(error, ImportError)
            send({"error": f"{type(error).__name__}: {error}", "of_node": lacking})
