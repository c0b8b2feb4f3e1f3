"""CmdStan, through cmdstanpy: the reference engine."""

import logging
import tempfile
from dataclasses import dataclass
from pathlib import Path

import cmdstanpy
import numpy as np

from farm.engines.base import STEP_SIZE_ONLY, Array, Chains, Columns, Data, FitError, Request
from farm.engines.program import Program
from farm.engines.stanli import Density

_OWN_COLUMNS = 7  # lp__ and the sampler's other columns come first


@dataclass(frozen=True)
class CmdStan:
    """NUTS in a compiled program. `timeout` is in seconds, for each chain."""

    executable: Path
    timeout: float | None = None

    def sample(self, program: Program, data: Data, request: Request) -> Chains:
        """Draw from the posterior, or raise `FitError`."""
        logging.getLogger("cmdstanpy").disabled = True
        with tempfile.TemporaryDirectory(prefix="farm-cmdstan-") as folder:
            try:
                chains, log_density = self._run(data, request, Path(folder))
            except TimeoutError:
                raise FitError(f"CmdStan ran past its time limit of {self.timeout:g} s.") from None
            except (RuntimeError, ValueError, OSError) as error:
                logs = sorted(Path(folder).glob("*stdout*"))
                tail = logs[0].read_text(errors="replace")[-1000:] if logs else ""
                reason = str(error).partition("Command and output files")[0].strip()
                raise FitError(f"CmdStan failed. {reason}\n{tail}") from None
        self._check_program(program, data, chains, log_density)
        return chains

    def _run(self, data: Data, request: Request, folder: Path) -> tuple[Chains, Array]:
        cmdstanpy.write_stan_json(str(folder / "data.json"), data)
        # A warm-up that is all final phase tunes the step size, and leaves our metric alone.
        keep = 0 < request.warmup <= STEP_SIZE_ONLY
        fit = cmdstanpy.CmdStanModel(exe_file=self.executable).sample(
            data=folder / "data.json",
            chains=len(request.inits),
            inits=[dict(init) for init in request.inits],
            metric="dense_e" if request.inv_metric.ndim == 2 else "diag_e",
            inv_metric=request.inv_metric,
            iter_warmup=request.warmup,
            iter_sampling=request.draws * request.thin,
            thin=request.thin,
            seed=request.seed,
            step_size=request.step_size,
            adapt_delta=request.adapt_delta if request.warmup else None,
            adapt_engaged=request.warmup > 0,
            adapt_init_phase=0 if keep else None,
            adapt_metric_window=0 if keep else None,
            adapt_step_size=request.warmup if keep else None,
            max_treedepth=request.max_depth,
            parallel_chains=1,
            force_one_process_per_chain=True,
            output_dir=folder,
            sig_figs=15,
            show_progress=False,
            timeout=self.timeout,
        )
        values = np.moveaxis(fit.draws(), 0, 1)
        stats = dict(zip(fit.column_names, np.moveaxis(values, 2, 0), strict=True))
        chains = Chains(
            Columns(fit.column_names[_OWN_COLUMNS:], values[..., _OWN_COLUMNS:]),
            stats["divergent__"] > 0,
            stats["n_leapfrog__"],
            float(np.median(stats["stepsize__"])),
            np.asarray(fit.inv_metric)[0] if request.warmup else request.inv_metric,
        )
        return chains, stats["lp__"]

    def _check_program(
        self, program: Program, data: Data, chains: Chains, log_density: Array
    ) -> None:
        """A prebuilt executable may be of another version of the model: compare log densities."""
        density, names = Density(program, data), chains.draws.names
        points = chains.draws.values[:, [0, -1]].reshape(-1, len(names))
        try:
            ours = [density(density.unconstrain(Columns(names, p)))[0] for p in points]
            gap = float(np.ptp(ours - log_density[:, [0, -1]].ravel()))
        except FitError:
            gap = np.inf
        if not gap < 1e-4:
            raise FitError(
                f"{self.executable} was not built from this version of {program.name}.stan. "
                "Build it again, or remove it from `executables`."
            )
