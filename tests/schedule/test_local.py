"""The local cluster, and what happens when things hang, die or fill up."""

import contextlib
import os
import random
import resource
import signal
import socket
import ssl
import subprocess
import sys
import time

import psutil
import pytest

import farm
from farm.schedule import worker
from farm.schedule.pool import batch_size
from farm.schedule.progress import Pace
from farm.schedule.runner import Runner
from farm.store.store import Store
from farm.store.verify import verify
from tests.schedule.watching import (
    alive,
    draws_of,
    family_of,
    having,
    listening,
    long_grid,
    started,
    stored,
    until,
)
from tests.support import STARTER, cli, small_grid, write_grid


def test_a_plain_script_with_two_workers_gives_the_draws_of_one(small_store, tmp_path):
    (tmp_path / "script.py").write_text(
        f"import farm\nprint(farm.run({small_grid()!r}, 'store', workers=2))"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "<Results of 'Small', 4 runs: 4 converged>\n"
    assert "Fitting 4/4" in done.stderr
    assert "added up pots, nets" in done.stderr
    assert draws_of(tmp_path / "store") == draws_of(small_store)


def test_a_run_that_fails_keeps_its_error_and_stops_no_other(fit, tmp_path):
    impossible = {"model": "cmsy", "final_window": [1.4, 1.5]}
    grid = small_grid(axes={"case": {"bad": impossible, "good": {}}})
    results = fit(grid, tmp_path)
    assert results.runs.state.tolist() == ["failed", "converged"]
    details = results.details(results.runs.id[0])
    assert "final_window" in details["error"]
    assert details["settings"]["final_window"] == [1.4, 1.5]
    assert [
        (row["planned"], row["retained"]) for row in results.summary()["ensembles"][0]["levels"]
    ] == [(0.5, 0), (0.5, 1)]


def test_a_run_past_its_time_limit_fails_and_is_fitted_again_only_when_asked(fit, tmp_path):
    def grid(seconds):
        return {"base": STARTER, "sampler": {"draws": 500, "time_limit": seconds}}

    assert "time limit of 0.01 s" in fit(grid(0.01), tmp_path).runs.left_out[0]
    assert fit(grid(600), tmp_path).runs.state[0] == "failed"
    assert fit(grid(600), tmp_path, retry_failed=True).runs.state[0] == "converged"


def test_a_run_that_keeps_losing_its_worker_ends_as_failed_but_is_not_blamed(
    fit, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(worker, "MOST_STARTS", 0)
        assert "worker was lost" in fit(long_grid(1), tmp_path).runs.left_out[0]
    assert "converged" in fit(long_grid(1), tmp_path).runs.state[0]


def kill_when_asked_to(monkeypatch, *actions):
    """The first run's process is killed each time that it is asked to do this."""
    ask = Runner._ask

    def killed(runner, asked, task, *more):
        if asked in actions and task["slot"] == 0:
            runner._process.kill()
        return ask(runner, asked, task, *more)

    monkeypatch.setattr(Runner, "_ask", killed)


@pytest.mark.slow
def test_a_run_whose_process_keeps_dying_fails_while_the_rest_finish(fit, monkeypatch):
    kill_when_asked_to(monkeypatch, "fit")
    runs = fit(long_grid(3)).runs
    assert (runs.state == "failed").tolist() == [True, False, False]
    assert "died 3 times (SIGKILL)" in runs.left_out[0]


def test_a_node_on_which_fitting_cannot_start_fails_no_run(fit, monkeypatch, tmp_path):
    kill_when_asked_to(monkeypatch, "prepare", "check")
    with pytest.raises(farm.FarmError, match="Fitting cannot start"):
        fit(long_grid(1), tmp_path)
    assert farm.open(tmp_path).runs.state[0] == "pending"


def test_servers_are_on_loopback_behind_tls_and_ctrl_c_leaves_nothing(tmp_path):
    grid, store = write_grid(tmp_path / "grid.toml", long_grid(200)), tmp_path / "store"
    with started(tmp_path / "log", "run", grid, "--store", store, "--workers", 1) as driver:
        until(lambda: stored(store))
        processes = family_of(driver)
        addresses, speak_tls = listening([psutil.Process(driver.pid), *processes]), 0
        assert {address.ip for address in addresses} == {"127.0.0.1"}
        for address in addresses:
            with (
                socket.create_connection(address, timeout=10) as plain,
                pytest.raises(OSError) as refusal,
            ):
                plain.settimeout(3)
                ssl.create_default_context().wrap_socket(plain, server_hostname="dask-internal")
            speak_tls += isinstance(refusal.value, ssl.SSLCertVerificationError)
        assert speak_tls == 3  # the scheduler, the worker and its nanny; the others serve no pages
        assert f"process {driver.pid}" in cli("status", store).stdout
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait() == 130
    until(lambda: not alive(processes), 10)
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert "The grid is unfinished" in cli("summary", store).stdout


@pytest.mark.slow
def test_cancel_stops_a_local_driver(tmp_path):
    grid, store = write_grid(tmp_path / "grid.toml", long_grid(200)), tmp_path / "store"
    with started(tmp_path / "log", "run", grid, "--store", store, "--workers", 1) as driver:
        until(lambda: stored(store))
        assert cli("cancel", store).stdout == "Ended the driver.\n"
        assert driver.wait() == 130


@pytest.mark.slow
def test_a_full_disk_gives_a_clear_error_and_the_store_resumes(fit, tmp_path):
    grid, store = write_grid(tmp_path / "grid.toml", long_grid(2)), tmp_path / "store"

    def no_large_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    done = cli("run", grid, "--store", store, "--workers", 1, preexec_fn=no_large_files)
    assert (done.returncode, "The disk is full" in done.stderr) == (1, True)
    assert not list(store.rglob("*.partial"))
    assert fit(grid, store).summary()["runs"]["failed"] == 0
    assert len(stored(store)) == 2


@pytest.mark.slow
def test_30_rounds_of_kill_9_lose_no_finished_run_and_show_no_partial_one(fit, tmp_path):
    grid, store, rng = (
        write_grid(tmp_path / "grid.toml", long_grid(160)),
        tmp_path / "store",
        random.Random(1),
    )
    seen, rounds = {}, 0
    while rounds < 30:
        with started(tmp_path / "log", "run", grid, "--store", store, "--workers", 2) as driver:
            everyone = set()
            # Ten drivers, each of which loses two of its processes and is then killed itself.
            for victim in (*rng.sample(["spawn_main", "farm.schedule.fitting"], 2), None):
                count = len(stored(store))
                if rounds % 9 == 3:  # while it starts up and enters the grid
                    time.sleep(rng.uniform(0.3, 2.5))
                else:
                    until(lambda count=count: len(stored(store)) > count)
                    time.sleep(rng.uniform(0, 0.2))
                everyone |= set(family_of(driver))
                targets = having(victim, family_of(driver)) if victim else []
                with contextlib.suppress(psutil.Error):
                    (rng.choice(targets) if targets else driver).kill()
                rounds += 1
                assert stored(store).items() >= seen.items()
                seen = stored(store)
                assert not verify(Store.open(store)).runs
                if not targets:
                    break
        until(lambda everyone=everyone: not alive(everyone), 60)
    runs = fit(grid, store).summary()["runs"]
    assert (runs["failed"], runs["pending"]) == (0, 0)
    assert stored(store).items() >= seen.items()
    fit(long_grid(12), tmp_path / "calm")
    assert draws_of(store).items() >= draws_of(tmp_path / "calm").items()


def test_batches_grow_with_the_cluster_and_shrink_towards_the_end():
    assert batch_size(1000, threads=2, seconds_each=0.5) == 6
    assert batch_size(1000, threads=2, seconds_each=5) == 1
    assert batch_size(100, threads=2, seconds_each=0.5) == 1
    assert batch_size(10**6, threads=2000, seconds_each=0.5) == 80
    assert batch_size(12_000, threads=2000, seconds_each=0.5) == 2
    assert batch_size(12_000, threads=2000, seconds_each=0.5, total=10**6) == 16


def test_time_remaining_follows_the_pace(monkeypatch):
    clock = iter([0, 50, 60, 70])
    monkeypatch.setattr(
        "farm.schedule.progress.time", type("Clock", (), {"monotonic": lambda: next(clock)})
    )
    pace = Pace(21)
    assert [pace.remaining(done) for done in (0, 1, 6, 11)] == [None, None, 30, 20]
