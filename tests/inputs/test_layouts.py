"""Simulated data in other tools' layouts, in other kinds of time, and with the grid's own keys."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from farm.inputs.assemble import DataSettings
from farm.inputs.table import Source

YEARS = range(2001, 2009)
C = [12, 30, 45, 41, 58, 37, 50, 44]
U = [9.5, 8.25, 6.5, 7.5, 4.25, 5.5, 3.25, 2.5]
S = [0.2, 0.15, 0.25, 0.1, 0.3, 0.12, 0.22, 0.18]
AS_CV = np.sqrt(np.log1p(np.square(S)))
CATCH = "year,catch\n" + "".join(f"{y},{c}\n" for y, c in zip(YEARS, C, strict=True))
OWN = {"file": "index.csv"}


def rows(header, *forms, end=""):
    """Each form once a year. The catch c is a + b, or four times q, and n is s in u's units."""
    lines = [header]
    for i, (y, c, u, s) in enumerate(zip(YEARS, C, U, S, strict=True), 1):
        bounds = {"lo": u * math.exp(-1.96 * s), "hi": u * math.exp(1.96 * s), "ln": math.log(u)}
        values = {"i": i, "y": y, "c": c, "a": c - i, "b": i, "q": c / 4, "u": u, "s": s} | bounds
        lines += [
            form.format(**values, n=u * s, usd=c * (900 + 70 * i), v=20 - u) for form in forms
        ]
    return "\n".join([*lines, end])


def along(header, **series):
    flagged = ([name, *(f"{x},E" for x in values)] for name, values in series.items())
    return "\n".join([header, *map(",".join, flagged)])


