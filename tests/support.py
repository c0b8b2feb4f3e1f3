"""What many tests need: small grids, models fitted in this process, and the command."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from farm.engines.stanli import Stanli
from farm.grid import expand, file
from farm.grid.axes import toml_key, toml_text
from farm.grid.spec import rebuild
from farm.inference.settings import Sampler

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
GRIDS = ROOT / "grids"

STARTER = {
    "model": "production",
    "catch": str(GRIDS / "starter/catch.csv"),
    "index": str(GRIDS / "starter/index.csv"),
    "r": {"median": 0.35, "log_sd": 0.3},
}


def need(present, what):
    """Skip a test that lacks something. In CI, fail."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


def small_grid(**sections):
    """Four quick runs on the simulated starter stock."""
    productivity = {"low": {"r": {"median": 0.2, "log_sd": 0.3}}, "high": {"weight": 3}}
    return {
        "name": "Small",
        "base": dict(STARTER),
        "axes": {"shape": ["schaefer", "fox"], "productivity": productivity},
        "sampler": {"draws": 500},
    } | sections


def write_grid(path, grid):
    """Write a grid from a dict, and give its path."""
    path.write_text("".join(f"{toml_key(k)} = {toml_text(v)}\n" for k, v in grid.items()), "utf-8")
    return path


def plan_of(grid):
    return expand.expand(file.load(grid))


def model_of(settings):
    """The model of one run, as a worker would have it."""
    spec = plan_of({"base": settings}).specs[0]
    return rebuild(spec.model, json.loads(spec.settings), spec.stock)


def fit_here(model, seed=1, engine=None, **sampler):
    with np.errstate(all="ignore"):
        return model.fit(Sampler(**sampler), engine or Stanli(), np.random.default_rng(seed))


def flat(values):
    """Draws with the chains joined."""
    return {name: x.reshape(-1, *x.shape[2:]) for name, x in values.items()}


def command(*words):
    return [sys.executable, "-m", "farm", *map(str, words)]


def cli(*words, **options):
    """Run `farm`. No command may ever show a traceback."""
    done = subprocess.run(command(*words), capture_output=True, text=True, timeout=600, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done
