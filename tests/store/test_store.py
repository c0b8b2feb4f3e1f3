import json
import shutil
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import farm
from farm.store import catalog, claim, durable
from farm.store.store import Store
from farm.store.verify import verify
from tests.support import GRIDS, STARTER, plan_of, small_grid


def shards(store):
    return {path: path.read_bytes() for path in sorted(store.glob("*/draws/c.*"))}


def test_plain_xarray_reads_the_same_draws_without_a_warning(small_store):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        runs, tree = xr.open_zarr(small_store).load(), xr.open_datatree(small_store, engine="zarr")
        draws = xr.open_zarr(small_store, group=runs.block.values[0]).draws.load()
    ours = farm.open(small_store).posterior
    assert list(tree.children) == ["production_1"]
    assert runs.state.values.tolist() == ["converged"] * 4
    assert runs.weight.values == pytest.approx(ours.weight.values)
    assert (draws.sel(column="K").values == ours.K.values).all()
    assert (draws.sel(column="F_Fmsy[2001]").values == ours.F_Fmsy.sel(year=2001).values).all()
    assert (draws.sel(column="q[survey]").values == ours.q.sel(index="survey").values).all()


def test_the_posterior_is_lazy_and_has_the_axes_as_coordinates(small_store):
    draws = farm.open(small_store).posterior
    assert draws.B_K.dims == ("run", "chain", "draw", "year")
    assert draws.K.chunks is not None
    assert draws["shape"].values.tolist() == ["schaefer", "schaefer", "fox", "fox"]
    assert (draws.B_K[0] / draws.B_Bmsy[0]).values == pytest.approx(0.5)


def test_a_moved_store_stands_alone(fit, tmp_path):
    data = shutil.copytree(GRIDS / "starter", tmp_path / "data")
    base = STARTER | {"catch": data / "catch.csv", "index": data / "index.csv"}
    before = fit({"base": base, "sampler": {"draws": 500}}, tmp_path / "store").summary()
    shutil.rmtree(data)
    results = farm.open((tmp_path / "store").rename(tmp_path / "moved"))
    details = results.details(before["members"][0]["id"][:8])
    assert results.summary() == before
    assert details["data"]["catch"][-1] == pytest.approx(434.4 + 186.2)
    assert details["settings"]["process_sd"]["shape"] == 4
    assert details["versions"]["kobe-farm"] == farm.__version__
    assert len(results.project([500])["rows"]) == 10


def test_the_store_accumulates(fit, copied_store):
    before, stamps = (
        shards(copied_store),
        [path.stat().st_mtime_ns for path in shards(copied_store)],
    )
    wider = small_grid()
    wider["axes"]["shape"].insert(0, {"m": 1.5})
    assert len(fit(wider, copied_store).runs) == 6
    assert len(fit(small_grid(axes={"shape": ["fox"]}), copied_store).runs) == 1
    assert len(shards(copied_store)) == verify(Store.open(copied_store)).whole == 6
    assert [path.stat().st_mtime_ns for path in before] == stamps


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-999]),
    "empty": lambda path: path.write_bytes(b""),
    "record": lambda path: path.write_bytes(
        path.read_bytes().replace(b'"converged"', b'"Converged"')
    ),
    "swapped": lambda path: shutil.copy(path.with_name("c.0.0.0.0"), path),
    "draws": lambda path: path.write_bytes(
        (b := path.read_bytes())[:5000] + bytes([b[5000] ^ 1]) + b[5001:]
    ),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_found_never_pooled_and_mended_by_the_next_run(kind, fit, copied_store):
    whole = farm.open(copied_store)
    run, draws = whole.runs.id[1], whole.posterior.K.values
    DAMAGE[kind](list(shards(copied_store))[1])
    if kind == "draws":  # a summary does not read them, and whatever does is stopped
        with pytest.raises(farm.StoreError, match="farm verify"):
            farm.open(copied_store).posterior.K.load()
    else:
        assert farm.open(copied_store).summary()["damaged"] == [run]
    assert list(verify(Store.open(copied_store)).runs) == [run]
    summary = farm.open(copied_store).summary()
    assert (summary["runs"]["pending"], summary["complete"], summary["members"][1]["weight"]) == (
        1,
        False,
        0,
    )
    assert "unfinished" in summary["warnings"][0]
    assert sum(summary["ensembles"][0]["kobe"].values()) == pytest.approx(1)
    assert (fit(small_grid(), copied_store).posterior.K.values == draws).all()
    assert not verify(Store.open(copied_store)).runs


def test_runs_of_several_lengths_share_a_block_and_their_padding_is_never_a_draw(fit, tmp_path):
    results = fit(small_grid(sampler={"draws": "auto", "min_ess": 200}), tmp_path)
    grid = Store.open(tmp_path).latest()
    first, longer = grid.shard(0), grid.shard(1)
    values, head, detail = longer.read(), longer.head(), longer.detail()
    values = {name: np.concatenate([x, x], axis=1)[:, :1000] for name, x in values.items()}
    longer.path.unlink()
    longer.write(values, detail, lambda: head | {"draws": values["K"].size})
    kept = first.head()["draws"] // 4
    assert kept < values["K"].shape[1] <= first.block.draws == 1000
    assert first.read()["K"].shape == (4, kept)
    assert first.read(["B_Bmsy"], slice(-2, None))["B_Bmsy"].shape == (4, kept, 2)
    draws = farm.open(tmp_path).posterior.K.values
    assert draws.shape[1:] == values["K"].shape and (draws[1] == values["K"]).all()
    assert (draws[0, :, :kept] == first.read()["K"]).all() and np.isnan(draws[0, :, kept:]).all()
    plain = xr.open_zarr(tmp_path, group="production_1").draws.sel(column="K").values
    assert np.isfinite(plain[0]).sum() == 4 * kept
    assert np.nanmedian(plain[0]) == pytest.approx(
        results.summary()["members"][0]["quantities"]["K"]["50"], rel=1e-3
    )
    assert (verify(Store.open(tmp_path)).whole, len(farm.open(tmp_path).project([50])["rows"])) == (
        4,
        10,
    )


