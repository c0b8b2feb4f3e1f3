"""CmdStan: the reference engine. Each chain is a process of its own."""

import json
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from farm.engines.base import STEP_SIZE_ONLY, Array, Chains, Columns, Data, FitError, Request
from farm.engines.executables import Process, read_csv, write_json
from farm.engines.messages import located
from farm.engines.program import Program
from farm.engines.stanli import Density

_POLL_SECONDS = 0.01
_NO_MODE = 'Give `inits` nearer to the mode, or fit it with method = "nuts".'


@dataclass(frozen=True)
class CmdStan:
    """NUTS in a compiled program, with `threads` chains at a time.

    Make one for each run: `timeout` is in seconds from then, for all its calls together.
    """

    executable: Path
    timeout: float | None = None
    threads: int = 1
    _made: float = field(default_factory=time.monotonic, init=False, repr=False, compare=False)

    def sample(self, program: Program, data: Data, request: Request) -> Chains:
        """Draw from the posterior, or raise `FitError`."""
        numbers = range(1, len(request.inits) + 1)
        with workspace(data) as folder:
            write_json(folder / "metric.json", {"inv_metric": request.inv_metric})
            for chain, init in zip(numbers, request.inits, strict=True):
                write_json(folder / f"init{chain}.json", init)
            calls = {
                f"chain {chain}": [
                    *_nuts(request),
                    f"id={chain}",
                    *files(f"chain{chain}", request.seed, f"init{chain}.json"),
                ]
                for chain in numbers
            }
            self.run(program, folder, calls)
            tables = [read_csv(folder / f"chain{chain}.csv") for chain in numbers]
            if any(len(own.values) != request.draws for own, _ in tables):
                raise FitError("CmdStan wrote too few draws. Is the temporary folder's disk full?")
            metric = request.inv_metric
            if request.warmup:
                adapted = json.loads((folder / "chain1_metric.json").read_text())
                metric = np.array(adapted["inv_metric"], float)
        stats, draws = (
            Columns(each[0].names, np.array([one.values for one in each]))
            for each in zip(*tables, strict=True)
        )
        self._check_program(program, data, draws, stats["lp__"])
        return Chains(
            draws,
            stats["divergent__"] > 0,
            stats["n_leapfrog__"],
            float(np.median(stats["stepsize__"])),
            metric,
        )

    def laplace(
        self, program: Program, data: Data, init: Data, draws: int, seed: int
    ) -> tuple[Columns, Columns]:
        """The mode with no Jacobian, and draws of the normal approximation; or `FitError`."""
        with workspace(data) as folder:
            write_json(folder / "init.json", init)
            centre = self._optimise(program, folder, "init.json", seed, jacobian=True)
            write_json(folder / "centre.json", {name: centre[name] for name in program.parameters})
            mode = self._optimise(program, folder, "centre.json", seed, jacobian=False)
            call = ["laplace", "mode=centre.json", "jacobian=1", f"draws={draws}"]
            call += [*files("normal", seed), "diagnostic_file=curvature.json"]
            self.run(program, folder, {"its normal approximation": call})
            hessian = np.array(
                json.loads((folder / "curvature.json").read_text())["Hessian"], float
            )
            if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).max() < 0):
                raise FitError(f"CmdStan's optimiser stopped where there is no peak. {_NO_MODE}")
            stats, found = read_csv(folder / "normal.csv")
        self._check_program(program, data, found, stats["log_p__"])
        values = np.hstack([found.values, stats.values])
        return mode, Columns([*found.names, *stats.names], values)

    def _optimise(
        self, program: Program, folder: Path, init: str, seed: int, jacobian: bool
    ) -> Columns:
        call = ["optimize", f"jacobian={jacobian:d}", "iter=10000", *files("mode", seed, init)]
        (log,) = self.run(program, folder, {"its search for the mode": call})
        if "Maximum number of iterations" in log:
            raise FitError(f"CmdStan's optimiser did not reach a mode. {_NO_MODE}")
        found = read_csv(folder / "mode.csv")[1]
        return Columns(found.names, found.values[0])

    def run(self, program: Program, folder: Path, calls: dict[str, list[str]]) -> list[str]:
        """The logs of these calls, whose keys name them. The first to fail ends them all."""
        waiting, running, logs = list(calls), dict[str, Process](), dict[str, str]()
        try:
            while waiting or running:
                if self.timeout is not None and time.monotonic() - self._made > self.timeout:
                    raise FitError(f"CmdStan ran past its time limit of {self.timeout:g} s.")
                while waiting and len(running) < max(self.threads, 1):
                    name = waiting.pop(0)
                    running[name] = Process(self.executable, calls[name], folder)
                for name in [name for name in running if running[name].ended(_POLL_SECONDS)]:
                    try:
                        logs[name] = running.pop(name).log()
                    except FitError as error:
                        reason = located(program, str(error))
                        raise FitError(f"CmdStan failed in {name}: {reason}") from None
        finally:
            for process in running.values():
                process.stop()
        return [logs[name] for name in calls]

    def _check_program(self, program: Program, data: Data, draws: Columns, ours: Array) -> None:
        """A prebuilt executable may be of another version of the model: compare log densities."""
        source = self.executable.with_suffix(".stan")
        if program.own and source.is_file() and source.read_text("utf-8") == program.source:
            return  # it was compiled here, and stanli may not be able to run this program
        try:
            density = Density(program, data)
        except FitError as error:
            raise FitError(
                f"Only stanli can tell whether {self.executable} was built from "
                f"{program.name}.stan, and it cannot. Remove it from `executables`. {error}"
            ) from None
        valid = np.flatnonzero(np.isfinite(ours))
        picked = valid[np.linspace(0, len(valid) - 1, min(8, len(valid))).astype(int)]
        rows = draws.values.reshape(-1, len(draws.names))[picked]
        try:
            theirs = [density(density.unconstrain(Columns(draws.names, row)))[0] for row in rows]
            gap = float(np.ptp(theirs - ours.ravel()[picked])) if theirs else 0
        except FitError:
            gap = np.inf
        if not gap < 1e-4:
            raise FitError(
                f"{self.executable} was not built from this version of {program.name}.stan. "
                "Build it again, or remove it from `executables`."
            )


