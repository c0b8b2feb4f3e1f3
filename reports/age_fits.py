"""What the studies of the age-structured model share."""

import json
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from common import HERE

from farm.engines.stanli import Stanli
from farm.grid import expand, file
from farm.grid.spec import rebuild
from farm.inference.problem import Fit
from farm.inference.settings import Sampler
from farm.models.base import Family

TRISTAN = HERE.parent / "grids/tristan"


def tristan_grid(folder: Path) -> dict[str, Any]:
    """The example's grid, on the tables in `folder`."""
    text = (TRISTAN / "grid.toml").read_text("utf-8")
    return tomllib.loads(text.replace('"simulated_', f'"{folder.as_posix()}/simulated_'))


def tristan_settings(folder: Path) -> dict[str, Any]:
    """The example's run whose biology is the simulated truth, on the tables in `folder`."""
    grid = tristan_grid(folder)
    axes = grid["axes"]
    levels = axes["M_from_age_10"]["high"] | axes["growth_study"]["pollock"]
    return grid["base"] | levels | {"steepness": axes["steepness"][1]}


def model_of(settings: dict[str, Any]) -> Family[Any]:
    """One run's model, as a worker has it."""
    spec = expand.expand(file.load({"base": settings})).specs[0]
    return rebuild(spec.model, json.loads(spec.settings), spec.stock)


def timed_fit(model: Family[Any], seed: int, draws: int = 1000) -> tuple[Fit, float]:
    """A fit and its CPU seconds."""
    start = time.process_time()
    with np.errstate(all="ignore"):
        fit = model.fit(Sampler(draws=draws), Stanli(), np.random.default_rng(seed))
    return fit, time.process_time() - start


def final_depletion(values: Any) -> Any:
    """B/K in the last year."""
    return values["B_Bmsy"][..., -1] * values["Bmsy"] / values["K"]


def figure(x: float) -> str:
    """A number to about three digits."""
    return f"{x:,.0f}" if x >= 100 else f"{x:.3g}"


def interval(draws: Any) -> str:
    """A median with its 90% interval."""
    low, middle, high = map(figure, np.quantile(draws, [0.05, 0.5, 0.95]))
    return f"{middle} ({low} to {high})"
