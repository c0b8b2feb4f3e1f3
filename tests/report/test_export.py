"""Exports, read back as other tools read them."""

import csv
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import farm
from farm.ensemble import kobe
from farm.errors import InputError
from farm.report.figures.pool import stratified
from farm.report.tables import export, sheets
from farm.report.tables.tidy import MAKERS, Tables
from tests.report.stores import FORMULA, SCRIPT


def read_back(results, path, table, draws=None):
    export.write(results._snapshot, path, [table], draws)
    return pd.read_csv(path, dtype={"run": str, "id": str})


def test_flr_draws_counted_alike_give_the_weighted_probabilities(awkward, tmp_path):
    results = farm.open(awkward)
    draws = read_back(results, tmp_path / "d.csv", "draws")
    assert list(draws) == ["iter", "run", "year", "stock", "harvest", "approximate", "warnings"]
    assert not draws.duplicated(["iter", "year"]).any()
    assert sorted(set(draws.year)) == list(range(1997, 2023))
    last = draws[draws.year == 2022]
    weights = results.runs.set_index("id")["weight"].to_dict()
    assert last.run.value_counts(normalize=True).to_dict() == pytest.approx(weights, abs=0.002)
    shares = kobe.named(kobe.shares(kobe.quadrant(last.stock, last.harvest)))
    assert shares == pytest.approx(results.summary()["ensembles"][0]["kobe"], abs=0.005)
    one = draws[draws["iter"] == draws["iter"].max()]
    stored = results.posterior.sel(run=one.run.iloc[0], year=one.year.values).compute()
    same = np.isclose(stored.B_Bmsy, one.stock.values) & np.isclose(
        stored.F_Fmsy, one.harvest.values
    )
    assert same.all(axis=-1).any()
    assert read_back(results, tmp_path / "d.csv", "draws", 2000)["iter"].max() == 2000


@pytest.mark.parametrize("count", [1, 7, 130, 400, 1000])
def test_chosen_draws_keep_each_quadrants_share_and_favour_no_draw(count):
    rng = np.random.default_rng(count)
    B, F = rng.lognormal(0.1, 0.3, (2, 400))
    quadrants = kobe.quadrant(B, F)
    times = np.zeros(400)
    for start in (np.arange(400) + 0.5) / 400:
        chosen = stratified(B, F, count, f"{int(start * 16**8):08x}")
        assert len(set(chosen)) == min(count, 400)
        gaps = kobe.shares(quadrants[chosen]) - kobe.shares(quadrants)
        assert np.abs(gaps).max() * count < 1
        times += np.bincount(chosen, minlength=400)
    assert (times == count).all()


def test_trajectories_end_at_the_summary(awkward, tmp_path):
    results = farm.open(awkward)
    table = read_back(results, tmp_path / "t.csv", "trajectories").set_index(["year", "quantity"])
    expected = results.summary()["ensembles"][0]["quantities"]
    for name in ("B_Bmsy", "F_Fmsy", "B_K"):
        row = table.loc[2022, name].drop(["approximate", "warnings"]).tolist()
        assert row == pytest.approx(list(expected[name].values()), rel=1e-5)


def test_a_workbook_has_no_formula(grouped, awkward, tmp_path):
    for store, expected in ((awkward, {"@axis/$x$"}), (grouped, {"mean_catch", "B_Bmsy_q50"})):
        export.write(farm.open(store)._snapshot, path := tmp_path / "all.xlsx")
        book = openpyxl.load_workbook(path)
        cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
        assert {FORMULA, SCRIPT, *expected} <= {c.value for c in cells if c.data_type == "s"}
        with zipfile.ZipFile(path) as parts:
            assert not any(b"<f>" in parts.read(name) for name in parts.namelist())
    assert book.sheetnames == [name for name in MAKERS if name != "draws"]


def test_every_table_marks_approximate_runs_and_keeps_groups_apart(grouped):
    tables = Tables(farm.open(grouped)._snapshot)
    for name in MAKERS.keys() - {"about"}:
        table = tables.table(name)
        assert table["approximate"].all(), name
        assert set(table["stock_level" if name == "draws" else "stock"]) == {FORMULA, SCRIPT}
    assert tables.table("about")["value"].str.contains("Do not base advice").any()


def test_csv_text_is_never_a_formula(tmp_path):
    texts = [FORMULA, "+A1", "-A1", "@SUM(A1)", " =1", "\t1", "-0.5", SCRIPT, "Bacalhau é"]
    sheets.write_csv(pd.DataFrame({"=head": texts, "x": -1.5}), path := tmp_path / "t.csv")
    with open(path, encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=head", "x"] and rows[0][1] == "-1.5"
    assert [row[0] for row in rows] == [*(f"'{text}" for text in texts[:6]), *texts[6:]]
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_table_too_long_for_excel_is_refused(small, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "EXCEL_ROWS", 20)
    with pytest.raises(InputError, match=r"\.csv"):
        export.write(small._snapshot, tmp_path / "all.xlsx")
    assert not list(tmp_path.iterdir())


def test_arviz_reads_the_netcdf(awkward, tmp_path):
    from arviz_stats.base import array_stats

    results = farm.open(awkward)
    export.write(results._snapshot, tmp_path / "p.nc")
    with xr.open_datatree(tmp_path / "p.nc", engine="h5netcdf") as tree:  # ArviZ's own format
        found = tree["posterior"].to_dataset().load()
    assert found.B_Bmsy.dims == ("chain", "draw", "run", "year")
    np.testing.assert_array_equal(found.F_Fmsy.transpose("run", ...), results.posterior.F_Fmsy)
    assert found.weight.values == pytest.approx([5 / 8, 2 / 8, 1 / 8])
    assert found["@axis_$x$"].values[0] == SCRIPT and not found.approximate.any()
    K, run = found.K[..., 0].values, results.runs.iloc[0]
    np.testing.assert_array_equal(K, results._snapshot.draws(0, ["K"])["K"])
    # Not folded: there the two middle draws tie, and single precision decides their order.
    assert array_stats.rhat(K, method="z_scale") <= run["rhat"] + 1e-4
    assert array_stats.ess(K, method="bulk") >= run["ess"] * (1 - 1e-4)