DATA_SS = (
    "#V3.30\n2001 #_StartYr\n2008\n1\n12\n3 #_Nfleets\n1 -1 1 1 0 TRAWL # 1\n1 -1 1 1 0 POTS\n"
    "3 1 1 2 0 ACOUSTIC\n"
    + rows("-999 1 1 400 0.2", "{y} 1 1 {a} 0.01", "{y} 1 2 {b} 0.01", end="-9999 0 0 0 0\n")
    + "1 2 0 0 # an index of F\n2 1 0 0\n3 1 0 0\n"
    + rows("#_year month fleet obs stderr", "{y} 7 3 {u} {s} #_ ACOUSTIC", "{y} 7 1 {v} 0.3")
    + "-9999 1 1 1 1\n"
)
REPORT = (
    rows(
        "#V3.30\n\nCATCH report:15\nFleet Fleet_Name Yr Seas Time Obs Exp se\n1 A INIT 1 2000 9 9 1",
        "1 A {y} 1 {y}.5 {c} 7 0.01",
    )
    + rows("\nINDEX_2 report:22\nFleet Fleet_name Yr Obs Exp SE Use", "2 B {y} {u} {v} {s} 1")
    + "2 B 2008 99 9 0.1 -1\n"
)
OPENMSE = "\n".join(
    ",".join(map(str, row))
    for row in [
        ["Name", "Simulated", *[""] * 16],
        ["Year", *YEARS, *[""] * 9],
        ["Catch", *C],
        ["CV Catch", 0.2],
        ["Abundance index", *U],
        ["CV Abundance index", *S],
        ["Index 1"],
        ["Average catch over time t", 40],
        ["CAA 2008", *range(12)],
    ]
)
CATCHES = {
    "Stock Synthesis": rows(
        "year,seas,fleet,catch,catch_se\n-999,1,1,400,0.01",
        "{y},1,1,{a},0.01",
        "{y},2,1,{b},0.01",
        end="2003,1,2,0,0.01\n-9999,0,0,0,0",
    ),
    "data.ss": DATA_SS,
    "Report.sso": REPORT,
    "SPiCT": rows("timeC,obsC,timeI,obsI", "{y},{c},{y}.5,{u}"),
    "SAG": rows("Year,recruitment,low_SSB,SSB,catches,landings,F", "{y},{usd},{lo},{u},NA,{c},{s}"),
    "NOAA": rows(
        "Year,State,NMFS Name,Pounds,Dollars,Collection,Tsn",
        '{y},MAINE,"COD, ATLANTIC",{a},"{usd:,}",Commercial,164712',
        '{y},NEW YORK,"COD, ATLANTIC",{b},5,Commercial,164712',
    ),
    "FAO": rows(
        "COUNTRY.UN_CODE,SPECIES.ALPHA_3_CODE,AREA.CODE,MEASURE,PERIOD,VALUE,STATUS",
        "250,BSS,27,Q_tlw,{y},{a},A",
        "250,BSS,37,Q_tlw,{y},{b},E",
    ),
    "FishStatJ": along(
        "Country (Name),ASFIS species (Name),Unit (Name)," + ",".join(f"[{y}],S" for y in YEARS),
        **{
            "France,Seabass,Tonnes - live weight": C,
            "Malta,Seabass,Tonnes - live weight": ["..."] * 8,
            "Totals - Tonnes - live weight,,": C,
        },
    ),
    "RAM Legacy": rows("stockid,year,TBbest,TCbest,SSB,MSY", "COD,{y},{usd},{c},{v},40"),
    "openMSE": OPENMSE,
    "NumPy's exponents": rows("year,catch", "{y:.18e},{c:.18e}"),
    "fractions with exponents": rows("time,catch", "2.00{i}25E+03,{a}", "2.00{i}75E+03,{b}"),
    "fractions with thousands": rows("time;catch", "2.00{i},25;{a}", "2 00{i},75;{b}"),
    "fractions under units": rows("time,catch\n-,t", "{y}.5,{c}"),
    "effort in Spanish": rows("Año,Captura,Esfuerzo", "{y},{c},{v}"),
    "quarters": rows("time,catch", *(f"{{y}}Q{k},{{q}}" for k in (1, 2, 3, 4))),
    "a column of quarters": rows("year,quarter,catch", *(f"{{y}},{k},{{q}}" for k in (1, 2, 3, 4))),
    "dates": rows("Date,kg", "{y}-03-28,{a}", "{y}-11-02,{b}"),
    "day first": rows("Date;kg", "28/03/{y};{a}", "02/11/{y};{b}"),
    "months": rows("month,landings", "Mar {y},{a}", "Nov {y},{b}"),
    "fractions with a comma": rows("year;catch", "{y};{a}", "{y},5;{b}"),
    "an area code": rows("Year,Division,Landings", "{y},27.4.a,{c}"),
}
INDICES = {
    "data.ss": (DATA_SS, S),
    "Report.sso": (REPORT, S),
    "a pasted block": (rows("#_yr month fleet obs stderr", "{y} 7 2 {u} {s} #_ SURVEY1"), S),
    "rows not fitted": (rows("year,seas,index,obs,se_log", "{y},7,2,{u},{s}", "{y},7,-3,{v},1"), S),
    "VAST": (
        rows(
            'Category,Time,Stratum,Units,Estimate,Std. Error for Estimate,"Std. Error for ln(Estimate)"',
            "1,{y},Stratum_1,[kg],{u},{n},{s}",
        ),
        S,
    ),
    "sdmTMB": (rows("year,est,lwr,upr,log_est,se,se_natural", "{y},{u},{lo},{hi},{ln},{s},{n}"), S),
    "brms": (rows("year,Estimate,Est.Error,Q2.5,Q97.5", "{y},{u},{n},{lo},{hi}"), AS_CV),
    "emmeans": (
        rows("year,response,SE,df,asymp.LCL,asymp.UCL", "{y},{u},{n},Inf,{lo},{hi}"),
        AS_CV,
    ),
    "tidybayes": (rows("year,.epred,.lower,.upper,.width", "{y},{u},{lo},{hi},0.95"), None),
    "SPiCT": (CATCHES["SPiCT"], None),
    "SAG": (CATCHES["SAG"], None),
    "openMSE": (OPENMSE, AS_CV),
    "errors on two scales": (rows("year,cpue,sd,se", "{y},{u},{n},{s}"), S),
}


@pytest.mark.parametrize("layout", CATCHES)
def test_a_catch_needs_no_keys(desk, layout):
    stock = desk.read(CATCHES[layout])
    assert (stock.years, stock.catch.tolist(), desk.reader.warnings) == (YEARS, C, [])


@pytest.mark.parametrize("layout", INDICES)
def test_an_index_needs_no_keys(desk, layout):
    table, se = INDICES[layout]
    stock = desk.read(CATCH, table, None if se is None else OWN)
    assert (stock.index.T.tolist(), desk.reader.warnings) == ([U], [])
    if se is not None:
        assert_allclose(stock.index_se[:, 0], se)


