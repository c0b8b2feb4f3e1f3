"""Tables that were once misread, each against its clean twin, and real files against pandas."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from farm.errors import InputError
from farm.inputs.assemble import DataSettings, Reader
from farm.inputs.files import read_toml

TWINS = {  # the grids, and how many times the clean index each one's is
    "codes-as-indices": {"grid": 1},
    "fractional-years": {"grid": 1, "quarters": 1, "season": 1, "spict": 1},
    "lone-se-unmatched": {"grid": 10_000, "ss3": 1},
    "long-value-column": {"grid": 1, "named": 1, "area": 1},
    "stock-column-name": {"grid": 1},
    "vast-wrong-se": {"grid": 1, "small": 0.01, "large": 50},
}


def from_grid(path, **changes):
    base, reader = read_toml(path)["base"] | changes, Reader(path.parent)
    data = {key: value for key, value in base.items() if key in DataSettings.model_fields}
    return reader.stock(DataSettings.read(data)), reader.warnings


@pytest.mark.parametrize(("kind", "grid"), [(k, grid) for k in TWINS for grid in TWINS[k]])
def test_a_grid_gives_its_clean_twins_data(shared, kind, grid):
    folder = shared / "faults/inputs" / kind
    (stock, warnings), (clean, _) = (from_grid(folder / f"{n}.toml") for n in (grid, "clean"))
    assert stock.years == clean.years and not warnings
    assert_array_equal(stock.catch, clean.catch)
    assert_allclose(stock.index, TWINS[kind][grid] * clean.index, rtol=1e-3)
    assert_array_equal(stock.index_se, clean.index_se)


def test_each_index_takes_the_error_beside_it(shared):
    folder = shared / "faults/inputs/lone-se-unmatched"
    stock, _ = from_grid(folder / "pairs.toml")
    assert_array_equal(stock.index_se, pd.read_csv(folder / "pairs.csv")[["sea", "ses"]])


def test_the_years_that_a_warning_offers_give_the_clean_twin(shared):
    folder = shared / "faults/inputs/zero-last-year"
    assert "years = [2000, 2024]" in from_grid(folder / "grid.toml")[1][0]
    stock, warnings = from_grid(folder / "grid.toml", years=[2000, 2024])
    assert (stock.digest, warnings) == (from_grid(folder / "clean.toml")[0].digest, [])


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
