import math

import pytest

from farm.inputs.cells import parse_number, parse_year


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u00a0234,5", ",", 1234.5),
        ("1\u202f234\u202f567", ",", 1234567),
        ("1'234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("1,5E+03", ",", 1500),
        (".5", ".", 0.5),
        ("+7.", ".", 7),
        ("\u22123", ".", -3),
        ("１２.５", ".", 12.5),
        ("'12", ".", 12),
    ],
)
def test_spellings_of_a_number(cell, mark, value):
    assert parse_number(cell, mark) == value


@pytest.mark.parametrize(
    "cell",
    [
        "1,5",
        "12²",
        "1234 567",
        "13'026,105",
        "1 2",
        "0,123",
        "1_000",
        "inf",
        "1e308",
        "12 t",
        "<5",
        "5%",
        "#DIV/0!",
    ],
)
def test_what_is_nearly_a_number_is_not_one(cell):
    assert parse_number(cell, ".") is None


@pytest.mark.parametrize(
    "cell", ["", "NA", "n/a", "NaN", "#N/A", "NULL", "-", ".", "...", "\u2013"]
)
def test_marks_for_a_missing_value(cell):
    assert math.isnan(parse_number(cell, "."))


def test_minus_zero_is_zero_so_that_it_hashes_alike():
    assert repr(parse_number("-0", ".")) == "0.0"


@pytest.mark.parametrize(
    "cell", ["2019", "2019.0", "2,019", "2 019", "2019/20", "2019-2020", "2019\u201320", "２０１９"]
)
def test_spellings_of_a_year(cell):
    assert parse_year(cell) == 2019


@pytest.mark.parametrize("cell", ["19", "19/20", "2019.5", "2019-03", "2015-2019", "2019*", "201"])
def test_what_is_nearly_a_year_is_not_one(cell):
    assert parse_year(cell) is None
