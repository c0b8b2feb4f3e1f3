"""The data settings, and the checks that join a stock's tables."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from farm.errors import InputError
from farm.inputs.assemble import DataSettings
from farm.inputs.stock import Stock
from farm.inputs.table import Source
from tests.support import STARTER, cli, fit_here, model_of, write_grid

A, B, SUM = "10 20 30 40 50", "1 2 0 4 7", [11, 22, 30, 44, 57]
U, V = "5 4 3 2 1", "9 _ 7 _ 6"
LOW, HIGH = "0.1 " * 5, "0.3 " * 5
CATCH = "year,catch / 2001,10 / 2002,20 / 2003,30 / 2004,40 / 2005,50"


def long(header, **series):
    """A long table: each series is one string of cells for each column of values."""
    rows = [
        ",".join([str(2001 + i), name, *cells]).replace("_", "")
        for name, columns in series.items()
        for i, cells in enumerate(zip(*map(str.split, columns), strict=True))
    ]
    return "\n".join([header, *rows])


def test_fleets_are_added_up_or_chosen(desk):
    table = desk.table(trawl=A, pots=B)
    assert desk.read(table).catch.tolist() == SUM
    assert desk.reader.account == ["catch: catch.csv, 2001 to 2005, trawl + pots"]
    assert desk.read(table, fleets=["POTS"]).catch.tolist() == [1, 2, 0, 4, 7]
    assert "Did you mean 'pots'" in desk.refusal(table, fleets=["pot"])
    assert "twice" in desk.refusal(table, fleets=["pots", "Pots"])


@pytest.mark.parametrize("code", ["BT", "SE", "CV", "SD", "N", "lower", "non_TAC"])
def test_a_fleet_whose_code_could_mean_something_else_is_never_dropped(desk, code):
    table = desk.table(OTB=A, **{code: B})
    assert f"not clear whether '{code}'" in desk.refusal(table)
    assert desk.read(table, fleets=["OTB", code]).catch.tolist() == SUM


@pytest.mark.parametrize("code", ["AR", "NO", "CT"])
def test_a_country_is_not_taken_for_years_or_row_numbers(desk, code):
    table = desk.table(UK=A, **{code: "1900 1950 2000 1980 2010"})
    assert desk.read(table).catch.tolist() == [1910, 1970, 2030, 2020, 2060]


@pytest.mark.parametrize("name", ["effort", "Effort_days", "potCPUE", "catch rate", "price (EUR)"])
def test_a_column_that_is_no_catch_is_left_with_a_note(desk, name):
    assert desk.read(desk.table(pots=A, **{name: B})).catch[0] == 10
    assert f"did not take {name} as catch" in desk.notes


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (
            {"trawl": A, "pots": B, "both": "11 22 30 44 57"},
            "'both' in catch.csv looks like a total",
        ),
        ({"trawl": A, "Grand Total": "12 23 34 45 56"}, "looks like a total"),
        ({"catch": A, "survey": B}, "has 'survey' beside 'catch'"),
        ({"trawl (t)": A, "pots (kg)": B}, "'trawl (t)' in tonnes, 'pots (kg)' in kg"),
        ({"pots": "1 2 _ 4 5"}, "row 4, column 'pots' (2003): there is a gap"),
        ({"trawl": A, "pots": "1 2 3 4 NA"}, "row 6, column 'pots' (2005): there is a gap"),
        ({"pots": "1 2 -3 4 5"}, "row 4, column 'pots' (2003): the catch is negative"),
        ({"trawl": A, "pots": "1t 2t 3t 4t 5t"}, "row 2, column 'pots': '1t' is not a number"),
        ({"pots": "0 0 0 0 0"}, "zero in every year"),
        ({"pots": "1 2 3 4"}, "too short"),
        ({"cpue": A}, "no column that could be the catch"),
    ],
)
def test_a_catch_that_cannot_be_trusted_is_refused(desk, columns, words):
    assert words in desk.refusal(desk.table(**columns))


def test_a_column_with_one_name_does_not_make_a_table_long(desk):
    assert desk.read(desk.table(name="cod " * 5, trawl=A, pots=B)).catch.tolist() == SUM


def test_units_in_a_row_of_their_own_are_compared(desk):
    table = desk.table(trawl=A, pots=B).replace("pots\n", "pots\n,t,kg\n")
    assert "Use one unit" in desk.refusal(table)


def test_a_repeated_or_absent_year(desk):
    message = desk.refusal(CATCH + " / 2003,31")
    assert "row 7, column 'year': the year 2003 is repeated (first on row 4)" in message
    assert "row 6, column 'catch' has 2005, but no row has 2006" in desk.refusal(
        CATCH + " / 2007,1"
    )


def test_years(desk):
    table = desk.table(first=2000, pots="_ 1 2 3 4 5 6 NA")
    assert desk.read(table).years == range(2001, 2007)
    assert "left out 2000, 2007" in desk.notes
    stock = desk.read(table, desk.table(cpue="0 2 3 4 5 6 7"), years=[2002, 2006])
    assert stock.catch.tolist() == stock.index[:, 0].tolist() == [2, 3, 4, 5, 6]
    assert "covers only 2001 to 2006" in desk.refusal(table, years=[2001, 2007])


def test_catch_multiplier(desk):
    assert desk.read(CATCH, catch_multiplier=2).catch.tolist() == [20, 40, 60, 80, 100]
    spans = [{"years": [1990, 2002], "value": 1.5}, {"years": [2005, 2005], "value": 3}]
    assert desk.read(CATCH, catch_multiplier=spans).catch.tolist() == [15, 30, 30, 40, 150]
    assert "times 3 in 2005 to 2005" in desk.reader.account[0]
    assert "overlaps" in desk.refusal(CATCH, catch_multiplier=[*spans, {"value": 2}])
    assert "holds no year" in desk.refusal(CATCH, catch_multiplier={"years": [1, 9], "value": 2})
    assert "greater than 0" in desk.refusal(CATCH, catch_multiplier=0)


def test_indices_are_chosen_by_name_and_years(desk):
    table = desk.table(v=V, u=U, w="_ _ _ _ _")
    stock = desk.read(CATCH, table)
    assert (stock.index_names, stock.unused_indices) == (("u", "v"), ("w",))
    assert "index: index.csv, v, 2001 to 2005, 3 observations" in desk.reader.account
    stock = desk.read(CATCH, table, indices=["v", {"name": "u", "years": [2002, 2003]}])
    assert_array_equal(stock.index.T, [[np.nan, 4, 3, np.nan, np.nan], [9, np.nan, 7, np.nan, 6]])
    assert "no value in the chosen years" in desk.refusal(CATCH, table, indices="w")
    assert "has no index 'x'" in desk.refusal(CATCH, table, indices="x")
    assert "index: is required" in desk.refusal(CATCH, indices="u")


def test_a_name_matches_however_its_accents_are_stored(desk):
    assert desk.read(CATCH, desk.table(u=U).replace(",u", ",Co\u0302te")).index_names == (
        "C\u00f4te",
    )


def test_an_index_of_whole_numbers_named_index_is_not_a_label(desk):
    stock = desk.read(CATCH, desk.table(index="3 3 4 4 3", se=LOW))
    assert stock.index.tolist() == [[3], [3], [4], [4], [3]]


@pytest.mark.parametrize("value", [0, -999])
def test_an_index_at_or_below_zero_says_how_to_mark_it(desk, value):
    message = desk.refusal(CATCH, desk.table(cpue=f"1 {value} 3 4 5"))
    assert "row 3, column 'cpue' (2002)" in message and f"missing = [{value}]" in message
    stock = desk.read(CATCH, {"file": "index.csv", "missing": [value]})
    assert_array_equal(stock.index[:, 0], [1, np.nan, 3, 4, 5])


def test_an_index_outside_the_catch(desk):
    message = desk.refusal(CATCH, desk.table(cpue=U + " 7"))
    assert "row 7, column 'cpue' (2006)" in message and "years = [2001, 2005]" in message


@pytest.mark.parametrize(
    "names", [("JPN-LL", "US"), ("jpn.ll", "us"), ("JPN_LL_se", "US_se"), ("logSE JPN LL", "SE.US")]
)
def test_errors_match_by_name_in_any_order(desk, names):
    index = desk.table(**{"US": V, "JPN-LL": U})
    stock = desk.read(CATCH, index, desk.table(**dict(zip(names, (LOW, HIGH), strict=True))))
    assert_array_equal(stock.index_se[:2], [[0.1, 0.3], [0.1, np.nan]])
    assert "position" not in desk.notes


def test_errors_match_by_position_only_when_no_name_does(desk):
    index = desk.table(v=V, u=U)
    assert desk.read(CATCH, index, desk.table(a=LOW, b=HIGH)).index_se[0].tolist() == [0.3, 0.1]
    assert "by position: a for v, b for u" in desk.notes
    assert desk.read(CATCH, index, desk.table(a=LOW, b=HIGH), indices="u").index_se[0] == [0.3]
    for table in (desk.table(v=LOW, b=HIGH), desk.table(a=LOW), desk.table(a=LOW, b=LOW, c=LOW)):
        assert "clearly that of the index 'u'" in desk.refusal(CATCH, index, table)


def test_a_region_named_se_is_not_an_error(desk):
    index, errors = desk.table(NE=U, SE=V, SW=U), desk.table(SE=HIGH, SW=LOW, NE=LOW)
    assert "not clear whether 'SE'" in desk.refusal(CATCH, index)
    stock = desk.read(CATCH, index, errors, indices=["NE", "SE"])
    assert stock.index_se[0].tolist() == [0.1, 0.3]
    assert desk.read(CATCH, index, errors, indices="NE").index_se[0] == [0.1]


@pytest.mark.parametrize(
    ("cell", "words"), [("_", "the SE is blank"), ("-0.1", "is negative"), ("25", "too large")]
)
def test_a_bad_error_beside_an_observation(desk, cell, words):
    errors = desk.table(cpue=f"0 {cell} {cell} 0.2 0.2")
    message = desk.refusal(CATCH, desk.table(cpue=V), errors)
    assert "row 4, column 'cpue' (2003)" in message and words in message


def test_a_wide_table_with_cvs_beside_its_indices(desk):
    table, own = desk.table(u=U, u_CV=HIGH, v=V, v_se=LOW, v_cv=HIGH), {"file": "./index.csv"}
    assert desk.read(CATCH, table).index_names == ("u", "v")
    for errors in (own, table):
        stock = desk.read(CATCH, table, errors)
        assert_allclose(stock.index_se[0], [math.sqrt(math.log(1.09)), 0.1])
        assert "CVs were turned into" in desk.notes
    assert "no 'se' or 'cv' column" in desk.refusal(CATCH, desk.table(u=U), own)


def test_confidence_limits_are_not_indices(desk):
    assert desk.read(CATCH, desk.table(survey=U, lower=U, upper=U)).index_names == ("survey",)


def test_long_tables_give_what_wide_ones_do(desk):
    wide = desk.read(desk.table(trawl=A, pots=B), desk.table(u=U, v=V), desk.table(u=LOW, v=HIGH))
    catch = long("year,gear,tonnes", trawl=[A], pots=[B]).replace("2003,pots", "2003,Pots")
    index = long("year,index,value", v=[V], u=[U])
    assert (
        desk.read(catch, index, long("year,index,value", u=[LOW], v=[HIGH])).digest == wide.digest
    )
    assert desk.read(catch, index, desk.table(v=HIGH, u=LOW)).digest == wide.digest
    both = long("year,survey,obs,se", u=[U, LOW], v=[V, HIGH])
    assert desk.read(catch, both, {"file": "index.csv"}).digest == wide.digest
    every = long("year,fleet,catch,cpue,se", u=[A, U, LOW], v=[B, V, HIGH])
    assert desk.read(every, {"file": "catch.csv"}, {"file": "catch.csv"}).digest == wide.digest
    assert Stock.from_json(wide.to_json()).digest == wide.digest


def test_a_long_index_is_never_its_own_error(desk):
    for header in ("year,index,value", "year,index,cpue"):
        index = long(header, u=["1 2 1 2 1"], v=["2 1 2 1 2"])
        assert "has no 'se'" in desk.refusal(CATCH, index, {"file": "index.csv"})


def test_long_rows_of_unknown_kind_are_not_added_up(desk):
    table = long("year,scenario,catch", low=[A], high=[B])
    assert "the year 2001 is repeated" in desk.refusal(table)
    assert desk.read(table, fleets="low").catch[0] == 10
    assert "not clear which of a, b" in desk.refusal(long("year,fleet,a,b", x=[A, B], y=[A, B]))


def test_long_fleets_may_have_numbers_for_names(desk):
    assert desk.read(long("year,fleet,catch", **{"1": [A], "2": [B]})).catch.tolist() == SUM


def test_catch_and_index_in_one_file(desk):
    same = {"file": "./catch.csv"}
    for table in (desk.table(pots=A, cpue=U), long("year,variable,value", pots=[A], cpue=[U])):
        stock = desk.read(table, same)
        assert (stock.catch[0], stock.index_names) == (10, ("cpue",))
    table = desk.table(trawl=A, pots=B, survey=U)
    assert "fleets: is needed" in desk.refusal(table, same)
    assert "indices: is needed" in desk.refusal(table, same, fleets="trawl")
    assert "fleets: is needed" in desk.refusal(table, same, indices="survey")  # pots may be one too
    stock = desk.read(table, same, fleets=["trawl", "pots"])
    assert (stock.catch.tolist(), stock.index_names) == (SUM, ("survey",))
    assert desk.read(desk.table(pots=A, survey=U), same, indices="survey").catch[0] == 10


def test_stock_picks_from_a_table_of_many(desk):
    table = long("yr,Stock,ct,bt", cod=[A, U], hake=[B, V])
    stock = desk.read(table, {"file": "catch.csv"}, stock="hake")
    assert stock.catch.tolist() == [1, 2, 0, 4, 7]
    assert_array_equal(stock.index[:, 0], [9, np.nan, 7, np.nan, 6])
    assert "holds 2 stocks" in desk.refusal(table)
    assert "Did you mean 'hake'" in desk.refusal(table, stock="hak")
    assert "row 12, column 'Stock'" in desk.refusal(table + "\n2006,Hake,1,1", stock="hake")
    assert "row 12, column 'Stock' is blank" in desk.refusal(table + "\n2006,,1,1", stock="hake")
    assert "the tables have none" in desk.refusal(CATCH, stock="cod")
    cod, hake = long("yr,stock,ct", cod=[A]), long("yr,stock,bt", hake=[U])
    assert "different stocks" in desk.refusal(cod, hake)


def test_stocks_with_years_along_the_top_are_not_added_up(desk):
    table = (
        "Stock,gear,2001,2002,2003,2004,2005 / cod,a,1,2,3,4,5 / cod,b,1,1,1,1,1 / ling,a,9,9,x,9,9"
    )
    assert "holds 2 stocks" in desk.refusal(table)
    assert desk.read(table, stock="cod").catch.tolist() == [2, 3, 4, 5, 6]
    assert "row 4, column '2003'" in desk.refusal(table, stock="ling")
    assert "'2005*' is not a year" in desk.refusal(table.replace("2005", "2005*"), stock="cod")


def test_another_series_and_its_errors_which_may_be_zero(desk):
    desk.read(CATCH)
    data, years = DataSettings.read({"catch": "catch.csv"}), range(2001, 2006)
    effort = Source(file=desk.save("effort.csv", desk.table(effort=V)))
    values = desk.reader.observations(effort, None, data, years)
    assert values == {2001: 9, 2003: 7, 2005: 6}
    errors = Source(file=desk.save("se.csv", desk.table(effort="0 _ 0.2 _ 0.1", blank="_ " * 5)))
    assert desk.reader.errors(errors, "effort", data, values) == {2001: 0, 2003: 0.2, 2005: 0.1}
    with pytest.raises(InputError, match=r"row 2, column 'blank' .* the SE is blank"):
        desk.reader.errors(errors, "blank", data, values)


def test_a_zero_catch_is_fitted_with_catch_error(desk):
    with open(STARTER["catch"]) as file:
        lines = file.read().splitlines()
    lines[3] = ",".join([lines[3][:4], *["0"] * lines[3].count(",")])
    catch = desk.folder / desk.save("catch.csv", "\n".join(lines))
    model = model_of(STARTER | {"catch": str(catch), "catch_error": {"log_sd": 0.1}})
    fit = fit_here(model, draws=500)
    assert fit.convergence.converged
    assert fit.values["F_Fmsy"][..., 2].max() < 1e-6 < fit.values["F_Fmsy"][..., 3].min()


def test_plan_prints_what_it_read(desk):
    desk.read(desk.table(trawl=A, pots=B), desk.table(u=U, v=V), desk.table(u=LOW, v=LOW))
    tables = {"catch": "catch.csv", "index": "index.csv", "index_se": "index_se.csv"}
    done = cli("plan", write_grid(desk.folder / "grid.toml", {"base": STARTER | tables}))
    assert done.returncode == 0
    assert "catch.csv, 2001 to 2005, trawl + pots" in done.stdout
    assert "index.csv, v, 2001 to 2005, 3 observations" in done.stdout
    assert "index_se.csv, v, for v" in done.stdout


@pytest.mark.parametrize(
    "columns",
    [
        {"landings_DK": A, "landings_SE": B, "landings_NO": U},
        {"catch_OTB": A, "catch_BT": B},
        {"Landings": A, "Catches (t)": B},
        {"total_landings": A, "total_catch": B},
        {"trawl": A, "Gesamt": A},
        {"fleet": "3 3 3 3 3", "landings": A},
    ],
)
def test_columns_that_would_give_a_wrong_total_need_fleets(desk, columns):
    assert "fleets: is needed" in desk.refusal(desk.table(**columns))


@pytest.mark.parametrize("other", ["catch_unreported", "discards", "landings_pots"])
def test_parts_of_the_catch_are_added(desk, other):
    assert desk.read(desk.table(catch=A, **{other: B})).catch.tolist() == SUM


@pytest.mark.parametrize(
    "units", [("tonnes", "kilograms"), ("metric tons", "kg"), ("t", "x1000 t")]
)
def test_units_are_compared_in_wide_and_long_tables(desk, units):
    trawl, pots = f"trawl ({units[0]})", f"pots ({units[1]})"
    assert "Use one unit" in desk.refusal(desk.table(**{trawl: A, pots: B}))
    assert "Use one unit" in desk.refusal(long("year,fleet,catch", **{trawl: [A], pots: [B]}))


def test_a_row_of_effort_is_not_added_to_the_catch(desk):
    assert "whether 'effort'" in desk.refusal(long("year,fleet,catch", pots=[A], effort=[B]))


@pytest.mark.parametrize("name", ["lower_ci", "Lower 95%", "StDev", "std_err", "variance"])
def test_a_spread_is_not_fitted_as_an_index(desk, name):
    assert desk.read(CATCH, desk.table(survey=U, **{name: LOW})).index_names == ("survey",)


@pytest.mark.parametrize(
    "columns",
    [
        {"cpue": U, "cpue_lower": U},
        {"cpue": U, "survey": "1 1 1 2 2"},
        {"cpue_NE": U, "cpue_SE": V, "cpue_SW": U},
    ],
)
def test_columns_that_may_or_may_not_be_indices_need_naming(desk, columns):
    assert "indices: is needed" in desk.refusal(CATCH, desk.table(**columns))


def test_places_named_lower_and_upper_are_indices(desk):
    assert len(desk.read(CATCH, desk.table(lower_bay=U, upper_bay=V)).index_names) == 2
    assert "took lower_bay, upper_bay as indices" in desk.notes


def test_each_index_gets_its_own_error(desk):
    as_se, own = math.sqrt(math.log(1.09)), {"file": "index.csv"}
    table = desk.table(survey=U, se=LOW, cpue=U, cv=HIGH)
    assert desk.read(CATCH, table, own, indices="cpue").index_se[0] == pytest.approx([as_se])
    stock = desk.read(CATCH, desk.table(cpue1=U, cpue2=U), desk.table(CV2=LOW, CV1=HIGH))
    assert stock.index_se[0] == pytest.approx([as_se, math.sqrt(math.log(1.01))])


@pytest.mark.parametrize(("end", "last"), [("50 0", 2005), ("50 6", 2005), ("0 0", 2004)])
def test_a_last_catch_like_a_placeholder_is_a_warning_until_years_settles_it(desk, end, last):
    table = desk.table(pots=f"40 50 60 55 {end}")
    desk.read(table)
    (warning,) = desk.reader.warnings
    assert f"years = [2001, {last}]" in warning and "years = [2001, 2006]" in warning
    desk.read(table, years=[2001, 2006])
    assert not desk.reader.warnings and "taken as complete" in desk.notes


def test_a_zero_inside_the_catch_or_a_steady_fall_is_no_warning(desk):
    for catch in ("40 0 60 55 50", "80 40 20 10 5"):
        desk.read(desk.table(pots=catch))
        assert not desk.reader.warnings


@pytest.mark.parametrize(
    "names", ["F_1 F_2", "PS_log PS_free", "HI AK", "Q1 Q3", "n_trawl s_trawl"]
)
def test_fleets_with_short_or_odd_names_need_no_keys(desk, names):
    assert (
        desk.read(desk.table(**dict(zip(names.split(), (A, B), strict=True)))).catch.tolist() == SUM
    )


def test_errors_in_a_table_of_their_own_match_by_stem_in_either_form(desk):
    index = desk.table(cpue=U, survey=U)
    for errors in (
        desk.table(survey_se=HIGH, cpue_se=LOW),
        long("year,index,se", **{"survey.se": [HIGH], "cpue.se": [LOW]}),
    ):
        assert desk.read(CATCH, index, errors).index_se[0].tolist() == [0.1, 0.3]
