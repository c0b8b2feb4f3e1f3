"""The explorer: a Panel app for pooling a store's runs in other ways, and looking at any one."""

import errno
import math
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterable
from typing import Any

import holoviews as hv
import pandas as pd
import panel as pn
from bokeh.models import NumberFormatter

from farm.ensemble import summary
from farm.ensemble.pooling import Ensemble
from farm.ensemble.weights import SCHEMES
from farm.errors import FarmError, InputError
from farm.report import words
from farm.report.documents import markup
from farm.report.explorer import live
from farm.report.figures import canvas, contents, status
from farm.report.figures.advice import KINDS
from farm.report.figures.contents import Maker, gather
from farm.report.figures.figure import Figure
from farm.report.figures.fits import Run
from farm.report.figures.pool import DrawCache, Pool
from farm.store.snapshot import Choice, Snapshot

HOST = "127.0.0.1"
REFRESH_SECONDS = 5
TABS = ("Kobe plot", "History", "Grid", "Advice", "Runs")

_MOST_BOXES = 12
_TABLE_STYLE = """
:host .tabulator, :host .tabulator .tabulator-row { font-size: 12px; }
:host .tabulator .tabulator-row { cursor: pointer; }
"""


def _html(text: str = "", **options: Any) -> Any:
    style = (markup.TEMPLATES / "style.css").read_text("utf-8")
    return pn.pane.HTML(
        text, stylesheets=[style], disable_math=True, sizing_mode="stretch_width", **options
    )


def _panes(makers: Iterable[Maker]) -> list[Any]:
    """Figures with their captions, and why any are missing."""
    found, panes = gather(makers), []
    for figure in found.shown:
        drawn = hv.render(canvas.draw(figure), backend="bokeh")
        panes += [pn.pane.Bokeh(drawn), _html(markup.part("caption", figure))]
    return [*panes, _html(markup.part("reasons", found.reasons))]


