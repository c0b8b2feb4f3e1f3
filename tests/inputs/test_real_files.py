"""The shared files, against pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from farm.errors import InputError
from farm.inputs.assemble import DataSettings, Reader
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