@contextmanager
def workspace(data: Data) -> Iterator[Path]:
    """A private folder that holds data.json, and is always removed."""
    try:
        with tempfile.TemporaryDirectory(prefix="farm-cmdstan-") as folder:
            write_json(Path(folder) / "data.json", data)
            yield Path(folder)
    except OSError as error:
        raise FitError(f"CmdStan cannot use the temporary folder, TMPDIR: {error}") from None


def files(output: str, seed: int, init: str = "2") -> list[str]:
    """The arguments that every method takes, with those of `output` last."""
    words = f"data file=data.json init={init} random seed={seed} output file={output}.csv"
    return [*words.split(), "sig_figs=17", "refresh=0"]


def _nuts(request: Request) -> Sequence[str]:
    words = f"sample num_warmup={request.warmup} num_samples={request.draws * request.thin}"
    words += f" thin={request.thin} adapt engaged={request.warmup > 0:d}"
    if request.warmup:
        words += f" delta={request.adapt_delta} save_metric=1"
    if 0 < request.warmup <= STEP_SIZE_ONLY:  # all final phase, which leaves the metric alone
        words += f" init_buffer=0 window=0 term_buffer={request.warmup}"
    words += f" algorithm=hmc engine=nuts max_depth={request.max_depth}"
    words += f" stepsize={request.step_size}"
    words += f" metric={'dense_e' if request.inv_metric.ndim == 2 else 'diag_e'}"
    return (words + " metric_file=metric.json" * bool(request.inv_metric.size)).split()
