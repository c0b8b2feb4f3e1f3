"""Tables of length compositions."""

import numpy as np
import pytest

from farm.errors import InputError
from farm.inputs.lengths import LengthSource, read_lengths

COUNTS = np.array([[[4, 3, 0], [2, 0, 1]], [[1, 1, 1], [5, 0, 0]]])
WIDE = "year,sex,60,65,70\n2001,M,4,3,0\n2001,F,2,0,1\n2002,M,1,1,1\n2002,F,5,0,0\n"
LONG = (
    "Year,Sex,Length (mm),Count\n2002,f,60,5\n2001,male,60,4\n2001,male,65,3\n2001,female,60,2\n"
    "2001,female,70,1\n2002,m,60,1\n2002,m,65,1\n2002,m,70,1\n"
)


@pytest.fixture
def read(tmp_path):
    def run(text, stock=None, **source):
        (tmp_path / "lengths.csv").write_text(text)
        given = LengthSource.read({"file": "lengths.csv", "unit": "mm"} | source)
        return read_lengths(given, tmp_path, stock)

    return run


@pytest.mark.parametrize(
    ("text", "source"),
    [
        (WIDE, {}),
        (LONG, {}),
        (WIDE.replace("60,65,70", "X60,X65,X70"), {}),
        (WIDE.replace("60,65,70", "60-64,65-69,70+").replace(",0", ","), {}),
        (WIDE.replace(",", ";").replace("60;65;70", "6;6,5;7"), {"unit": "cm"}),
        ("year,M60,M65,M70,F60,F65,F70\n2001,.4,.3,0,.2,0,.1\n2002,10,10,10,50,0,0\n", {}),
        (
            "year,length,males,females\n2001,60,4,2\n2001,65,3,0\n2001,70,0,1\n"
            "2002,60,1,5\n2002,65,1,0\n2002,70,1,0\n",
            {},
        ),
        (
            "year,leg,sex,60,65,70\n2001,1,M,4,3,0\n2001,1,F,2,0,1\n2001,2,M,9,9,9\n2001,2,F,9,9,9\n"
            "2002,1,M,1,1,1\n2002,1,F,5,0,0\n",
            {"where": {"leg": 1}},
        ),
    ],
)
def test_every_form_gives_the_same_shares(read, text, source):
    lengths = read(text, **source)
    assert lengths.years == [2001, 2002]
    assert lengths.edges.tolist() == [60, 65, 70]
    assert lengths.shares == pytest.approx(COUNTS / np.array([10, 8])[:, None, None])


def test_the_outer_bins_are_open_ended(read):
    lengths = read(WIDE)
    assert lengths.binned(np.array([65.0, 70]))[0] * 10 == pytest.approx(np.array([[7, 0], [2, 1]]))
    assert lengths.binned(np.array([60.0, 65]))[0] * 10 == pytest.approx(np.array([[4, 3], [2, 1]]))
    with pytest.raises(InputError, match="65 to 70 mm straddles the bin edge at 68"):
        lengths.binned(np.array([60.0, 68]))


def test_a_stock_is_picked(read):
    text = "stock,year,sex,60,65\na,2001,M,1,1\na,2001,F,1,1\nb,2001,M,3,0\nb,2001,F,0,1\n"
    assert read(text, "b").shares.ravel().tolist() == [0.75, 0, 0, 0.25]
    with pytest.raises(InputError, match="several stocks"):
        read(text)


def test_an_empty_sample_is_left_out_with_a_note(read):
    lengths = read(WIDE + "2003,M,0,0,0\n2003,F,0,0,0\n")
    assert lengths.years == [2001, 2002]
    assert "left out 2003" in lengths.notes[0]


@pytest.mark.parametrize(
    ("text", "source", "message"),
    [
        (WIDE.replace("M,4", "M,-4"), {}, "row 2, column '60': -4 is negative"),
        (WIDE.replace("M,4", "M,four"), {}, "row 2, column '60': 'four' is not a number"),
        (WIDE.replace("2002,F", "2002,U"), {}, "row 5, column 'sex': 'U' is not a sex"),
        (WIDE.replace("2002,F,5,0,0\n", ""), {}, "2002 has no count of females"),
        (WIDE.replace("2002,F,5,0,0", "2002,F,NA,NA,NA"), {}, "2002 has no count of females"),
        (WIDE + "2001,M,1,1,1\n", {}, "row 6.*given twice \\(first on row 2\\)"),
        (WIDE.replace("sex", "kind"), {}, "no 'sex' column"),
        (WIDE.replace("65", "mid"), {}, "'mid' stands among the lengths"),
        (WIDE.replace("70", ">70"), {}, "'>70' may be a length class"),
        (WIDE, {"where": {"sex": "Male"}}, "no chosen row has 'Male'"),
        (WIDE, {"where": {"fleet": "pots"}}, "no column 'fleet'"),
        (WIDE, {"unit": "inch"}, "unit"),
        (LONG, {"unit": "cm"}, "is in mm, but the grid says"),
        (LONG.replace("Count", "Weight"), {}, "no 'count' column"),
        (LONG.replace("f,60", "f,"), {}, "row 2.*length is blank"),
        (LONG.replace("2002,f,60,5\n", ""), {}, "2002 has no count of females"),
        ("year,sex,60,65\n2001,M,0.5,0.5\n2001,F,0.2,0.8\n", {}, "hides the sex ratio"),
        ("year,sex,60,65\n2001,M,0,0\n2001,F,0,0\n", {}, "no count above zero"),
        ("year,M60,M65\n2001,3,1\n", {}, "2001 has no count of females"),
    ],
)
def test_bad_tables_are_refused(read, text, source, message):
    with pytest.raises(InputError, match=message):
        read(text, **source)


def test_the_welsh_lengths(shared):
    given = {"file": "length_comps.csv", "unit": "cm", "where": {"partition": "all"}}
    lengths = read_lengths(LengthSource.read(given), shared / "stocks/wales_european_lobster")
    assert lengths.years == list(range(2019, 2025))
    assert lengths.edges.tolist() == list(range(10, 200, 2))
    assert lengths.shares[0, 1].sum() == pytest.approx(0.39, abs=0.005)


def test_where_takes_any_case_of_a_name(read):
    gears = "year,gear,sex,60,65\n2001,pot,M,4,3\n2001,POT,F,2,1\n2001,net,F,9,9\n"
    plain = read("year,sex,60,65\n2001,M,4,3\n2001,F,2,1\n")
    assert repr(read(gears, where={"gear": "Pot"})) == repr(plain)


@pytest.mark.parametrize("header", ["inf", "NA", ""])
def test_a_last_class_without_a_length_is_refused(read, header):
    with pytest.raises(InputError, match="may be a length class"):
        read(WIDE.replace(",70", f",{header}"))