class Explorer:
    """One browser tab's view of a store. Only the tab in front is drawn."""

    def __init__(self, snapshot: Snapshot, cache: DrawCache) -> None:
        self.snapshot, self.cache = snapshot, cache
        self.ensemble: Ensemble | None = None
        self.run: str | None = None
        self._last_kobe: tuple[Figure | None, list[Any]] = None, []
        self.heading, self.headline = _html(), _html()
        self.controls = pn.Column(width=250, margin=(0, 10, 0, 0))
        self.pages = {name: pn.Column(sizing_mode="stretch_width") for name in TABS}
        self.tabs = pn.Tabs(*self.pages.items(), sizing_mode="stretch_width")
        self.tabs.param.watch(lambda _: self.draw(), "active")
        self.table = pn.widgets.Tabulator(
            pd.DataFrame(),
            disabled=True,
            show_index=False,
            selectable=1,
            pagination="remote",
            page_size=10,
            layout="fit_data_table",
            sizing_mode="stretch_width",
            stylesheets=[_TABLE_STYLE],
        )
        self.table.on_click(lambda event: self.show_run(self.table.value.index[event.row]))
        self.topic = pn.widgets.RadioButtonGroup(options=list(contents.TOPICS))
        self.topic.param.watch(lambda _: self.show_run(self.run), "value")
        self.run_page = pn.Column(sizing_mode="stretch_width")
        self._make_controls(snapshot.choice)
        self.update()

    def layout(self) -> Any:
        """The whole page."""
        main = pn.Column(self.headline, self.tabs, sizing_mode="stretch_width")
        body = pn.Row(self.controls, main, sizing_mode="stretch_width")
        return pn.Column(self.heading, body, sizing_mode="stretch_width", margin=10)

    def _make_controls(self, choice: Choice) -> None:
        """Widgets' own labels may be read as HTML, so users' names go in escaped panes."""
        design, widgets = self.snapshot.design, pn.widgets
        self.scheme = widgets.Select(
            options=list(SCHEMES), value=choice.weights or design.pooling.weights, width=230
        )
        tests = design.pooling.filters if choice.filters is None else choice.filters
        self.tests = widgets.TextInput(
            value="; ".join(tests), placeholder="rmse_percent < 30; mase < 1", width=230
        )
        self.levels: dict[str, Any] = {}
        for axis, labels in design.axes.items():
            names = [str(label) for label in labels]
            kept = [str(x) for x in (choice.only or {}).get(axis, names)]
            if axis in design.pooling.by:
                self.levels[axis] = widgets.Select(options=names, value=kept[0], width=230)
            elif len(names) > _MOST_BOXES:
                self.levels[axis] = widgets.MultiSelect(
                    options=names, value=kept, size=6, width=230
                )
            else:
                self.levels[axis] = widgets.CheckBoxGroup(options=names, value=kept, width=230)
        axes = [axis for axis in design.axes if axis not in design.pooling.by]
        self.by = widgets.Select(options=["", *axes, *design.sampled], width=230)
        self.colours = widgets.Select(options=[4, 3], width=230)
        labelled = [
            *self.levels.items(),
            ("Weights", self.scheme),
            ("Keep runs that pass", self.tests),
            ("Mark runs by", self.by),
            ("Kobe colours", self.colours),
        ]
        for _, widget in labelled:
            widget.margin = (2, 10, 8, 10)
            widget.param.watch(lambda _: self.update(), "value")
        self.controls[:] = [
            part
            for label, widget in labelled
            for part in (_html(markup.part("label", label), margin=(2, 10)), widget)
        ]

    def choice(self) -> Choice:
        """What the controls say."""
        only = {
            axis: widget.value if isinstance(widget.value, list) else [widget.value]
            for axis, widget in self.levels.items()
        }
        tests = [text.strip() for text in self.tests.value.split(";") if text.strip()]
        return Choice(self.scheme.value, tests, only)

    def update(self) -> None:
        """Pool the runs as the controls say. An error replaces the results, so none is stale."""
        self._drawn: set[str] = set()
        self.snapshot = snapshot = self.snapshot.choosing(self.choice())
        design = snapshot.design
        runs = summary.counts(snapshot.members[: design.members])
        self.heading.object = markup.part("heading", design.name, words.counts_sentence(runs))
        try:
            self.ensemble = ensemble = snapshot.ensembles[0]
        except FarmError as error:
            self.ensemble, self.headline.object = None, markup.part("warnings", [str(error)])
        else:
            found = {
                "kobe": ensemble.kobe(),
                "year": ensemble.year,
                "runs": len(ensemble.weights),
                "approximate": any(
                    snapshot.members[r].convergence.approximate for r in ensemble.weights
                ),
            }
            warnings = summary.warnings(design, snapshot.members, [ensemble])
            self.headline.object = (
                markup.part("status", found)
                + markup.part("probabilities", found)
                + markup.part("warnings", warnings)
            )
        for name, page in self.pages.items():
            if name != TABS[self.tabs.active]:
                page.clear()
        self.draw()

    def draw(self) -> None:
        """Fill the tab in front, unless it is up to date."""
        if (name := TABS[self.tabs.active]) not in self._drawn:
            self._drawn.add(name)
            ensemble = self.ensemble
            self._fill(self.pages[name], lambda: self._page(name, ensemble) if ensemble else [])

    def _fill(self, page: Any, make: Callable[[], list[Any]]) -> None:
        if not len(page):
            page.append(_html(markup.part("note", "Drawing...")))
        try:
            if (made := make()) != page.objects:
                page[:] = made
        except FarmError as error:
            page[:] = [_html(markup.part("warnings", [str(error)]))]

    def _page(self, name: str, ensemble: Ensemble) -> list[Any]:
        snapshot, colours = self.snapshot, self.colours.value
        if name == "Runs":
            return self._runs(ensemble)
        if name == "Advice":
            stored = {kind: snapshot.advice(kind) for kind in KINDS}
            notes = _html(markup.part("targets", (stored["projection"] or {}).get("targets", [])))
            return [notes, *_panes(contents.of_advice(ensemble, stored))]
        if name == "Grid" and not ensemble.weights:
            return _panes(contents.of_grid(ensemble, None, {}))
        pool = Pool.of_ensemble(snapshot, ensemble, self.cache)
        if name == "Kobe plot":
            return self._kobe(status.kobe(pool, self.by.value or None, colours))
        found = snapshot.summary()["ensembles"][0]
        if name == "Grid":
            return _panes(contents.of_grid(ensemble, pool, found, colours))
        table = _html(markup.part("quantities", found["quantities"], ensemble.year))
        return [*_panes(contents.of_history(pool)), table]

    def _kobe(self, figure: Figure) -> list[Any]:
        """The Kobe plot. The one on the page is moved if it can be, so that a filter is quick."""
        shown, (old, panes) = self.pages[TABS[0]].objects, self._last_kobe
        with pn.io.hold():  # one message, so that the browser paints once
            moved = old and panes[0] in shown and live.move(panes[0].object, old, figure)
        if not moved:
            panes = _panes([lambda: figure])
        self._last_kobe = figure, panes
        return panes

    def _runs(self, ensemble: Ensemble) -> list[Any]:
        self._rows = {row["id"]: row for row in summary.member_rows(ensemble)}
        table = pd.DataFrame(markup.run_table(list(self._rows.values())), index=list(self._rows))
        formats = {
            name: NumberFormatter(
                format=f"0.{'0' * markup.DECIMALS.get(name, 2)}".rstrip("."),
                text_align="right",
                nan_format="-",
                null_format="-",
            )
            for name in table
            if name not in markup.TEXT_COLUMNS
        }
        pages = math.ceil(len(table) / self.table.page_size)
        self.table.param.update(selection=[], page=min(self.table.page, pages))
        self.table.param.update(value=table, formatters=formats)
        self.table.selection = [at for at, id in enumerate(self._rows) if id == self.run]
        self.show_run(self.run)
        return [self.table, self.run_page]

    def show_run(self, id: str | None) -> None:
        """Show one run's diagnostics under the table."""
        self.run = id
        if id is None or id not in self._rows:
            self.run_page[:] = [_html(markup.part("note", "Click a run to see its diagnostics."))]
            return
        row, run = self._rows[id], Run(self.snapshot, self.snapshot.position(id))
        makers = contents.of_run(run, self.cache, self.colours.value)[self.topic.value]
        head = [_html(markup.part("run", row)), self.topic]
        if self.topic.value == "Parameters":
            head.append(_html(markup.part("quantities", row["quantities"], row["year"])))
        self._fill(self.run_page, lambda: [*head, *_panes(makers)])

    def refresh(self) -> None:
        """Take in the runs that have finished, or the grid that has been run, since the last look."""
        before = self.snapshot
        try:
            after = before.refreshed()
            states = [[member.state for member in one.members] for one in (before, after)]
        except FarmError as error:
            self.heading.object = markup.part("warnings", [f"These results are not live. {error}"])
            return
        if after.design != before.design:
            self.snapshot = after
            self._make_controls(Choice())
        elif states[0] != states[1]:
            self.snapshot = after
        else:
            return
        self.update()


