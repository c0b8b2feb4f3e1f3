"""Files as they are saved: encodings, layouts, number spellings, workbooks and limits."""

import datetime
import zipfile

import pytest
from openpyxl import Workbook

from farm.errors import InputError
from farm.inputs import files, workbook
from farm.inputs.files import read_toml

CLEAN = "year,catch\n2001,10.5\n2002,20\n2003,30\n2004,40\n2005,50\n"
CATCH = [10.5, 20, 30, 40, 50]
ROWS = [line.split(",") for line in CLEAN.splitlines()]
SPACED = CLEAN.replace(",", " ")


def each(form, header):
    return header + "\n" + "".join(form.format(*r, n=n) + "\n" for n, r in enumerate(ROWS[1:], 1))


ORDINARY = {
    "mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("year", "Année").encode("cp1252"),
    "another code page": CLEAN.replace("year", "Год").encode("cp1251"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("10.5", '"10,5"'),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "aligned with spaces": each("  {0}   {1:>6}", "  year    catch"),
    "title with other separators": "Catch; by year\tand fleet\n\n" + CLEAN,
    "title that names the year": "Catch by year\nFrom 2001 to 2005\n" + SPACED,
    "export details": "Year,2020\nAuthor,Ana\n,\n" + CLEAN,
    "units": CLEAN.replace("catch\n", "catch\nyyyy,t\n"),
    "group names": ",Landings\n" + CLEAN,
    "total": CLEAN + "Total,150.5\n",
    "source": CLEAN + "Source: FAO, 2020\n",
    "source under spaces": SPACED + "Source: the yearbook of 2020\n",
    "comments": CLEAN.replace("2003", "# revised, 2019\n2003"),
    "NumPy's header": "# " + SPACED,
    "commented header": "# " + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "Markdown": each("| {0} | {1} |", "| year | catch |\n|---|---:|"),
    "empty rows and columns": each("{0},{1},,,\n,,,,", "year,catch,,,"),
    "empty first column": each(",{0},{1}", ",year,catch"),
    "write.csv": each('"{n}",{0},{1}', '"","year","catch"'),
    "write.table": each('"{n}" {0} {1}', '"year" "catch"'),
    "years as row names": each('"{0}",{1}', '"","catch"'),
    "write.table with years as row names": each('"{0}" {0} {1}', '"year" "catch"'),
    "a subset saved twice by R": each("{n},{n}7,{0},{1}", ",X,year,trawl"),
    "pandas": each("{n},{0},{1}", "Unnamed: 0,year,trawl"),
    "year last": each("{1},{0}", "trawl,YR"),
    "unknown word for year": each("{0},{1}", "Time,trawl"),
    "a second column of years": each("{0},{0},{1}", "Year,Season,trawl"),
    "a column of months": each("{0},6,{1}", "Year,Month,trawl"),
    "footnote": CLEAN + "* 2005 is provisional\n",
    "reversed": "\n".join(["year,catch", *CLEAN.splitlines()[:0:-1]]),
    "remarks": each('{0},{1},"two\nlines, here"', "year,trawl,status"),
    "remarks without a header": each("{0},{1},", "year,trawl,").replace("50,", "50,provisional"),
    "years along the top": "fleet,2001,2002,2003,2004,2005,Total\npots,10.5,20,30,40,50,150.5\n",
    "years along the top, from R": ",X2001,X2002,X2003,X2004,X2005\npots,10.5,20,30,40,50\n",
}


@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_file_gives_the_same_numbers(desk, form):
    stock = desk.read(ORDINARY[form])
    assert (stock.first_year, stock.catch.tolist()) == (2001, CATCH)


FAULTY = {
    "": "is empty",
    "year,catch\n": "found no table",
    CLEAN.partition("\n")[2]: "found no table",
    CLEAN.replace("30", "thirty"): "row 4, column 'catch': 'thirty' is not a number",
    CLEAN.replace("30", "#REF!"): "row 4, column 'catch': '#REF!'",
    CLEAN.replace("30", "1,030"): "row 4 has 3 cells",
    each("{0},{1},", "year,catch,").replace("30,", "1,030,"): "row 4 has 4 cells",
    SPACED.replace(" 30", ""): "row 4 has 1 cells",
    CLEAN.replace("2005", "2005*"): "row 6, column 'year': '2005*' is not a year",
    CLEAN.replace("2005,50", "2005 (prov.),NA"): "row 6, column 'year'",
    CLEAN.replace("2005", "*2005"): "row 6, column 'year'",
    CLEAN.replace("2001", "2OO1"): "row 2, column 'year'",
    CLEAN.replace("2005", ""): "row 6, column 'year': the year is blank",
    CLEAN + CLEAN: "row 7, column 'year'",
    CLEAN.replace("catch\n", "catch\n,t\n") + CLEAN.replace("200", "201"): "row 8, column 'year'",
    each("{0},{1},7", "year,pots,"): "row 2, column 3 holds '7' but has no name",
    each("{0},{1},7", "year,pots,pots"): "two columns named 'pots'",
    each("{0},{1},", "year,pots,note").replace("40,", '40,"'): 'row 5: a quote (") opens',
    b"\xd0\xcf\x11\xe0 and so on": "old Excel file",
    b"PK\x03\x04 cut short": "not a readable .xlsx",
    b"\x89PNG\r\n\0\0 a picture of a table": "not a text file",
}


@pytest.mark.parametrize(("content", "words"), FAULTY.items(), ids=range(len(FAULTY)))
def test_a_faulty_file_is_refused_with_the_place(desk, content, words):
    assert words in desk.refusal(content)


def test_skipped_rows_and_seasons_are_noted(desk):
    seasons = "".join(f"{y}/{(y + 1) % 100:02},5\n" for y in range(1997, 2002))
    assert desk.read(f"Lobster\nSeason,pots\n{seasons}Total,25").years == range(1997, 2002)
    assert "row 1 ('Lobster'), 8 ('Total 25')" in desk.notes
    assert "1997/98 is 1997" in desk.notes


@pytest.mark.parametrize(
    ("separator", "cells", "numbers", "noted"),
    [
        (",", "1.234 2.345 3 4 5", [1.234, 2.345, 3, 4, 5], True),
        ("\t", "1.234 0.987 3 4 5", [1.234, 0.987, 3, 4, 5], False),
        (";", "1,234 2,5 3 4 5", [1.234, 2.5, 3, 4, 5], False),
        (";", "1,234 1,111 2,222 3,333 4,444", [1.234, 1.111, 2.222, 3.333, 4.444], True),
        (",", '"1,234" "2,345" 950 4 5', [1234, 2345, 950, 4, 5], True),
        (";", "1.234 2.100 950 4 5", [1234, 2100, 950, 4, 5], True),
        (";", "1.234 2.100,5 950 4 5", [1234, 2100.5, 950, 4, 5], True),
    ],
)
def test_a_mark_before_three_digits_is_read_by_the_evidence(desk, separator, cells, numbers, noted):
    assert desk.read(desk.table(separator, pots=cells)).catch.tolist() == numbers
    assert ("were read as" in desk.notes) == noted


@pytest.mark.parametrize(
    ("separator", "cells"),
    [
        ("\t", "1.234 2.345 50 60 70"),  # a small fishery that grew, or one that collapsed
        ("\t", "1,234 2,345 3,456 4,567 5,678"),
        ("\t", "1.234 2.345 3.456 4.567 5.678"),
        (";", "1.234 2.345 3.456 4.567 5.678"),
        (",", "1.234 2.100 950 800 700"),
        ("\t", "1,234 1.05 0.98 1.1 1.2"),  # one cell typed with the other mark
    ],
)
def test_an_ambiguous_number_is_refused_until_the_mark_is_named(desk, separator, cells):
    message = desk.refusal(desk.table(separator, pots=cells))
    assert "row 2, column 'pots'" in message and 'decimal = "."' in message
    first = desk.read({"file": "catch.csv", "decimal": "."}).catch[0]
    assert first == (1234 if cells[1] == "," else 1.234)


def test_an_area_code_does_not_prove_the_decimal_mark(desk):
    table = desk.table(";", pots="1.200 950 800 700 600", code="27.4 27.4 27.4 27.4 27.4")
    assert "thousands separator" in desk.refusal(table, fleets="pots")


def test_a_column_with_both_marks_is_refused_at_the_odd_one(desk):
    message = desk.refusal(desk.table(";", pots="1.5 2.5 3,5 4.5 5"))
    assert "row 4" in message and "decimal mark of this column is '.'" in message


def test_a_code_page_can_be_named(desk):
    table = CLEAN.replace("catch", "Трал").encode("cp1251")
    desk.read(table)
    assert "not UTF-8" in desk.notes
    assert desk.read({"file": "catch.csv", "encoding": "cp1251"}, fleets="Трал").catch[0] == 10.5
    assert "unknown encoding" in desk.refusal({"file": "catch.csv", "encoding": "russian"})


def test_paths(desk):
    (desk.folder / "data").mkdir()
    desk.save("data/catch.csv", CLEAN)
    assert desk.read({"file": "data\\catch.csv"}).catch.tolist() == CATCH
    assert "Did you mean 'catch.csv'" in desk.refusal({"file": "data/cach.csv"})
    assert "no such file" in desk.refusal({"file": "~catch.csv"})
    assert "/ in place of" in desk.refusal({"file": "data\new.csv"})
    assert desk.refusal({"file": "data"}).endswith("is a folder. Name a file inside it.")
    assert "has no sheets" in desk.refusal({"file": "data/catch.csv", "sheet": "Catch"})


def book(desk, **sheets):
    made = Workbook()
    for name, rows in sheets.items():
        page = made.create_sheet(name)
        for row in rows:
            page.append(row)
    made.save(desk.folder / "book.xlsx")
    return {"file": "book.xlsx"}


def sheet(*values):
    return [
        ["Catch of lobster"],
        [],
        ["Year", "pots"],
        *zip(range(2001, 2006), values, strict=True),
    ]


def test_a_workbooks_numbers_are_exact_and_its_text_is_read(desk):
    values = [1.234, 950, 1 / 3, 2.1e-7, 2100.0]
    assert desk.read(book(desk, catch=sheet(*values))).catch.tolist() == values
    assert desk.read({"file": "book.xlsx", "decimal": ","}).catch.tolist() == values
    typed = desk.read(book(desk, catch=sheet("1,5", "2,25", 3, 4, 5)))
    assert typed.catch.tolist() == [1.5, 2.25, 3, 4, 5]


def test_a_workbooks_sheet_is_the_only_table_or_is_named(desk):
    assert desk.read(book(desk, about=[["Made by Ana"]], catch=sheet(*CATCH))).catch[0] == 10.5
    source = book(desk, old=sheet(1, 2, 3, 4, 5), new=sheet(*CATCH))
    assert "several sheets (old, new)" in desk.refusal(source)
    assert desk.read(source | {"sheet": "new"}).catch.tolist() == CATCH
    assert "Did you mean 'new'" in desk.refusal(source | {"sheet": "neww"})


@pytest.mark.parametrize(
    ("cell", "words"),
    [("=B4*2", "calculates its formulas"), (datetime.date(2020, 5, 1), "'2020-05-01' is not a")],
)
def test_a_workbooks_formula_or_date_is_no_blank_and_no_number(desk, cell, words):
    message = desk.refusal(CLEAN, book(desk, index=sheet(1, 2, cell, 4, 5)))
    assert "row 6, column 'pots'" in message and words in message


def test_limits(desk, monkeypatch):
    with (desk.folder / "huge.csv").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    assert "limit of 50 MB" in desk.refusal({"file": "huge.csv"})
    fleets = {f"f{i}": "1 2 3 4 5" for i in range(999)}
    assert desk.read(desk.table(**fleets)).catch[0] == 999
    assert "1,000 columns" in desk.refusal(desk.table(**fleets, more="1 2 3 4 5"))
    assert "1,000,000 rows" in desk.refusal("year,catch\n" + "2001,1\n" * files.MAX_ROWS)
    assert "row 2: the limit" in desk.refusal("year,catch\n2001" + ",1" * files.MAX_LINE)
    assert len(desk.read(desk.table(first=1521, pots="1 " * 500)).years) == 500
    assert "limit is 500 years" in desk.refusal(desk.table(first=1520, pots="1 " * 501))
    indices = {f"i{i}": "1 2 3 4 5" for i in range(101)}
    assert "100 at most" in desk.refusal(CLEAN, desk.table(**indices))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(desk.folder / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * (10**6 + 1))
    assert "unpacks to over" in desk.refusal({"file": "book.xlsx"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_grid_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "grid.toml"
    path.write_bytes('name = "Côte d’Azur – été"\r\nseed = 1\r\n'.encode(encoding))
    assert read_toml(path) == {"name": "Côte d’Azur – été", "seed": 1}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('name = "Краб"'.encode("cp1251"), "line 1: its encoding"),
        ('name = "龍蝦"'.encode("gbk"), "line 1: its encoding"),
        ('name = "Côte'.encode() + b' \xe9"', "line 1: its encoding"),
        (rb'catch = "C:\data\catch.csv"', "/ in place of"),
        ("name = “Crab”".encode(), "straight quotes"),
        ("seed\u00a0= 1".encode(), "non-breaking space"),
        (b"seed = 1\nseed = 2\n", "may appear once"),
    ],
)
def test_a_grid_that_cannot_be_read_says_why(tmp_path, content, words):
    (path := tmp_path / "grid.toml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_toml(path)
