"""The report and the explorer in Chromium, and the notebook."""

import asyncio
import contextlib
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from urllib.parse import urlsplit

import psutil
import pytest
from bokeh.util.token import generate_jwt_token
from playwright.sync_api import Error, expect
from tornado.httpclient import AsyncHTTPClient, HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

import farm
from tests.report import browser, stores
from tests.report.stores import FORMULA, IMAGE, MATHS, NAMES, SCRIPT
from tests.support import ROOT, cli, need

pytestmark = pytest.mark.slow
expect.set_options(timeout=90_000)

_CUT_OFF = """() => [...Bokeh.index.all_views()].filter(
    (view) => view.model.type == "Figure" && view.frame.bbox.right > view.el.clientWidth
).length"""
_RECORD_TEXT = """
    window.painted = new Set();
    const paint = CanvasRenderingContext2D.prototype.fillText;
    CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
        painted.add(text.replaceAll("\\u2060", ""));
        return paint.call(this, text, ...rest);
    };
"""


@pytest.fixture
def tab():
    need(browser.CHROMIUM, "Chromium")
    with browser.chromium() as new:
        watched = new()
        watched.page.set_default_timeout(90_000)
        watched.page.add_init_script(_RECORD_TEXT)
        yield watched


def assert_shows(page, summary):
    for colour, share in summary["ensembles"][0]["kobe"].items():
        expect(page.locator(f"[data-colour={colour}]")).to_have_text(f"{share:.1%}")


def assert_local(tab, address):
    assert not tab.faults
    assert all(
        url.removeprefix("blob:").startswith(address.partition("?")[0]) for url in tab.requests
    )


def test_the_report_needs_no_network_and_runs_no_name(awkward, tmp_path, tab):
    path, page = tmp_path / "report.html", tab.page
    assert cli("report", awkward, "--output", path).returncode == 0
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    expect(page.locator("h1")).to_have_text(f"{FORMULA} {SCRIPT}")
    assert_shows(page, farm.open(awkward).summary())
    figures = page.locator("figure").all()
    assert len(figures) > 20 and all(figure.locator("canvas").count() for figure in figures)
    assert {IMAGE, *(f"@axis/$x$: {name}" for name in NAMES)} <= set(page.evaluate("[...painted]"))
    for name in NAMES:
        expect(page.locator(".bk-Legend").get_by_text(name, exact=True).first).to_be_visible()
    assert page.evaluate(_CUT_OFF) == 0

    bars = page.locator("figure[data-name=levels] .bk-Figure").last
    bars.scroll_into_view_if_needed()
    box = bars.bounding_box()
    page.mouse.move(box["x"] + 60, box["y"] + 30, steps=3)
    expect(page.locator(".bk-tooltip-row-value").first).to_contain_text(SCRIPT)

    page.get_by_role("columnheader", name="Weight (%)").click()
    expect(page.locator("table[data-name='Status by run'] tbody tr").first).to_contain_text(MATHS)
    assert tab.requests == [path.as_uri()] and not tab.faults


def test_the_explorer_filters_as_the_summary_does(awkward, tab):
    page = tab.page
    with browser.explorer(awkward) as (address, server):
        listening = [
            c for c in psutil.Process(server.pid).net_connections() if c.status == "LISTEN"
        ]
        assert [c.laddr.ip for c in listening] == ["127.0.0.1"]
        page.goto(address)
        expect(page.locator("h1")).to_have_text(f"{FORMULA} {SCRIPT}")
        whole = farm.open(awkward).summary()
        assert_shows(page, whole)

        page.get_by_label(SCRIPT, exact=True).uncheck()
        only = [word for level in (FORMULA, MATHS) for word in ("--only", f"@axis/$x$={level}")]
        part = json.loads(cli("summary", awkward, "--json", *only).stdout)
        assert (
            abs(part["ensembles"][0]["kobe"]["green"] - whole["ensembles"][0]["kobe"]["green"])
            > 0.01
        )
        assert_shows(page, part)
        page.get_by_label(SCRIPT, exact=True).check()
        page.locator("select").first.select_option("equal")
        assert_shows(page, farm.open(awkward).select(weights="equal").summary())

        page.locator(".bk-tab", has_text="Runs").click()
        rows = page.locator(".tabulator-row")
        expect(rows.first).to_contain_text(SCRIPT)
        page.locator(".tabulator-col", has_text="Run").click()  # a click must follow the sort
        expect(rows.first).to_contain_text(MATHS)
        rows.filter(has_text=FORMULA).get_by_text(FORMULA).click()
        id = whole["members"][1]["id"][:8]
        expect(page.locator("h3").last).to_have_text(f"@axis/$x$ = {FORMULA} ({id})")
        page.wait_for_function("(text) => painted.has(text)", arg=f"@axis/$x$ = {FORMULA} ({id})")
        assert {MATHS, IMAGE} <= set(page.evaluate("[...painted]"))
        page.get_by_label(MATHS, exact=True).uncheck()
        expect(rows).to_have_count(2)
        assert_local(tab, address)


