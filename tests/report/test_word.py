"""The Word report, read back."""

import re
import zipfile

import docx
import numpy as np
import pytest

import farm
from farm.report import words
from farm.report.documents import word
from farm.report.documents.content import Report
from farm.report.figures import fits
from farm.report.tables import sheets
from farm.report.tables.text import TextTable
from farm.report.tables.tidy import Tables
from tests.report.stores import FORMULA, MATHS, SCRIPT


@pytest.fixture(scope="module")
def written(awkward, tmp_path_factory):
    results = farm.open(awkward).select(intervals=[90], limit={"B_K": 0.2})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(word, "_DPI", 20)
        path = results.report(tmp_path_factory.mktemp("word") / "r.docx", runs=[FORMULA], units="t")
    return results.summary(), path, docx.Document(path)


def test_captions_are_numbered_and_each_figure_has_one(written):
    _, _, file = written
    captions = [p.text for p in file.paragraphs if p.style.name == "Caption"]
    for kind in ("Figure", "Table"):
        numbers = [
            int(found[1]) for text in captions if (found := re.match(rf"{kind} (\d+)\. ", text))
        ]
        assert numbers == list(range(1, len(numbers) + 1)) and len(numbers) > 5
    assert len(file.inline_shapes) == sum(text.startswith("Figure") for text in captions)


def test_the_management_summary_is_a_table_of_the_summarys_figures(written):
    summary, _, file = written
    header, *rows = ([cell.text for cell in row.cells] for row in file.tables[0].rows)
    (found,), cells = summary["ensembles"], {row[0]: row[1:] for row in rows}
    MSY = [words.number(found["quantities"]["MSY"][at]) for at in ("50", "5", "95")]
    assert header == ["Quantity", "Estimate", "90% interval"]
    assert cells["MSY"] == [MSY[0], f"{MSY[1]} to {MSY[2]}"]
    assert cells["Probability of biomass below its limit"][0] == words.percent(
        found["p_below_limit"]
    )


def test_the_methods_cite_what_the_references_list(written):
    text = "\n".join(paragraph.text for paragraph in written[2].paragraphs)
    methods, _, references = text.partition("The ensemble has 3 runs")[2].partition("References")
    cited = set(re.findall(r"(\w+)(?: et al\.| and \w+)? (\d{4})\)", methods))
    assert {"Winker", "Froese", "Mohn", "Vehtari"} <= {author for author, _ in cited}
    assert all(re.search(rf"^{author}, .* {year}\. ", references, re.M) for author, year in cited)


def test_users_text_stays_text(written):
    _, path, file = written
    cells = {cell.text for table in file.tables for cell in table.columns[0].cells}
    assert {f"@axis/$x$ = {name}" for name in (SCRIPT, FORMULA, MATHS)} <= cells
    with zipfile.ZipFile(path) as parts:
        xml = parts.read("word/document.xml").decode()
    assert "<script" not in xml
    assert set(re.findall(r"<w:instrText>(\w+)", xml)) == {"SEQ"}


def test_each_refit_without_an_index_has_its_rmse_in_the_report_and_the_exports(written, awkward):
    summary, _, file = written
    member = summary["members"][1]
    errors = member["diagnostics"]["rmse_without"]
    (table,) = (x for x in file.tables if x.cell(0, 0).text == "Left out")
    shown = {row.cells[0].text: row.cells[2].text for row in table.rows[1:]}
    assert len(errors) == 2 and shown == {k: words.number(x) for k, x in errors.items()}
    exported = Tables(farm.open(awkward)._snapshot).table("diagnostics")
    own = exported[exported["id"] == member["id"]].set_index("diagnostic")["value"]
    assert {index: own[f"rmse_without.{index}"] for index in errors} == errors


@pytest.mark.parametrize("columns", [5, 14])
def test_large_figures_fit_their_columns(columns):
    cell, writer = "15,900,000 (8,370,000-35,800,000)", word._Writer("")
    writer.table(TextTable("", ["Year", *"B" * columns], [["1949", *[cell] * columns]]))
    assert sum(len(table.columns) - 1 for table in writer.file.tables) == columns
    for table in writer.file.tables:
        assert sum(column.width.inches for column in table.columns) < 6.71
        for column in table.columns:
            digits = max(map(len, column.cells[1].text.split("\n")))
            assert column.width.pt > 0.556 * 7.5 * digits + 4.5  # Arial's digits, and the margins


def test_a_long_table_keeps_every_year_but_only_a_spread_of_runs():
    writer, rows = word._Writer(""), [[str(n), "1"] for n in range(191)]
    for first in ("Year", "Run"):
        writer.table(TextTable("", [first, "B"], rows))
    years, runs = ([int(x.text) for x in one.columns[0].cells[1:]] for one in writer.file.tables)
    assert years == list(range(191)) and runs == list(range(0, 191, 10))
    assert any("20 of 191 runs" in paragraph.text for paragraph in writer.file.paragraphs)


def test_a_run_is_found_by_its_levels(small):
    ids = list(small.runs["id"])
    for name in ("shape = fox, productivity = low", "productivity=low,shape=fox", "fox, low"):
        assert small.details(name)["id"] == ids[2]
    with pytest.raises(farm.InputError, match="2 runs have these"):
        small.details("fox")


def test_figures_for_people_have_three_digits():
    values = (12345.6, 999.6, 1.0, 0.0123456, 99.96)
    assert [words.number(x) for x in values] == ["12,300", "1,000", "1.00", "0.0123", "100"]
    assert [sheets._three_digits(x) for x in values] == [
        "#,##0",
        "#,##0",
        "0.00",
        "0.0000",
        "#,##0",
    ]


def test_the_smoother_follows_a_parabola_exactly():
    x = np.repeat(np.arange(20.0), 2)
    assert fits.loess(x, (x - 7) ** 2, x[::2]) == pytest.approx((x[::2] - 7) ** 2, abs=1e-8)


def test_imported_runs_get_no_empty_column_and_no_call_to_project(fit, tmp_path):
    lines = [f"{n},{year},{1 + n / 500},0.5" for n in range(400) for year in (2023, 2024)]
    (path := tmp_path / "draws.csv").write_text("\n".join(["iter,year,stock,harvest", *lines]))
    results = fit({"base": {"model": "draws", "file": str(path)}}, tmp_path / "store")
    sections = Report(results._snapshot).sections
    (table,) = (x for x in sections["Runs in detail"] if isinstance(x, TextTable))
    assert (table.title, table.header) == ("Posteriors", ["Quantity", "Median", "95% interval"])
    (reason,) = sections["Advice"]
    assert "does not know the dynamics" in reason.text and "farm project" not in reason.text
    assert sections["Methods"][0].text.startswith("The assessment is one run of")
