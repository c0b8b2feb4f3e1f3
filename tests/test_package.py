"""The package works when it is installed away from the checkout."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT, need


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo(source, tmp_path):
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--wheel", "-o", tmp_path, ROOT], check=True)
        what = next(tmp_path.glob("*.whl"))
    else:
        need((ROOT / ".git").exists(), "a git checkout")
        what = f"git+{ROOT.as_uri()}"
    site = tmp_path / "site"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", site, what], check=True
    )

    def python(*words):
        env = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output([sys.executable, *words], cwd=tmp_path, env=env, text=True)

    where = python("-c", "from farm.resources import shipped; print(shipped('stan'))")
    assert where.strip() == str(site / "farm/shipped/stan")
    assert (site / "farm/shipped/cluster/slurm.toml").exists()
    printed = python(site / "bin/farm", "demo")
    assert "9 runs: 9 converged" in printed
    assert printed.strip().endswith("overfished and overfishing")
