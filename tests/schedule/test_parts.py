"""Shares of a grid, fitted with no driver, and workers that must not be given work."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import pytest
import xarray as xr
from distributed import Client, Future, KilledWorker

import farm
from farm.schedule import pool
from tests.schedule.watching import cheap_grid, draws_of, stored


def test_parts_that_start_together_open_no_port_and_give_the_draws_of_one_run(
    fit, tmp_path, monkeypatch
):
    grid, store = cheap_grid(5) | {"diagnostics": {"peels": 1}}, tmp_path / "parts"
    fit(grid, tmp_path / "whole")

    def part(which):
        return farm.run(grid, store, part=which, workers=1, progress=False)

    with monkeypatch.context() as patch:
        patch.setattr(socket.socket, "bind", lambda *_: pytest.fail("it opened a port"))
        with ThreadPoolExecutor(2) as executor:
            list(executor.map(part, ["1/3", "3/3"]))
        assert len(before := stored(store)) == 7 and not farm.status(store).active
        assert part("2/3").summary()["complete"]
        part("1/3")
        part("20/20")  # which has no runs
    assert stored(store).items() >= before.items()
    assert draws_of(store) == draws_of(tmp_path / "whole")
    assert "pending" not in xr.open_zarr(store).state.values
    results = farm.open(store)
    assert results.details(results.runs.id[0])["host"] == socket.gethostname()


@pytest.mark.parametrize("part", ["0/3", "4/3", "3", "a/b", "1/0", "-1/2"])
def test_a_faulty_part_is_refused_before_anything_is_stored(part, tmp_path):
    with pytest.raises(farm.InputError, match="I from 1 to N"):
        farm.run(cheap_grid(1), tmp_path / "store", part=part)
    assert not (tmp_path / "store").exists()


def test_a_worker_of_another_release_is_refused_and_fails_no_run(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "release", lambda: "another")
    with pytest.raises(farm.FarmError, match="another release of kobe-farm"):
        fit(cheap_grid(1), tmp_path)
    assert farm.open(tmp_path).runs.state.tolist() == ["pending"]


def test_a_task_that_is_lost_while_its_result_is_fetched_is_sent_again(client, monkeypatch):
    gather, lost = Client._gather, [KilledWorker("task", SimpleNamespace(address="tcp://w"), 3)]

    async def flaky(*given, **options):
        found = await gather(*given, **options)
        if lost:
            raise lost.pop()
        return found

    monkeypatch.setattr(Client, "_gather", flaky)
    done = pool.spread(pool.Pool(client), range(3), lambda items: partial(list, items))
    assert sorted(x for _, results in done for x in results) == [0, 1, 2] and not lost


def test_a_tasks_own_error_and_a_cancelled_task_are_told_in_words(client):
    with pytest.raises(farm.FarmError, match="could not do its task: ValueError"):
        list(pool.spread(pool.Pool(client), [1], lambda items: partial(int, "one")))

    def cancel():
        client.cancel([Future(key, client) for key in list(client.futures)])

    with pytest.raises(farm.FarmError, match="Dask cancelled the work"):
        list(pool.spread(pool.Pool(client), [1], lambda items: partial(time.sleep, 2), cancel))
