"""Tables that were once misread, each against its clean twin."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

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


def test_columns_in_a_fixed_proportion_are_added_with_a_warning(tmp_path):
    rows = [f"{2000 + t},{30 + t * t},{(30 + t * t) * 3}" for t in range(15)]
    (tmp_path / "catch.csv").write_text("\n".join(["year,aa,bb", *rows]))
    reader = Reader(tmp_path)
    assert reader.stock(DataSettings.read({"catch": "catch.csv"})).catch[0] == 120
    assert any("fixed proportion" in line for line in reader.warnings)
