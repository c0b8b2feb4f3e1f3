import tomllib

import pandas as pd
import pytest

from farm.errors import InputError
from farm.grid.from_cmsy import convert
from tests.support import cli, plan_of

HEADER = (
    "Stock,StartYear,EndYear,Resilience,r.low,r.hi,"
    "stb.low,stb.hi,int.yr,intb.low,intb.hi,endb.low,endb.hi"
)
PRIORS = {
    "given": "1992,2008,Low,0.2,0.8,0.5,0.9,2000,0.2,0.7,0.1,0.6",
    "Côte d'Or": "1990,2009,Very  low,NA,NA,NA,NA,NA,NA,NA,NA,NA",
    "gap": "1990,2009,Medium,,,,,,,,,",
    "absent": "1990,2009,Medium,,,,,,,,,",
    "half": "1990,2009,Medium,,,0.5,,,,,,",
    "late": "1990,2009,Medium,,,,,2015,0.2,0.6,,",
    "long": "1980,2009,Medium,,,,,,,,,",
    "typo": "1990,2009,Medum,,,,,,,,,",
    "reversed": "1990,2009,Medium,,,,,,,,0.6,0.2",
    "twice": "1990,2009,Medium,,,,,,,,,\ntwice,1990,2009,Low,,,,,,,,,",
}
REASONS = {
    "gap": "column 'ct' (1995): there is a gap",
    "absent": "has no stock 'absent'",
    "half": "row 6: stb.low is given, but stb.hi is blank",
    "late": "row 7, int.yr, intb.low and intb.hi: 2015 lies outside",
    "long": "row 8, StartYear and EndYear: runs from 1980",
    "typo": "row 9, r.low, r.hi and Resilience",
    "reversed": "row 10, endb.low and endb.hi: must be two numbers, the lower one first",
    "twice": "more than one row",
    "unlisted": "has no row of priors",
}


@pytest.fixture
def tables(tmp_path):
    rows = [
        f"{stock},{year},{'NA' if (stock, year) == ('gap', 1995) else 100 + year % 7 * 10},NA\n"
        for stock in [*(name for name in PRIORS if name != "absent"), "unlisted"]
        for year in range(1990, 2010)
    ]
    (catch := tmp_path / "catch.csv").write_text("Stock,yr,ct,bt\n" + "".join(rows), "utf-8")
    lines = [HEADER, *(f"{stock},{row}" for stock, row in PRIORS.items())]
    (priors := tmp_path / "id.csv").write_text("\n".join(lines), "utf-8")
    return catch, priors


def test_priors_become_settings_and_each_fault_has_its_reason(tables, tmp_path):
    converted = convert(*tables, tmp_path / "grid")
    grid = tomllib.loads(converted.text)
    assert grid["base"]["catch"] == "../catch.csv" and grid["ensemble"] == {"by": ["stock"]}
    assert grid["axes"]["stock"] == {
        "given": {
            "stock": "given",
            "years": [1992, 2008],
            "r": {"range": [0.2, 0.8]},
            "initial_window": [0.5, 0.9],
            "middle_window": {"year": 2000, "range": [0.2, 0.7]},
            "final_window": [0.1, 0.6],
        },
        "Côte d'Or": {"stock": "Côte d'Or", "years": [1990, 2009], "r": {"resilience": "very low"}},
    }
    assert converted.left_out.keys() == REASONS.keys()
    for stock, words in REASONS.items():
        assert words in converted.left_out[stock]
        assert f"#   {stock}: " in converted.text


def test_tables_from_a_european_spreadsheet(tables, tmp_path):
    levels = convert(*tables, tmp_path).levels
    for path in tables:
        text = path.read_text("utf-8").replace(",", ";").replace("0.", "0,")
        path.write_text("CMSY input\n" + text, "cp1252")
    assert convert(*tables, tmp_path).levels == levels


def test_a_resilience_alone_is_enough(tables, tmp_path):
    tables[1].write_text("Stock,Resilience\ngiven,Low\nhalf,High\n")
    levels = convert(*tables, tmp_path).levels
    assert [level["r"]["resilience"] for level in levels.values()] == ["low", "high"]


def test_tables_that_give_no_grid(tables, tmp_path):
    with pytest.raises(InputError, match="catch table first"):
        convert(*tables[::-1], tmp_path)
    tables[1].write_text(f"{HEADER}\ngap,{PRIORS['gap']}")
    with pytest.raises(InputError, match=r"No stock can run.*\n  gap: "):
        convert(*tables, tmp_path)


def test_the_command_writes_a_grid_that_plans_and_overwrites_nothing(tables, tmp_path):
    words = ("init", "new", "--from-cmsy", "catch.csv", "id.csv")
    done = cli(*words, cwd=tmp_path)
    assert done.returncode == 0 and "2 stocks" in done.stdout and "  gap: catch.csv" in done.stdout
    plan = plan_of(tmp_path / "new/grid.toml")
    assert len(list(plan.design.groups())) == 2 and not plan.design.warnings
    again = cli(*words, cwd=tmp_path)
    assert again.returncode == 2 and "already holds grid.toml" in again.stderr


def test_every_shared_stock_is_planned_or_listed(shared, tmp_path):
    catch = shared / "as-saved/O_Stocks_Catch_15_Med.csv"
    priors = shared / "as-saved/O_Stocks_ID_18_Med.csv"
    converted = convert(catch, priors, tmp_path)
    (tmp_path / "grid.toml").write_text(converted.text, "utf-8")
    caught, rows = pd.read_csv(catch), pd.read_csv(priors, encoding="cp1252", index_col="Stock")
    assert {*converted.levels, *converted.left_out} == {*caught["Stock"], *rows.index}
    assert converted.left_out.keys() & set(rows.index) == {"Pect_jac_AD", "SARDPIL_SA_EXAMPLE"}
    specs = plan_of(tmp_path / "grid.toml").specs
    for (stock, level), spec in zip(converted.levels.items(), specs, strict=True):
        row = rows.loc[stock]
        own = caught[(caught["Stock"] == stock) & caught["yr"].between(row.StartYear, row.EndYear)]
        assert spec.stock.catch == pytest.approx(own["ct"].to_numpy(), rel=1e-12)
        assert level["initial_window"] == [row["stb.low"], row["stb.hi"]]
        assert ("range" in level["r"]) == pd.notna(row["r.low"])
