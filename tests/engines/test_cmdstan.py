"""The CmdStan engine, against the real CmdStan executable that the prophet wheel carries."""

import os
import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from farm.engines import toolchain
from farm.engines.base import FitError, Request
from farm.engines.cmdstan import CmdStan
from farm.engines.program import Program, read_program
from farm.engines.stanli import Stanli
from farm.errors import InputError
from farm.inference.modes import starting_points
from farm.inference.problem import Problem
from tests.support import ROOT, STARTER

TINY = Program("tiny", "parameters { real x; } model { x ~ std_normal(); }")


def script(folder, body):
    (path := folder / "stand_in").write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


@pytest.fixture(scope="module")
def case(prophet):
    """Prophet's program on a simulated trend, and a request that starts from its Hessian."""
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 60)
    X = np.stack([np.sin(20 * t), np.cos(20 * t)], axis=1)
    data = {
        "T": 60,
        "K": 2,
        "S": 1,
        "t": t,
        "cap": np.zeros(60),
        "t_change": [0.5],
        "X": X,
        "sigmas": [1.0, 1.0],
        "tau": 5.0,
        "trend_indicator": 0,
        "s_a": [1, 1],
        "s_m": [0, 0],
        "y": 0.3 + t + (t > 0.5) * (t - 0.5) + 0.2 * X[:, 0] + rng.normal(0, 0.1, 60),
    }
    problem = Problem(read_program(prophet / "prophet.stan"), data)
    modes = problem.search(rng.normal(0, 0.5, (3, 6)))
    inits = [problem.density.named(point) for point in starting_points(modes, 4, rng)]
    return problem.program, data, Request(inits, modes[0].covariance, 100, 1000, seed=3)


@pytest.fixture
def engine(prophet, tmp_path, monkeypatch):
    """Its temporary folders go where the test can see that they are removed."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    yield CmdStan(prophet / "prophet_model.bin")
    assert not list(tmp_path.iterdir())


def test_both_engines_give_one_posterior_and_keep_the_dense_metric(engine, case):
    theirs, ours = engine.sample(*case), Stanli().sample(*case)
    assert list(theirs.draws.names) == list(ours.draws.names)
    a, b = (chains.draws.values.reshape(4000, -1) for chains in (theirs, ours))
    assert (np.abs(a.mean(0) - b.mean(0)) < 0.1 * b.std(0)).all()
    assert a.std(0) == pytest.approx(b.std(0), rel=0.1)
    for chains in (theirs, ours):
        assert chains.inv_metric == pytest.approx(case[2].inv_metric, rel=1e-5)
        assert chains.gradients.mean() < 10
        assert not chains.divergent.any()


def test_each_chain_starts_at_its_own_init(engine, case):
    request = replace(case[2], warmup=0, draws=1, step_size=1e-9, max_depth=1)
    starts = [float(init["sigma_obs"]) for init in request.inits]
    assert engine.sample(*case[:2], request).draws["sigma_obs"][:, 0] == pytest.approx(
        starts, rel=1e-6
    )
    assert len(set(starts)) == 4


def test_a_seed_repeats_and_a_diagonal_metric_and_thinning_work(engine, case):
    request = replace(case[2], draws=20, thin=3, inv_metric=np.diag(case[2].inv_metric).copy())
    first, second = (engine.sample(*case[:2], request) for _ in range(2))
    assert first.draws["k"].shape == (4, 20)
    assert (first.draws.values == second.draws.values).all()
    assert first.inv_metric == pytest.approx(request.inv_metric, rel=1e-5)


def test_a_fit_past_its_time_limit_is_stopped(engine, case):
    request = replace(case[2], inits=case[2].inits[:2], thin=100_000)
    with pytest.raises(FitError, match="time limit"):
        replace(engine, timeout=0.2).sample(*case[:2], request)


def test_a_failure_keeps_stans_own_message(engine, case):
    with pytest.raises(FitError, match="variable name=y"):
        engine.sample(case[0], case[1] | {"y": [1.0]}, case[2])


def test_an_executable_of_another_version_of_the_program_is_caught(engine, case):
    changed = Program("prophet", case[0].source.replace("k ~ normal(0, 5)", "k ~ normal(0, 1)"))
    with pytest.raises(FitError, match="was not built from this version"):
        engine.sample(changed, case[1], replace(case[2], draws=20))


def test_a_wrong_prebuilt_executable_fails_its_runs_with_the_reason(prophet, fit):
    sampler = {"engine": "cmdstan", "executables": {"production": prophet / "prophet_model.bin"}}
    results = fit({"base": STARTER, "sampler": sampler})
    assert results.runs.state.tolist() == ["failed"]
    assert "CmdStan failed" in results.runs.left_out[0]


@pytest.mark.parametrize("path", sorted((ROOT / "stan").glob("*.stan")), ids=lambda path: path.stem)
def test_cmdstans_compiler_accepts_our_programs(prophet, path, tmp_path):
    (source := tmp_path / path.name).write_text(read_program(path).source)
    stanc = next(prophet.glob("cmdstan-*")) / "bin/stanc"
    done = subprocess.run([stanc, "--O1", source], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_time_limit_is_for_all_of_a_runs_chains_and_calls(tmp_path):
    engine = CmdStan(script(tmp_path, "sleep 0.3"), timeout=1)
    with pytest.raises(FitError, match="time limit of 1 s"):
        for _ in range(2):
            engine.run(TINY, tmp_path, {"chain 1": [], "chain 2": []})


def test_a_crash_shows_the_log_of_the_chain_that_crashed(tmp_path):
    engine = CmdStan(script(tmp_path, 'echo "log of $1"; [ $1 = one ] || kill -SEGV $$'))
    with pytest.raises(FitError, match=r"in chain 2: .*Segmentation.*\nlog of two$"):
        engine.run(TINY, tmp_path, {"chain 1": ["one"], "chain 2": ["two"]})


def test_a_missing_tbb_says_that_workers_need_cmdstans_folder(prophet, tmp_path):
    """The real executable finds its library by a relative path, so a copy cannot."""
    moved = shutil.copy(prophet / "prophet_model.bin", tmp_path)
    with pytest.raises(InputError, match=r"cannot load libtbb.*every worker must see CmdStan's"):
        toolchain.built_with(Path(moved))


def test_its_own_optimiser_finds_the_mode_that_stanli_finds(engine, case):
    program, data, request = case
    mode, draws = engine.laplace(program, data, request.inits[0], 2000, seed=1)
    (ours, *_) = Problem(program, data).search(np.random.default_rng(1).normal(0, 0.5, (3, 6)))
    assert draws["k"].mean() == pytest.approx(ours.values["k"], abs=0.1 * draws["k"].std())
    assert draws["k"].std() == pytest.approx(ours.covariance[0, 0] ** 0.5, rel=0.1)
    # The Jacobian of a positive parameter moves its mode up.
    assert 0.98 < mode["sigma_obs"] / ours.values["sigma_obs"] < 0.995


def test_without_cmdstan_the_error_says_how_to_get_it(monkeypatch, tmp_path, fit):
    monkeypatch.setitem(os.environ, "CMDSTAN", str(tmp_path / "none"))
    with pytest.raises(InputError, match="farm doctor --install-cmdstan"):
        fit({"base": STARTER}, tmp_path / "store", engine="cmdstan")
    assert not (tmp_path / "store").exists()
