"""What a very large grid does to save time and memory changes nothing that it says."""

import json
import subprocess
import sys

import numpy as np
import pytest

import farm
from farm.cli import options, show
from farm.ensemble import quantiles
from farm.ensemble.sketches import Sketches
from farm.schedule import status
from farm.store import memory
from farm.store.store import Store


def test_sketches_in_a_temporary_file_give_the_same_summary(small_store, monkeypatch):
    usual = farm.open(small_store).summary()
    monkeypatch.setattr(memory, "MOST_IN_MEMORY", 0)
    results = farm.open(small_store)
    assert isinstance(results._snapshot.members[0].sketches._buffer, memory.TemporaryBuffer)
    assert results.summary() == usual


def test_the_points_of_all_sketches_at_once_are_the_draws_quantiles():
    draws = dict(zip("abc", np.random.default_rng(1).lognormal(size=(3, 4001)), strict=True))
    packed = {name: quantiles.pack(quantiles.sketch(x)) for name, x in draws.items()}
    sketches, at = Sketches.unpack(packed).only(("c", "b")), {"0": 0, "": 0.16667, "100": 1}
    assert list(sketches) == ["b", "c"] and "a" not in sketches
    for name, found in sketches.points(at).items():
        assert [*found.values()] == pytest.approx(np.quantile(draws[name], [*at.values()]), 3e-3)
        assert found == quantiles.points(sketches[name], at)


def test_json_that_is_printed_a_member_at_a_time_is_the_same(small_store, monkeypatch, capsys):
    monkeypatch.setattr(options, "_MOST_HELD", 2)
    options.print_summary(*(results := farm.open(small_store))._summary_in_parts())
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(results.summary()))


def test_a_run_beyond_the_table_is_still_named_if_it_is_left_out(copied_store, monkeypatch, capsys):
    monkeypatch.setattr(show, "MOST_ROWS", 1)
    (grid := Store(copied_store).latest()).shard(3).path.unlink()
    show.summary(*farm.open(copied_store)._summary_in_parts())
    assert f"{grid.design.runs[3].id[:8]} (pending): its file is missing" in capsys.readouterr().out


def test_the_quick_status_notices_a_lost_run(copied_store, monkeypatch):
    Store(copied_store).latest().shard(1).path.unlink()
    usual = farm.status(copied_store)
    monkeypatch.setattr(status, "MOST_READ", 0)
    quick = farm.status(copied_store)
    assert (quick.runs, quick.troubles) == (usual.runs, usual.troubles) and quick.troubles[
        0
    ].damaged


def test_status_waits_for_no_heavy_library(small_store):
    script = (
        "import sys; from farm.cli import running; running.status(sys.argv[1]); "
        "print({'dask', 'pandas', 'scipy', 'zarr'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, small_store]).endswith(b"set()\n")