_PLOTS = """() => [...Bokeh.index.all_views()]
    .filter((view) => view.model.type == "Figure" && view.el.checkVisibility({visibilityProperty: true}))
    .map((view) => {
        const canvas = view.canvas_view.primary.canvas, frame = view.frame.bbox;
        const seen = view.el.getBoundingClientRect();
        const {data} = canvas.getContext("2d").getImageData(
            frame.left + 3, frame.top + 3, Math.max(frame.width - 6, 1), Math.max(frame.height - 6, 1));
        let inked = 0;
        for (let i = 0; i < data.length; i += 4)
            inked += data[i + 3] > 0 && data[i] + data[i + 1] + data[i + 2] < 720;
        return {width: Math.min(frame.width, seen.width), height: Math.min(frame.height, seen.height), inked,
                x: seen.left + frame.left, y: seen.top + frame.top};
    })"""


def assert_drawn(page, least):
    """Every plot in sight has a real size and marks in its frame, and none lies over another."""
    each = "p => p.width >= 150 && p.height >= 60 && p.inked > 25"
    sound = f"({_PLOTS})().length >= {least} && ({_PLOTS})().every({each})"
    with contextlib.suppress(Error):
        page.wait_for_function(f"() => {sound}", timeout=30_000, polling=300)
    plots = page.evaluate(_PLOTS)
    assert len(plots) >= least
    assert [p for p in plots if p["width"] < 150 or p["height"] < 60 or p["inked"] <= 25] == []
    for a, b in combinations(plots, 2):
        assert abs(a["x"] - b["x"]) >= 150 or abs(a["y"] - b["y"]) >= 60


def test_every_figure_of_every_tab_has_a_size_and_marks(copied_store, client, tab):
    stores.advise(farm.open(copied_store), client)
    page, least = tab.page, {"History": 5, "Grid": 7, "Advice": 15, "Overlay": 9, "Kobe plot": 1}
    with browser.explorer(copied_store) as (address, _):
        page.goto(address)
        for step in ("a laptop", "a filter", "a wide window"):
            if step == "a filter":
                page.get_by_placeholder("rmse_percent").fill("rmse_percent < 99")
                page.keyboard.press("Enter")
            if step == "a wide window":
                page.set_viewport_size({"width": 2200, "height": 1200})
            for name, count in least.items():
                page.locator(".bk-tab", has_text=name).click()
                if name in ("Grid", "Advice", "Overlay"):
                    assert_drawn(page, 3)
                    page.get_by_label("All figures").check()
                assert_drawn(page, count)
        page.locator(".bk-tab", has_text="Runs").click()
        page.locator(".tabulator-row").first.click()
        assert_drawn(page, 5)
        page.get_by_label("fox", exact=True).uncheck()
        with page.expect_download() as saved:
            page.get_by_text("Save this selection as HTML").click()
        assert "part of the grid: shape = schaefer" in saved.value.path().read_text("utf-8")
        assert not tab.faults


def test_pages_and_websockets_need_the_token(small_store):
    async def status(url, **headers):
        request = HTTPRequest(url, headers=headers)
        try:
            if url.startswith("ws"):
                (
                    await websocket_connect(
                        request, subprotocols=["bokeh", generate_jwt_token("a")]
                    )
                ).close()
                return 101
            return (await AsyncHTTPClient().fetch(request)).code
        except HTTPClientError as error:
            return error.code

    with browser.explorer(small_store) as (address, _):
        root, _, token = address.partition("?token=")
        socket, cookie = f"{root.replace('http', 'ws')}ws", f"farm-{urlsplit(root).port}={token}"
        asked = [(root, {}), (f"{address}x", {}), (f"{root}autoload.js", {}), (socket, {})]
        asked += [(address, {}), (socket, {"Cookie": cookie})]
        with ThreadPoolExecutor(1) as thread:
            found = [
                thread.submit(asyncio.run, status(url, **more)).result() for url, more in asked
            ]
    assert len(token) >= 32 and found == [403, 403, 403, 403, 200, 101]


def test_the_explorer_takes_in_runs_as_they_finish(small_store, tmp_path, tab):
    store = stores.spoiled(small_store, tmp_path / "store", ["converged", *["pending"] * 3])
    with browser.explorer(store) as (address, _):
        tab.page.goto(address)
        expect(tab.page.get_by_text("The grid is unfinished: 3 of 4")).to_be_visible()
        for run in (1, 2, 3):
            shards = (farm.open(one)._snapshot.grid.shard(run).path for one in (small_store, store))
            shutil.move(shutil.copy(next(shards), tmp_path), next(shards))
        expect(tab.page.get_by_text("4 runs: 4 converged")).to_be_visible()
        assert_shows(tab.page, farm.open(small_store).summary())
        assert_local(tab, address)


def test_the_notebook_runs(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    book = nbformat.read(ROOT / "reports/exploration.ipynb", 4)
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    NotebookClient(book, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in cells:
        if ".plot." in cell.source:
            kinds = {kind for output in cell.outputs for kind in output.get("data", {})}
            assert "application/vnd.holoviews_exec.v0+json" in kinds, cell.source
    assert (tmp_path / "kobe.svg").exists()