def start(snapshot: Snapshot, port: int = 0) -> Any:
    """A server on the loopback address, ready to run. Port 0 is any that is free."""
    cache = DrawCache()
    for run in snapshot.ensembles[
        0
    ].weights:  # read the draws now, so that no filter waits for them
        cache.take(snapshot, run, 1)

    def app() -> Any:
        explorer = Explorer(snapshot, cache)
        explorer.refresh()
        pn.state.add_periodic_callback(explorer.refresh, 1000 * REFRESH_SECONDS)
        return explorer.layout()

    try:
        if not port:
            with socket.create_server((HOST, 0)) as probe:
                port = probe.getsockname()[1]
        pn.extension("tabulator", inline=True)
        return pn.serve(
            app,
            address=HOST,
            port=port,
            websocket_origin=[f"{HOST}:{port}", f"localhost:{port}"],
            title="kobe-farm explorer",
            show=False,
            start=False,
            verbose=False,
        )
    except OSError as error:
        why = "another program has it" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"Cannot use port {port}: {why}. Name another with --port.") from None


def serve(snapshot: Snapshot, port: int, browser: bool) -> None:
    """Run the explorer until it is interrupted."""
    server = start(snapshot, port)
    server.start()
    print(address := f"http://{HOST}:{server.port}/", flush=True)
    print("The explorer is at that address. Ctrl-C stops it.", file=sys.stderr, flush=True)
    if browser and _has_screen():
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    try:
        server.io_loop.start()
    finally:
        server.unlisten()


def _has_screen() -> bool:
    """Without one, Python would start a text browser in the user's terminal."""
    return sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ))