def test_one_file_of_stock_synthesis_serves_all_three_tables(desk):
    same = {"file": "catch.csv"}
    stock = desk.read(DATA_SS, same, same)
    assert (stock.catch.tolist(), stock.index_names) == (C, ("ACOUSTIC",))
    assert "Use one unit" in desk.refusal(DATA_SS.replace("1 1 0 POTS", "1 2 0 POTS"))


@pytest.mark.parametrize("name", ["year", "t", "Time"])
def test_a_simulation_keeps_its_own_count_of_years(desk, name):
    stock = desk.read(rows(f"{name},catch", "{i},{c}"), rows(f"{name},cpue", "{i}.5,{u}"))
    assert (stock.years, stock.catch.tolist(), stock.index.T.tolist()) == (range(1, 9), C, [U])
    assert "its own count" in desk.notes


def test_a_table_without_years_is_not_called_no_table(desk):
    (line,) = desk.offered(rows("k,catch", "{i},{c}"))
    assert desk.read(line["catch"]).catch.tolist() == C
    assert "has no column of years" in desk.refusal(rows("pots,trawl", "{c},{usd}"))


def test_a_year_that_lacks_a_quarter_is_a_warning(desk):
    desk.read(CATCHES["quarters"].replace("2008Q4,11.0", ""))
    assert "2008 covers fewer than the usual 4" in desk.reader.warnings[0]


def test_rows_of_a_total_or_of_other_species_are_not_added_as_parts_of_a_year(desk):
    assert "is repeated" in desk.refusal(rows("year,quarter,catch", "{y},0,{c}", "{y},1,{c}"))
    assert "differ in 'Art'" in desk.refusal(
        rows("Date,Art,kg", "{y}-01-05,cod,{c}", "{y}-02-05,ling,{a}")
    )


LANDINGS = rows(
    "Date,Logged,Art,Division,Pounds,Paid",
    "{y}-03-01,2020-01-01,cod,3Ps,{a},{usd}",
    "{y}-03-01,2020-01-01,cod,3Ps,{b},{usd}",
    "{y}-05-01,2020-01-01,ling,3L,{usd},{usd}",
    end="2004-06-01,2020-01-01,cod,3L,0,0",
)
KEYS = {
    "file": "catch.csv",
    "year": "Date",
    "stock": "Art",
    "names": "Division",
    "values": "Pounds",
}


def test_the_grid_can_state_every_column(desk):
    desk.save("catch.csv", LANDINGS)
    assert desk.read(KEYS | {"add_up": True}, stock="cod").catch.tolist() == C
    assert desk.offered(KEYS, stock="cod")[0] == {
        "catch": KEYS | {"names": ["Division"], "add_up": True}
    }
    picked = {"file": "catch.csv", "values": "Pounds", "add_up": True, "where": {"Art": "cod"}}
    assert desk.read(picked).catch.tolist() == C


@pytest.mark.parametrize("key", ["year", "stock", "names", "values"])
def test_a_stated_column_that_is_not_there_is_an_error(desk, key):
    desk.save("catch.csv", LANDINGS)
    assert "has no column 'Nope'" in desk.refusal(KEYS | {key: "Nope"}, stock="cod")


def test_a_key_that_does_not_apply_is_an_error(desk):
    assert "`se` does not apply" in desk.refusal({"file": "catch.csv", "se": "x"})
    assert "`blank` does not apply" in desk.refusal(CATCH, OWN | {"blank": 0})
    assert "only one of" in desk.refusal(CATCH, OWN, indices={"name": "a", "se": "b", "cv": "c"})


def test_keys_that_are_not_set_stay_out_of_a_runs_settings():
    assert Source(file="a.csv").model_dump(exclude_none=True) == {"file": "a.csv", "missing": []}
    assert DataSettings.read({"catch": "a.csv", "fleets": [1, 2]}).fleets == ["1", "2"]


def test_stock_is_honoured_in_every_table(desk):
    catch = rows("year,stock,catch", "{y},cod,{c}", "{y},ling,{a}")
    for column in ("Species", "Art", "name"):
        index = rows(f"year,{column},cpue", "{y},ling,{v}", "{y},cod,{u}")
        assert desk.read(catch, index, stock="cod").index.T.tolist() == [U]
    wide = rows("year,ling,cod", "{y},{v},{u}")
    assert desk.read(catch, wide, stock="cod").index.T.tolist() == [U]
    others = rows("year,species,cpue", "{y},ling,{v}", "{y},hake,{u}")
    assert "has no stock 'cod'" in desk.refusal(catch, others, stock="cod")
    desk.read(catch, rows("year,species,cpue", "{y},ling,{v}"), stock="cod")
    assert "holds ling under 'species'" in desk.reader.warnings[0]


