"""Native Stan through httpstan, an optional extra. It runs in a child process, which is this file.

Compiled code may crash or print, and httpstan builds in the working folder and redirects stderr.
"""

import asyncio
import importlib.metadata
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from farm.engines.base import FitError
from farm.engines.messages import PROGRESS, located
from farm.engines.program import Program

_FLAGS = ["-O0", "-g0", "-std=c++17", "-w"]  # a few densities need no optimiser


def version() -> str | None:
    """httpstan's version, if it is installed."""
    try:
        return importlib.metadata.version("httpstan")
    except importlib.metadata.PackageNotFoundError:
        return None


def compiled(program: Program) -> Path:
    """The folder in the cache that holds the program, compiled; or `FitError`."""
    from farm.engines import toolchain  # slow to import, and the child has no need of it

    key = toolchain.key_of(program.source, version(), _FLAGS, sys.version, sys.executable)
    folder = toolchain.cache_folder() / key

    def build() -> None:
        PROGRESS.warning(
            f"Compiling {program.name}.stan with httpstan, to check stanli. This takes about a "
            "minute, once."
        )
        (folder / "program.stan").write_text(_in_older_stan(program.source), "utf-8")
        _call(program, folder, folder, "build", None)
        (folder / "built").touch()

    return toolchain.cached(folder / "built", build).parent


def evaluate(program: Program, folder: Path, work: Path, seconds: float) -> Any:
    """What `_evaluate` gives for the data.json and points.json in `work`."""
    _call(program, folder, work, "evaluate", seconds)
    return json.loads((work / "values.json").read_text())


def _in_older_stan(source: str) -> str:
    """httpstan's Stan has no `_jacobian` functions. With the Jacobian on, `_lp` ones are the same."""
    return re.sub(r"_jacobian(?=\s*\()", "_lp", re.sub(r"\bjacobian(?=\s*\+=)", "target", source))


def _call(program: Program, folder: Path, work: Path, step: str, seconds: float | None) -> None:
    command = [sys.executable, "-P", "-m", __name__, step, str(folder), str(work)]
    settings = {k: v for k, v in os.environ.items() if v.strip() or k not in ("CC", "CXX")}
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    try:
        done = subprocess.run(
            command,
            env=settings,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        raise FitError(f"it ran for over {seconds:g} s.") from None
    if done.returncode:
        log = located(program, done.stderr.decode(errors="replace"))[-1000:]
        raise FitError(log or f"it ended with status {done.returncode}.")


def _build(source: str) -> None:
    import httpstan.compile
    import httpstan.models

    def stanc(code: str, name: str) -> tuple[str, str]:
        """httpstan's own gives stanc one second, which a busy machine cannot keep to."""
        Path("program.stan").write_text(code, "utf-8")
        command = [str(Path(httpstan.__file__).with_name("stanc")), "--name", name, "program.stan"]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise ValueError(done.stderr)
        return Path("program.hpp").read_text("utf-8"), ""

    httpstan.compile.compile = stanc
    with tempfile.TemporaryDirectory() as work:
        os.chdir(work)
        asyncio.run(httpstan.models.build_services_extension_module(source, _FLAGS))


def _evaluate(source: str, work: Path) -> dict[str, Any]:
    """A point with `named` values is found from those, and its density has no Jacobian.

    A point may replace some of the `data`.
    """
    import httpstan.models

    stan = httpstan.models.import_services_extension_module(
        httpstan.models.calculate_model_name(source)
    )
    common = json.loads((work / "data.json").read_text())
    names, rows = stan.constrained_param_names(common), []
    for asked in json.loads((work / "points.json").read_text()):
        row: dict[str, Any] = {"point": asked["point"]}
        data = common | asked.get("data", {})
        try:
            if named := asked.get("named"):
                row["point"] = stan.transform_inits(data, named)
            row["gradient"] = stan.log_prob_grad(data, row["point"], not named)
            row["value"] = stan.log_prob(data, row["point"], not named)
            row["outputs"] = stan.write_array(data, row["point"], True, True)
        except (ValueError, RuntimeError, IndexError, OverflowError) as error:
            row["problem"] = str(error)
        rows.append(row)
    return {"names": names, "rows": rows}


def _main(step: str, folder: Path, work: Path) -> None:
    import httpstan.cache

    httpstan.cache.cache_directory = lambda: folder
    source = (folder / "program.stan").read_text("utf-8")
    if step == "build":
        _build(source)
    else:
        (work / "values.json").write_text(json.dumps(_evaluate(source, work)))


if __name__ == "__main__":
    try:
        _main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
    except Exception as failure:
        sys.exit(str(failure))
