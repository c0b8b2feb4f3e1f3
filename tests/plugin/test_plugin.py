"""A family in a package of its own, which docs/development.md walks through."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import farm
from farm.models import FAMILIES
from tests.support import ROOT, STARTER, cli, write_grid

PACKAGE = Path(__file__).with_name("farm-beverton-holt")
GRID = {
    "base": {key: value for key, value in STARTER.items() if key != "model"}
    | {"K": {"median": 10_000, "log_sd": 0.5}},
    "axes": {"model": ["production", "beverton_holt"]},
    "diagnostics": {"peels": 1},
}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """An environment in which pip has installed the package."""
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(PACKAGE, folder / "source")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps"]
    subprocess.run([*pip, "--target", folder / "site", source], check=True)
    return os.environ | {"PYTHONPATH": str(folder / "site")}


def test_it_is_short_and_uses_only_the_public_interface():
    lines = [line for path in PACKAGE.rglob("*.py") for line in path.read_text().splitlines()]
    assert len(lines) < 100
    assert [line for line in lines if "import" in line and "farm" in line] == [
        "from farm import plugin"
    ]
    assert "beverton_holt" not in FAMILIES


@pytest.mark.slow
def test_its_settings_are_checked_like_any_others(installed, tmp_path):
    base = GRID["base"] | {"model": "beverton_holt", "r": 0.3}
    done = cli("plan", write_grid(tmp_path / "grid.toml", {"base": base}), env=installed)
    assert done.returncode == 2
    assert "r: must be a lognormal prior" in done.stderr


@pytest.mark.slow
def test_it_runs_beside_production_and_is_in_the_advice_and_the_report(installed, tmp_path):
    store, page = tmp_path / "store", tmp_path / "report.html"

    def run(*words):
        done = cli(*words, env=installed)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("run", write_grid(tmp_path / "grid.toml", GRID), "--store", store, "--workers", 1)
    summary = json.loads(run("summary", store, "--json"))
    ours, theirs = summary["members"]
    assert (theirs["model"], theirs["state"], theirs["weight"]) == (
        "beverton_holt",
        "converged",
        0.5,
    )
    assert theirs["diagnostics"].keys() >= {"rmse_percent", "mohns_rho"}
    assert theirs["quantities"]["MSY"]["50"] == pytest.approx(
        ours["quantities"]["MSY"]["50"], rel=0.2
    )

    options = ["--Fmsy", 1, "--years", 60, "--only", "model=beverton_holt", "--workers", 1]
    rows = json.loads(run("project", store, *options, "--json"))["rows"]
    assert rows[-1]["B_Bmsy"]["50"] == pytest.approx(1, abs=0.03)

    run("report", store, "--output", page)
    assert "a biomass model with Beverton-Holt growth" in page.read_text("utf-8")

    # Someone who lacks the package can still pool and report its stored runs.
    without = farm.open(store)
    assert without.summary()["ensembles"][0]["kobe"] == summary["ensembles"][0]["kobe"]
    assert "beverton_holt" in without.report(tmp_path / "without.html").read_text("utf-8")


def test_the_manual_quotes_it_as_it_is():
    code = "".join(
        path.read_text() for path in PACKAGE.rglob("*") if path.suffix in (".py", ".toml")
    )
    quoted = re.findall(
        r"```(?:python|toml)\n(.*?)```", (ROOT / "docs/development.md").read_text(), re.S
    )
    assert len(quoted) >= 3
    assert [block for block in quoted if block not in code] == []