def test_one_index_for_two_stocks_is_a_warning(desk):
    catch = rows("year,stock,catch", "{y},cod,{c}", "{y},ling,{a}")
    desk.read(catch, rows("year,cpue", "{y},{u}"), stock="cod")
    assert not desk.reader.warnings
    desk.reader.stock(DataSettings.read({"catch": "catch.csv", "index": OWN, "stock": "ling"}))
    assert "names no stock" in desk.reader.warnings[0]


def test_each_line_for_an_index_with_two_values_a_year_gives_its_reading(desk):
    table = rows("year,season,cpue", "{y},1,{u}", "{y},2,{v}")
    found = [
        desk.read(CATCH, line["index"]).index[0].tolist() for line in desk.offered(CATCH, table)
    ]
    assert found == [[9.5, 10.5], [9.5], [10], [20]]


def test_a_fleets_number_is_not_looked_for_among_the_seasons(desk):
    table = rows("year,seas,fleet,catch", "{y},1,1,{a}", "{y},2,1,{b}")
    assert desk.read(table, fleets="1").catch.tolist() == C


@pytest.mark.parametrize(
    ("key", "column", "se"), [("se", "p", S), ("cv", "p", AS_CV), ("natural_se", "r", AS_CV)]
)
def test_the_grid_can_name_an_indexs_errors(desk, key, column, se):
    wide = rows("year,u,p,r,se", "{y},{u},{s},{n},0.5")
    long = rows("year,survey,cpue,p,r", "{y},u,{u},{s},{n}", "{y},v,{v},0.4,0.4")
    for table in (wide, long):
        stock = desk.read(CATCH, table, indices={"name": "u", key: column})
        assert_allclose(stock.index_se[:, 0], se)
    assert_allclose(desk.read(CATCH, OWN | {key: column}).index_se[:, 0], se)


def test_errors_that_scale_with_their_index_are_not_taken_as_logs(desk):
    steady = [f"{u * (0.2 + 0.01 * (i % 2))}" for i, u in enumerate(U)]
    index = " ".join(map(str, U))
    natural, logged = desk.offered(CATCH, desk.table(cpue=index, se=" ".join(steady)), OWN)
    assert desk.read(CATCH, OWN, OWN, **natural).index_se[0] == pytest.approx(AS_CV[0])
    assert desk.read(CATCH, OWN, OWN, **logged).index_se[0] == pytest.approx(1.9)
    assert not desk.reader.warnings
    desk.read(CATCH, desk.table(LL=index), desk.table(LL=" ".join(steady)))
    assert "the errors of LL rise and fall" in desk.reader.warnings[0]


def test_bounds_show_the_scale_of_an_error(desk):
    u, se = np.array(U), np.array(S)
    columns = {"cpue": u, "se": se, "lwr": u - 1.96 * se, "upr": u + 1.96 * se}
    table = desk.table(**{name: " ".join(map(str, x)) for name, x in columns.items()})
    assert "seem to be in the units of 'cpue'" in desk.refusal(CATCH, table, OWN)


def test_two_errors_that_remain_are_refused(desk):
    lines = desk.offered(CATCH, rows("year,cpue,se,sd", "{y},{u},{s},0.3"), OWN)
    assert [desk.read(CATCH, OWN, OWN, **line).index_se[0, 0] for line in lines] == [0.2, 0.3]


def test_a_change_of_vessel_within_an_index_is_a_warning(desk):
    desk.read(CATCH, desk.table(vessel="a a a a b b b b", cpue=" ".join(map(str, U))))
    assert "its 'vessel' changes: a, b" in desk.reader.warnings[0]


def test_a_confidential_catch_is_a_warning(desk):
    assert desk.read(CATCHES["NOAA"].replace(",3,5,", ",,5,")).catch[2] == C[2] - 3
    assert "confidential" in desk.reader.warnings[0]