def test_verify_finds_a_run_with_fewer_draws_than_its_record_says(copied_store):
    shard = Store.open(copied_store).latest().shard(0)
    values, head, detail = shard.read(), shard.head(), shard.detail()
    shard.path.unlink()
    shard.write({name: x[:, :400] for name, x in values.items()}, detail, lambda: head)
    assert list(verify(Store.open(copied_store)).runs) == [head["id"]]


def test_a_full_block_is_followed_by_another(fit, copied_store, monkeypatch):
    monkeypatch.setattr(catalog, "MOST_RUNS_A_BLOCK", 5)
    wider = small_grid()
    wider["axes"]["shape"].append({"m": 1.5})
    before, results = farm.open(copied_store).posterior.K.values, fit(wider, copied_store)
    assert [len(list(path.glob("c.*"))) for path in sorted(copied_store.glob("*/draws"))] == [5, 1]
    assert (results.posterior.K.values[:4] == before).all()
    assert np.isfinite(results.posterior.K.values).all()
    assert xr.open_zarr(copied_store).block.values[-1] == "production_2"
    monkeypatch.setattr(catalog, "MOST_RUNS_A_BLOCK", 100)
    plan = plan_of(small_grid(seed=2))
    assert {block.name for block, _ in catalog.allot(Store(copied_store), plan)[0].places} == {
        "production_2"
    }


@pytest.mark.parametrize("added", ["runs", "advice"])
def test_format_1_is_read_as_it_is_and_becomes_format_2_when_added_to(added, fit, tmp_path):
    """The first release refuses any format but 1."""
    zipfile.ZipFile(Path(__file__).with_name("format_1.zip")).extractall(tmp_path)
    store = tmp_path / "store"

    def version():
        return xr.open_zarr(store).attrs["format_version"]

    before, whole = shards(store), farm.verify(store).whole
    farm.open(store).summary(), farm.status(store)
    assert version() == 1
    fit(small_grid(axes={}), store) if added == "runs" else farm.open(store).project([50])
    assert version() == 2
    assert shards(store).items() >= before.items()
    assert farm.verify(store).whole == whole + (added == "runs")


def test_damaged_data_is_found_and_written_again(fit, copied_store):
    (path,) = (copied_store / "records/data").iterdir()
    path.write_text(path.read_text().replace("1995", "1994"))
    assert verify(Store.open(copied_store)).other
    fit(small_grid(), copied_store)
    assert not verify(Store.open(copied_store)).other


def test_the_first_writer_of_a_file_wins_and_a_failed_write_leaves_nothing(tmp_path):
    for text in (b"first", b"second"):
        with durable.new_file(tmp_path / "run", replace=False) as file:
            file.write(text)
    with pytest.raises(farm.StoreError, match="disk is full"), durable.new_file(tmp_path / "other"):
        raise OSError(28, "No space left on device")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"run": b"first"}


def test_a_folder_of_other_files_or_a_later_format_is_left_alone(fit, tmp_path, copied_store):
    with pytest.raises(farm.InputError, match="not a kobe-farm store"):
        fit(small_grid(), tmp_path)
    root = copied_store / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 2', '"format_version": 3'))
    with pytest.raises(farm.InputError, match="Upgrade kobe-farm"):
        farm.open(copied_store)


def test_a_second_driver_is_refused_until_the_first_dies(fit, copied_store):
    hold = (
        "import sys; from farm.store import claim, store\n"
        "with claim.Claim(store.Store.open(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, copied_store], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(farm.InputError, match=f"another driver: process {first.pid}"):
            fit(small_grid(), copied_store)
        assert farm.open(copied_store).summary()["complete"]
        first.kill()
        first.wait()
    assert fit(small_grid(), copied_store).summary()["complete"]


def test_a_claim_from_another_machine_lapses_with_its_job_or_its_heartbeat(
    copied_store, monkeypatch
):
    store = Store.open(copied_store)
    durable.write_json(store.records / "driver.json", {"host": "elsewhere", "job": "7"})
    assert claim.holder(store, lambda job: None)
    assert not claim.holder(store, lambda job: False)
    monkeypatch.setattr(claim, "LAPSE_SECONDS", -1)
    assert not claim.holder(store)


@pytest.mark.parametrize(
    "archive", sorted(Path(__file__).parent.glob("format_*.zip")), ids=lambda p: p.stem
)
def test_a_store_of_each_released_format_opens_whole(archive, tmp_path):
    """Each archive is a store of simulated data, with the results that its own release gave."""
    zipfile.ZipFile(archive).extractall(tmp_path)
    results, expected = (
        farm.open(tmp_path / "store"),
        json.loads((tmp_path / "expected.json").read_text()),
    )
    summary = results.summary()
    assert summary["runs"] == expected["runs"]
    assert summary["ensembles"][0]["kobe"] == pytest.approx(expected["kobe"])
    assert np.nanmean(results.posterior.B_K.values) == pytest.approx(expected["mean_B_K"])
    assert results._snapshot.advice("projection")["rows"][-1]["p_green"] == pytest.approx(
        expected["p_green"]
    )
    assert len(results.project([50])["rows"]) == 10
    assert not verify(Store.open(tmp_path / "store")).runs
