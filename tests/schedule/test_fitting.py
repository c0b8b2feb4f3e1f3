"""One run in a worker's child process: its threads, its progress, and programs that misbehave."""

import sys
import time

import numpy as np
import pytest

import farm
from farm.schedule import fitting, runner, slow, tasks
from farm.schedule.builds import build_all
from farm.schedule.messages import shard_of
from farm.store import catalog
from farm.store.store import Store
from tests.schedule.watching import draws_of, long_grid
from tests.support import STARTER, plan_of


def tasks_of(grid, folder, **options):
    plan = plan_of(grid)
    stored = catalog.register(Store.create(folder), plan)
    builds = build_all(plan, range(len(plan.specs)))
    return tasks.FitTasks(plan, stored, builds, str(folder), 600, **options)


def fit_here(task):
    shard_of(task).commit((reply := fitting.fit_run(task))["draft"])
    return reply["state"]


RULES = {
    "split HMC": {"draws": 600, "min_ess": 100, "max_rhat": 1.05},
    "NUTS": {"max_depth": 9, "attempts": 1},
    "WALNUTS": {"min_ess": 1e6, "attempts": 2},
}


@pytest.mark.parametrize("name", RULES)
def test_draws_are_the_same_whatever_the_threads(name, tmp_path):
    grid = {"base": STARTER, "sampler": {"draws": 200} | RULES[name]}
    for threads in (1, 3):
        made = tasks_of(grid, tmp_path / str(threads), threads=threads)
        task = made.task(0)
        assert fitting._engine(task)._threads == threads
        fit_here(task)
        assert f": {name}," in made.grid.detail(0)["log"][-1]
    assert draws_of(tmp_path / "1") == draws_of(tmp_path / "3")


def test_a_local_run_shares_idle_cores_among_its_runs(tmp_path, monkeypatch):
    asked, task = [], tasks.FitTasks.task
    monkeypatch.setattr(
        tasks.FitTasks, "task", lambda *given: asked.append(task(*given)) or asked[-1]
    )
    farm.run(long_grid(1), tmp_path, workers=3, progress=False)
    assert [one["threads"] for one in asked] == [3]


def test_a_peel_keeps_only_the_draws_it_needs_unless_draws_are_stated(tmp_path):
    grid = {"base": STARTER, "diagnostics": {"peels": 1}, "sampler": {"min_ess": 200}}
    made = tasks_of(grid, tmp_path / "auto")
    assert [made.task(run)["sampler"]["draws"] for run in (0, 1)] == [1000, "auto"]
    assert fit_here(made.task(1)) == "converged"
    assert made.grid.shard(1).read()["K"].shape[1] < 1000
    grid["sampler"]["draws"] = 1000
    assert tasks_of(grid, tmp_path / "stated").task(1)["sampler"]["draws"] == 1000


def test_a_slow_run_says_what_it_is_doing_by_its_levels(client, tmp_path, monkeypatch, capsys):
    seen, noting = [], slow.noting

    def watched(store, run):
        """Holds the run up at each line of progress, so that the driver has time to look."""
        with noting(store, run) as note:

            def held(doing):
                note(doing)
                if doing and not seen:
                    seen.extend(farm.status(tmp_path).slow)
                    time.sleep(2)

            yield held

    monkeypatch.setattr(slow, "NOTE_SECONDS", 0)
    monkeypatch.setattr(slow, "noting", slow.contextlib.contextmanager(watched))
    rule = {"draws": 50, "min_ess": 1e6, "attempts": 2}
    farm.run({"base": STARTER, "axes": {"shape": ["fox"]}, "sampler": rule}, tmp_path, client)
    assert "shape = fox: attempt 2 of 2, with WALNUTS, since" in capsys.readouterr().err
    assert [(one.name, one.doing[:14]) for one in seen] == [("shape = fox", "attempt 2 of 2")]
    assert not Store(tmp_path).marked("slow")


MISBEHAVING = """
import os, signal, sys, time
from farm.schedule import fitting

def fit(task):
    with open(os.path.join(os.environ["TMPDIR"], "stdout.txt"), "wb", buffering=0) as file:
        while task["slot"] < 2:
            os.write([1, file.fileno()][task["slot"]], b"again and again " * 1000)
            time.sleep(0.001)
    os.remove(file.name)
    if task["slot"] == 2:
        time.sleep(600)
    if task["slot"] == 3:
        print("last words", flush=True)
        os.kill(os.getpid(), signal.SIGSEGV)
    return fitting.fit_run(task)

fitting._ACTIONS["fit"] = fit
fitting.serve(sys.argv[2])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_a_run_that_floods_hangs_or_crashes_fails_alone(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_BOOT", MISBEHAVING)
    monkeypatch.setattr(runner, "MOST_PRINTED", 10**6)
    grid = long_grid(5)
    grid["sampler"] |= {"time_limit": 8, "draws": 20}
    results = fit(grid, tmp_path)
    found = [results.details(run) for run in results.runs.id]
    words = ["printed more than 1 MB"] * 2 + ["time limit of 8 s", "died 3 times (SIGSEGV)"]
    assert [word in one["error"] for word, one in zip(words, found, strict=False)] == [True] * 4
    assert "again and again" in found[0]["log"][-1] and "last words" in found[3]["log"]
    assert "converged" in found[4]["state"]
    assert np.max([path.stat().st_size for path in tmp_path.glob("records/failed/*")]) < 20_000
