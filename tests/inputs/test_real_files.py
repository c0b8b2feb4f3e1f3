"""The shared files, against pandas."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from farm.errors import InputError
from farm.inputs.assemble import DataSettings, Reader
from farm.inputs.table import Source, named_header, read_table
from tests.support import fit_here, model_of

SWORDFISH = [
    ("CatchSWO_SA.csv", "cpueSWO_SA.csv", "seSWO_SA.csv"),
    ("catchSWOss3.csv", "cpueSWOss3.csv", "seSWOss3.csv"),
]
REFUSED = {
    "forth_nephrops": (
        "cpue.csv, row 4, column 'cpue' .1995.: an index must be above zero",
        {"index": {"file": "cpue.csv", "missing": [0]}},
    ),
    "iotc_bsh": ("catch.csv, row 2, column 'EUROPA' .1950.: there is a gap", {"fleets": ["GAM"]}),
}


def check(folder, files, **mend):
    settings = dict(zip(("catch", "index", "index_se"), files, strict=False)) | mend
    stock = Reader(folder).stock(DataSettings.read(settings))
    catch, index, *se = (pd.read_csv(folder / name, index_col=0) for name in files)
    assert list(stock.years) == list(catch.index)
    assert_allclose(stock.catch, catch[mend.get("fleets", catch.columns)].sum(axis=1), rtol=1e-14)
    assert stock.index_names == tuple(sorted(index.columns))
    values = index.reindex(stock.years)[sorted(index.columns)].replace(0, np.nan)
    assert_allclose(stock.index, values, rtol=1e-13)
    for errors in se:
        errors.columns = index.columns  # they are in the same order in all of these files
        assert_allclose(
            stock.index_se, errors.reindex_like(values).where(values.notna()), rtol=1e-13
        )


def test_every_stock_is_read_or_refused_for_a_true_reason(shared):
    folders = [path for path in (shared / "stocks").iterdir() if path.is_dir()]
    assert len(folders) >= 18
    for folder in folders:
        files = [name for name in ("catch.csv", "cpue.csv", "se.csv") if (folder / name).exists()]
        reason, mend = REFUSED.get(folder.name, (None, {}))
        if reason:
            with pytest.raises(InputError, match=reason):
                check(folder, files)
        check(folder, files, **mend)


@pytest.mark.parametrize("files", SWORDFISH)
def test_jabbas_tables_are_read_as_saved(shared, files):
    check(shared / "as-saved", files)


@pytest.mark.slow
@pytest.mark.parametrize("files", SWORDFISH)
def test_jabbas_tables_run_as_saved(shared, files):
    paths = (str(shared / "as-saved" / name) for name in files)
    tables = dict(zip(("catch", "index", "index_se"), paths, strict=True))
    model = model_of({"model": "production", "r": {"median": 0.42, "log_sd": 0.37}} | tables)
    assert fit_here(model).convergence.converged


def test_cmsys_long_table_is_read_as_saved(shared):
    name = "O_Stocks_Catch_15_Med.csv"
    table = Reader(shared / "as-saved").table(DataSettings.read({"catch": name}).catch)
    path, columns = shared / "as-saved" / name, ["Stock", "yr", "ct", "bt"]
    expected = pd.read_csv(path, usecols=columns, index_col="yr")
    assert table.stocks == list(expected["Stock"].unique())
    for stock, rows in expected.groupby("Stock"):
        read = {key: series.values for key, series in table.series("catch", stock).items()}
        assert read == {
            key: pytest.approx(rows[key].dropna().to_dict(), rel=1e-13) for key in ("ct", "bt")
        }


def following_refusals(folder, refusals, **settings):
    """A stock, read with the first line that each of so many refusals offers."""
    for _ in range(refusals):
        with pytest.raises(InputError) as caught:
            Reader(folder).stock(DataSettings.read(settings))
        settings |= tomllib.loads(str(caught.value).split("\n")[1])
    return Reader(folder).stock(DataSettings.read(settings))


@pytest.mark.parametrize(
    ("file", "refusals", "yearly"),
    [
        ("hake-landings-tac-history", 1, lambda t: t.set_index("Year").iloc[:, :10].sum(axis=1)),
        ("ices-assessment-summary", 1, lambda t: t.set_index("Year").Catches.dropna()),
        ("dogfish-ss3-catch", 1, lambda t: t.groupby("year").value.sum()),
        ("spict-quarCatch", 1, lambda t: t.groupby(t.calDate // 1).Catch.sum()),
    ],
)
def test_a_real_catch(shared, file, refusals, yearly):
    stock = following_refusals(shared / "as-saved", refusals, catch=f"{file}.csv")
    expected = yearly(pd.read_csv(shared / "as-saved" / f"{file}.csv"))
    assert (stock.years[0], stock.years[-1]) == (expected.index.min(), expected.index.max())
    assert_allclose(stock.catch, expected.reindex(stock.years, fill_value=0), rtol=1e-13)


@pytest.mark.parametrize(
    ("file", "refusals", "time", "names", "value", "se"),
    [
        ("marlin-cpue", 0, "Time", ["Fleet_name"], "Obs", "SE"),
        ("mako-r4ss-cpue", 0, "Time", ["Fleet_name"], "Obs", "SE"),
        ("marlin-AU_cpue", 0, "year", [], "obs", "se_log"),
        ("dogfish-ss3-index", 0, "year", ["fleet"], "est", "se"),
        ("vast-Table_for_SS3", 0, "Year", [], "Estimate_metric_tons", "SD_log"),
        ("spict-indiceSSB", 1, "Date", ["Source", "Season"], "SSB", None),
        ("ices-assessment-summary", 0, "Year", [], "SSB", None),
    ],
)
def test_a_real_index(shared, desk, file, refusals, time, names, value, se):
    path = str(shared / "as-saved" / f"{file}.csv")
    catch = desk.save("catch.csv", desk.table(first=1950, catch="1 " * 80))
    errors = {"index_se": path} if se else {}
    stock = following_refusals(desk.folder, refusals, catch=catch, index=path, **errors)
    table = pd.read_csv(path).dropna(subset=time)
    table["name"] = table[names].astype(str).agg(" ".join, axis=1) if names else value
    table["whole"] = np.floor(table[time])
    for column, found in [(value, stock.index), (se, stock.index_se)][: 1 + bool(se)]:
        wide = table.pivot(index="whole", columns="name", values=column).reindex(stock.years)
        assert stock.index_names == tuple(wide.columns)
        assert_allclose(found, wide, rtol=1e-13)


def test_cmsys_priors_are_read_as_saved(shared):
    folder, name = shared / "as-saved", "O_Stocks_ID_18_Med.csv"
    table = read_table(Source(file=name), folder, named_header({"stock"}), "Stock")
    expected = pd.read_csv(folder / name, encoding_errors="replace").dropna(subset="Stock")
    assert table.text(table.column("Stock")) == list(expected["Stock"].str.strip())
    for column in ("StartYear", "EndYear", "r.low", "r.hi", "stb.low", "int.yr", "endb.hi"):
        assert_allclose(table.numbers(table.column(column)), expected[column], rtol=1e-13)