@pytest.mark.parametrize(
    "names", ["Sparus aurata,Pogonias cromis,Mugil cephalus", "Sparidae,Seriola spp,Brachyura"]
)
def test_a_column_for_each_species_is_not_added_up(desk, names):
    table = rows(f"Year,{names}", "{y},{c},{u},{v}")
    assert desk.read(table, **desk.offered(table)[0]).catch.tolist() == C


def test_fleets_are_not_taken_for_species(desk):
    assert desk.read(rows("Year,Canada lines,Korea lines", "{y},{a},{b}")).catch.tolist() == C


@pytest.mark.parametrize(
    ("stock", "mixed", "where"),
    [("north", "'Species'", {"Species": "cod"}), ("cod", "'Stock'", {"Stock": "north"})],
)
def test_a_stock_that_mixes_species_or_stocks_is_a_warning(desk, stock, mixed, where):
    forms = ("{y},cod,north,A,{c}", "{y},ling,north,B,{u}", "{y},cod,south,C,{v}")
    desk.read(rows("year,Species,Stock,fleet,catch", *forms), stock=stock)
    assert f"different {mixed} were taken as one stock" in desk.reader.warnings[0]
    picked = desk.read({"file": "catch.csv", "where": where}, stock=stock)
    assert (picked.catch.tolist(), desk.reader.warnings) == (C, [])


def test_sources_that_may_count_the_same_fish_are_a_warning(desk):
    table = rows("year,source,catch", "{y},FAO,{a}", "{y},national,{b}")
    desk.read(table)
    assert "may count the same fish" in desk.reader.warnings[0]
    assert desk.read(table, fleets=["FAO", "national"]).catch.tolist() == C
    assert not desk.reader.warnings
    desk.read(table.replace("FAO", "commercial").replace("national", "recreational"))
    assert not desk.reader.warnings


def test_a_series_listed_beside_the_catch_is_not_added_to_it(desk):
    table = rows("year,series,value", "{y},Catch,{c}", "{y},SSB,{v}")
    assert desk.read(table, **desk.offered(table)[0]).catch.tolist() == C
    assert desk.read(rows("year,fleet,t", "{y},Catch,{a}", "{y},IUU,{b}")).catch.tolist() == C


def test_a_count_of_fish_is_not_added_to_a_weight(desk):
    table = rows("year,gear,catch,units", "{y},trawl,{c},MT", "{y},rod,{v},1000 fish")
    assert "'rod' in numbers" in desk.refusal(table)


def test_one_column_among_many_codes_is_offered_alone(desk):
    table = rows("year,fleet,obs,type,mult,phase,discard_mortality", "{y},1,{c},0,1,3,0.2")
    assert {"fleets": ["obs"]} in desk.offered(table)


def test_the_likeliest_column_of_values_is_offered_first(desk):
    forms = ("{y},A,1,{usd},{a}", "{y},B,2,{v},{b}")
    (first, *_) = desk.offered(rows("year,fleet,iter,RecNo,Qty_t", *forms))
    assert desk.read(first["catch"]).catch.tolist() == C


def test_an_se_and_a_cv_are_not_shared_out_by_position(desk):
    table = rows("year,nominal,cpue,se,cv", "{y},{v},{u},{s},0.9")
    assert desk.read(CATCH, table, OWN, indices="cpue").index_se[:, 0].tolist() == S


def test_a_code_is_not_offered_as_an_error(desk):
    table = rows("year,survey,taxon_no,biomass", "{y},A,30020,{u}", "{y},B,30020,{v}")
    assert desk.offered(CATCH, table, OWN) == []


@pytest.mark.parametrize("key", ["add_up", "average"])
def test_errors_in_the_indexs_units_keep_their_size_when_rows_are_combined(desk, key):
    desk.save("index.csv", rows("year,strata,biomass,sd", "{y},a,{u},{n}", "{y},b,{u},{n}"))
    assert_allclose(desk.read(CATCH, OWN | {key: True, "natural_se": "sd"}).index_se[:, 0], AS_CV)


@pytest.mark.parametrize(
    "text",
    [
        "Landings (tonnes)\n1 1\n2001 2008\n1 7\n5\n" + "\n".join(map(str, C)),
        "# Number of years\n8\n# First year\n2001\n# Catch by age\n1 2 3\n4\n",
    ],
)
def test_a_models_input_file_is_refused_with_the_mend(desk, text):
    assert "copy the block that you need" in desk.refusal(text)
