"""The manual says what the code does."""

import io
import re
import shlex
import subprocess
import sys
import tomllib

import docx
import pytest
import typer
from PIL import Image
from typer.testing import CliRunner

import farm
from docs.scripts import reference, tutorial
from farm.cli import app
from farm.report.figures import pictures
from farm.schedule.workers import Workers
from tests.support import ROOT, small_grid

PAGES = [ROOT / "README.md", ROOT / "reports/papers.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_reference_pages_are_those_that_the_code_gives():
    stale = [x.name for x, text in reference.pages().items() if x.read_text("utf-8") != text]
    assert not stale, "Run `python -m docs.scripts.reference`."


def test_every_option_that_a_page_gives_a_command_exists():
    commands, checked = typer.main.get_command(app).commands, 0
    for page in PAGES:
        for name, rest in re.findall(
            r"(?:^ *|`)farm ([a-z]+)([^`#\n]*)", page.read_text("utf-8"), re.M
        ):
            known = {x for one in commands[name].params for x in one.opts + one.secondary_opts}
            assert set(re.findall(r"(?<!\S)--[\w-]+", rest)) <= known | {"--help"}, (
                page,
                name,
                rest,
            )
            checked += 1
    assert checked > 50


def test_the_site_builds_strictly_with_its_reports_and_its_search(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert 'href="repository/reports/papers.html"' in (tmp_path / "results.html").read_text("utf-8")
    assert "overfished_below" in (tmp_path / "search/search_index.json").read_text("utf-8")


@pytest.fixture
def one_worker(client, monkeypatch):
    """Commands use the worker in this process, since starting others takes most of their time."""
    choose = Workers.choose
    monkeypatch.setattr(
        Workers, "choose", lambda store, *_, **__: choose(store, client, None, None)
    )


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_quotes(tmp_path, monkeypatch, one_worker):
    Image.new("RGB", (9, 9)).save(blank := io.BytesIO(), "png")
    monkeypatch.setattr(pictures, "png", lambda *_: (blank, 1.0))  # most of a report's time
    for quoted, printed in tutorial.follow(tmp_path).items():
        if "variance" not in quoted and "R-hat" not in quoted:
            was, now = (
                [float(x) for x in re.findall(r"\d+\.?\d*", text)] for text in (quoted, printed)
            )
            assert now == pytest.approx(was, rel=0.03, abs=4), printed
    text = "\n".join(p.text for p in docx.Document(tmp_path / "mystock/report.docx").paragraphs)
    assert "(from 8 runs)" in text and "at each risk of overfishing" in text
    assert (tmp_path / "mystock/results.xlsx").exists()


RECIPES = re.findall(
    r"### ([^\n]+)\n[^`]*```toml\n(\[status\].*?)```\s*```sh\n(.*?)```",
    (ROOT / "docs/advice.md").read_text("utf-8"),
    re.S,
)


def test_each_recipe_gives_advice_under_its_own_status(copied_store, one_worker):
    assert [name for name, _, _ in RECIPES] == ["ICCAT", "WCPFC", "ICES", "United States"]
    for _, status, command in RECIPES:
        grid = small_grid(**tomllib.loads(status))
        results = farm.run(grid, copied_store, progress=False)
        words = [str(copied_store) if x == "results" else x for x in shlex.split(command)[1:]]
        printed = CliRunner().invoke(app, words, catch_exceptions=False).stdout
        assert "Probability of green" in printed and results.summary()["status_text"] in printed
