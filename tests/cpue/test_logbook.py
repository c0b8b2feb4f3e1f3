import pytest
from numpy.testing import assert_array_equal

from farm.cpue.logbook import Columns, LogbookSource, read_logbook
from farm.errors import InputError

LOG = """Year,Vessel name,Depth (m),Hooks,Catch (kg),fish
2001,Ana,100,10,5,1
2001,ANA,NA,10,2.5,1
2001,Bo,120,10,0,0
2002,Bo,130,0,4,1
2002,Bo,140,20,,1
,Bo,150,20,4,1
2002,Bo,160,20,4,1
"""


@pytest.fixture
def read(desk):
    def read(content, **columns):
        path = desk.folder / desk.save("log.csv", content)
        return read_logbook(LogbookSource(file=str(path)), Columns(**columns))

    return read


def test_columns_are_found_and_dropped_rows_have_reasons(read):
    log = read(LOG)
    assert log.response == "Catch (kg) / Hooks"
    assert (log.cpue.tolist(), log.years.tolist()) == ([0.5, 0.25, 0.2], [2001, 2001, 2002])
    assert log.dropped == {4: "zero catch", 5: "zero effort", 6: "no catch", 7: "no year"}
    kinds = {term.name: term.kind for term in log.terms}
    assert kinds == {"Vessel name": "random", "Depth (m)": "continuous"}
    assert len(set(log.terms[0].values)) == 2
    assert "ANA = Ana" in log.notes[0] and "did not try fish" in log.notes[1]
    assert log.complete(["Depth (m)"]).dropped[3] == "no Depth (m)"
    assert log.complete(["Vessel name"]).rows.tolist() == [3, 2, 8]


@pytest.mark.parametrize(
    "saved",
    [
        LOG.replace(",", ";").replace(".", ",").encode("utf-16"),
        "Logbook\nYear,all\n\n" + LOG + "Total,,,110,19.5,6\n",
        LOG.replace("fish\n", "fish\n,,m,n,kg,\n"),
    ],
)
def test_a_logbook_as_it_is_saved(read, saved):
    log = read(saved)
    assert log.cpue.tolist() == [0.5, 0.25, 0.2]
    assert_array_equal(log.terms[1].values, [100, float("nan"), 160])


def test_spellings_of_one_label_are_one_level(read):
    areas = ["Côte Zoë", "côte zoë.", "Ｃôte  Zoë", "07", "7.0", "27.1", "27.10"]
    table = "year,cpue,area\n" + "".join(f"2001,1,{area}\n" for area in areas)
    labels = read(table.encode() + b"2001,1,C\xf4te Zo\xc3\xab").terms[0].values.tolist()
    assert [labels.index(label) for label in labels] == [0, 0, 0, 3, 3, 5, 6, 0]


def test_named_columns(read):
    log = read(LOG, catch="fish", terms=[("depth", "fixed")])
    assert log.cpue.tolist() == [0.1, 0.1, 0.05, 0.05]
    assert log.terms[0].values.tolist() == ["100", "", "140", "160"]
    assert read(LOG, cpue="catch").cpue.tolist() == [5, 2.5, 4, 4]


@pytest.mark.parametrize(
    ("dates", "months"),
    [
        (("2019-03-01 06:00", "2020-11-02"), ["3", "11"]),
        (("01/03/2019", "28/11/2020"), ["3", "11"]),
        (("3/1/2019", "11/28/2020"), ["3", "11"]),
        (("1-Mar-2019", "November 2, 2020"), ["3", "11"]),
        (("20190301", "20201102"), ["3", "11"]),
        (("01.03.2019", "02.11.2020"), None),
    ],
)
def test_dates_give_the_year_and_any_month_that_is_certain(read, dates, months):
    table = "date,cpue\n" + "".join(f'"{date}",1\n' for date in dates)
    log = read(table)
    assert log.years.tolist() == [2019, 2020]
    assert [term.values.tolist() for term in log.terms] == ([months] if months else [])
    if not months:
        with pytest.raises(InputError, match="whether the day or the month comes first"):
            read(table, terms=[("month", "random")])


@pytest.mark.parametrize(
    ("content", "columns", "words"),
    [
        (LOG.replace("2.5", "-2.5"), {}, "row 3, column 'Catch (kg)': the catch is negative"),
        (LOG.replace("2.5", "lots"), {}, "row 3, column 'Catch (kg)': 'lots' is not a number"),
        (LOG.replace("2002", "02", 1), {}, "row 5, column 'Year': '02' is not a year"),
        (LOG.replace("120", "-999"), {}, "row 4, column 'Depth (m)': -999 looks like a code"),
        (LOG.replace("fish", "days"), {}, "Name one with --effort"),
        (LOG.replace("Hooks", "x"), {}, "found no effort"),
        (LOG.replace("fish", "species"), {}, "an index is of one stock"),
        (LOG, {"terms": [("dept", "continuous")]}, "has no column 'dept'"),
        (LOG, {"terms": [("year", "random")]}, "in the model already"),
        (LOG, {"terms": [("fish", "random"), ("FISH", "fixed")]}, "named twice"),
        (LOG, {"cpue": "fish", "effort": "hooks"}, "either --cpue"),
        ("date,cpue / 1/2/19,1 / 1/2/20,1", {}, "row 2, column 'date'"),
        ("year;cpue / 2001;1.234 / 2002;2.345", {}, 'with --decimal "."'),
        ("year,cpue / yr,kg", {}, "no rows of data"),
    ],
)
def test_refusals(read, content, columns, words):
    with pytest.raises(InputError) as caught:
        read(content, **columns)
    assert words in str(caught.value)
