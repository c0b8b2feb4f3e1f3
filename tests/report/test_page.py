"""What the report says, and the files that it saves."""

import html
import re
import subprocess
import sys
import tomllib
from itertools import chain
from xml.etree import ElementTree

import numpy as np
import pytest
from bokeh.models import Div
from typer.testing import CliRunner

import farm
from farm.cli import app
from farm.errors import InputError
from farm.report import words
from farm.report.documents import page
from farm.report.documents.content import Report
from farm.report.figures import pictures
from farm.report.figures.figure import Figure
from farm.report.tables.text import TextTable
from tests.report import stores
from tests.report.stores import FORMULA, MATHS, NAMES, SCRIPT


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are worked out but not drawn, which is most of a report's time."""
    monkeypatch.setattr(page.bokeh_plots, "draw", lambda figure: Div())


def html_of(report):
    return page.html(report).decode()


def figures_of(report, section=None):
    parts = report.sections[section] if section else chain(*report.sections.values())
    return [part for part in parts if isinstance(part, Figure)]


def text_of(source):
    visible = re.sub(r"<(script|style|head)\b.*?</\1>", "", source, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", visible)).split())


def test_it_opens_with_the_status_and_ends_with_the_settings(awkward, undrawn):
    results = farm.open(awkward)
    source = html_of(Report(results._snapshot, units="<b>t</b>"))
    text, summary = text_of(source), results.summary()
    assert "K and MSY are in <b>t</b>." in text
    assert text.startswith(f"{summary['name']} {words.status_sentence(summary['ensembles'][0])}")
    assert re.search('data-name="(.*?)"', source)[1] == "kobe"
    assert all(name in text for name in NAMES) and SCRIPT not in source
    assert "uses the catch alone" in text and "no catch-only runs" in text
    assert f"stanli {farm.resources.version('stanli')}" in text.partition("farm run gives")[2]
    grid = tomllib.loads(html.unescape(re.search("<pre>(.*?)</pre>", source, re.S)[1]))
    assert grid == results._snapshot.design.source


def test_it_names_what_was_left_out_and_why(troubled, undrawn):
    results = farm.open(troubled)
    ids = [id[:8] for id in results.runs["id"]]
    report = Report(results._snapshot, runs=ids[1:])
    text = text_of(html_of(report))
    assert "(from one run). Overfished is B below Bmsy" in text and "unfinished: 1 of 4" in text
    section = text.partition("Runs that are left out")[2].partition("Status by run")[0]
    for id, why in zip(ids[1:], ("R-hat is 1.4. Give", f"Bad {SCRIPT}", "not fitted"), strict=True):
        assert re.search(f"{id} {re.escape(why)}", section)
    assert ids[0] not in section
    unconverged, failed = ([x for x in figures_of(report) if id in x.stamp] for id in ids[1:3])
    assert len(unconverged) > 5 and all("NOT CONVERGED" in one.stamp for one in unconverged)
    assert [figure.name for figure in failed] == ["data"]


@pytest.mark.parametrize("state", ["unconverged", "failed", "pending"])
def test_with_no_converged_run_it_gives_no_status(small_store, tmp_path, undrawn, state):
    store = stores.spoiled(small_store, tmp_path / "store", [state] * 4)
    done = CliRunner().invoke(app, ["report", str(store), "--output", str(tmp_path / "r.html")])
    assert done.exit_code == 1 and isinstance(done.exception, SystemExit)
    source = (tmp_path / "r.html").read_text("utf-8")
    assert "the status of the stock is unknown" in text_of(source)[:100]
    assert "data-colour" not in source and f"4 runs: 4 {state}" in source


def test_groups_advice_and_a_choice_are_all_told(grouped, undrawn):
    results = farm.open(grouped).select(weights="equal", only={"shape": "fox"})
    report = Report(results._snapshot)
    text = text_of(html_of(report))
    for ensemble in results.summary()["ensembles"]:
        assert f"stock = {ensemble['group']['stock']} {words.status_sentence(ensemble)}" in text
    assert "part of the grid: shape = fox" in text and "uses equal weights, not the" in text
    assert "--weights equal --only shape=fox" in text and "probability of green in 2019" in text
    figures = figures_of(report)
    assert [figure.name for figure in figures].count("trade_offs") == 2
    assert [x.name for x in figures if "approximate" not in x.stamp.lower()] == []


def test_pictures_keep_names_as_text(awkward, tmp_path, monkeypatch):
    report = Report(farm.open(awkward)._snapshot, units="t")
    assert report.sections
    some = [p for p in report._figures if p[1].name.startswith(("kobe_by_@", "index_fits", "data"))]
    some.sort(key=lambda pair: bool(pair[0]))
    report._figures[:] = [*some[:3], some[0]]
    monkeypatch.setattr(pictures, "DPI", 40)
    report.save_figures(tmp_path)
    assert len(list(tmp_path.iterdir())) == 8
    assert all(re.fullmatch(r"[\w.-]+", path.name) for path in tmp_path.iterdir())
    assert (tmp_path / "kobe_by__axis_x.png").read_bytes().startswith(b"\x89PNG")
    texts = {e.text for path in tmp_path.glob("*.svg") for e in ElementTree.parse(path).iter()}
    assert {SCRIPT, FORMULA, MATHS, "@axis/$x$", "Catch (t)"} <= texts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["report", "--output", "r.pdf"], "must end in .html"),
        (["report", "--output", "."], "is a folder"),
        (["report", "--output", "r.html", "--run", "zz"], "not the name or id of one run"),
        (["report", "--output", "r.html", "--colours", "2"], "4 or 3"),
        (["report", "--output", "r.html", "--figures", __file__], "as a folder"),
        (["explore", "--port", "70000"], "from 1 to 65535"),
        (["export", "--output", "r.txt"], "must end in"),
        (["export", "--output", "r.csv", "--table", "run"], "Did you mean 'runs'"),
        (["export", "--output", "r.csv", "--table", "runs", "--table", "kobe"], "one table"),
        (["export", "--output", "r.csv", "--table", "mse"], "farm mse"),
        (["export", "--output", "r.csv", "--table", "draws", "--draws", "0"], "from 1 to"),
        (["export", "--output", "r.nc", "--table", "runs"], "not tables"),
    ],
)
def test_bad_options_write_nothing(small_store, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    error = CliRunner().invoke(app, [*options, str(small_store)]).exception
    assert isinstance(error, InputError) and message in str(error)
    assert not list(tmp_path.iterdir())


def test_tables_and_help_load_no_plotting_library():
    code = (
        "import sys, farm.cli; assert 'pandas' not in sys.modules; import farm.report.tables.export; "
        "assert not {'holoviews', 'bokeh', 'matplotlib', 'panel'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_probabilities_of_green_can_be_read_without_javascript(grouped, undrawn):
    snapshot = farm.open(grouped)._snapshot
    tables = re.findall(
        r'<table data-name="Probability of green.*?</table>', html_of(Report(snapshot)), re.S
    )
    assert len(tables) == len(snapshot.ensembles) == 2
    for table, ensemble in zip(tables, snapshot.ensembles, strict=True):
        last = [r for r in snapshot.advice("projection")["rows"] if r["group"] == ensemble.group][
            -1
        ]
        assert str(last["year"]) in text_of(table)
        assert text_of(table).endswith(words.percent(last["p_green"]))


def tables_of(report):
    parts = chain(*report.sections.values())
    tables = (part for part in parts if isinstance(part, TextTable))
    return {
        one.title: [dict(zip(one.header, row, strict=True)) for row in one.rows] for one in tables
    }


def test_runs_stand_side_by_side_with_their_counts_and_intervals(small):
    report = Report(small.select(intervals=90)._snapshot, runs=["fox, low", "fox, high"])
    tables, K = tables_of(report), small.posterior["K"].isel(run=0).values
    # 30 + 15 index values; JABBA counts 5 parameters, and a q and a variance for each index.
    assert {(row["Index values"], row["DF"]) for row in tables["Diagnostics by run"]} == {
        ("45", "36")
    }
    shown = re.findall(r"[\d,]+", tables["Estimates by run"][0]["K"])
    assert [float(x.replace(",", "")) for x in shown] == pytest.approx(
        np.quantile(K, [0.5, 0.05, 0.95]), rel=0.01
    )
    q = next(row for row in tables["Priors and posteriors"] if row["Quantity"] == "q[survey]")
    assert 0 <= float(q["Geweke p"]) <= 1 and " to " in q["90% interval"]
    overlay = figures_of(report, "Runs in detail")[0]
    assert list(overlay.keys()) == [f"shape = fox, productivity = {x}" for x in ("low", "high")]


def test_the_settings_of_advice_can_be_pasted_into_a_file(grouped):
    report = Report(farm.open(grouped).select(only={"stock": FORMULA})._snapshot)
    *_, typed = (x.text for x in report.sections["Settings and versions"] if x.style == "code")
    assert tomllib.loads(typed)["procedures"][FORMULA]["f_multiplier"] == 0.5
    assert [row["f_multiplier"] for row in tables_of(report)["Management procedures"]] == [
        "1",
        "0.5",
    ]
