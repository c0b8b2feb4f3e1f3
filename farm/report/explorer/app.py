"""The explorer: a Panel app for pooling a store's runs in other ways, and looking at any one."""

import io
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import panel as pn
from bokeh.models import NumberFormatter

from farm.ensemble import summary, warnings
from farm.ensemble.pooling import Ensemble
from farm.ensemble.weights import SCHEMES
from farm.errors import FarmError
from farm.grid.design import SAMPLE_AXIS, by_run
from farm.grid.status import StatusDefinition, from_text
from farm.report import documents, words
from farm.report.documents import markup
from farm.report.documents.content import Report, about_run
from farm.report.explorer import panes
from farm.report.explorer.panes import Picker, html
from farm.report.figures import bokeh_plots, contents, status
from farm.report.figures.compare import Comparison
from farm.report.figures.figure import Figure
from farm.report.figures.fits import Run
from farm.report.figures.pool import DrawCache, Pool
from farm.report.tables import advice, assessment, runs
from farm.report.tables.summary import run_label
from farm.store.advice import COMMANDS
from farm.store.snapshot import Choice, Snapshot

TABS = ("Kobe plot", "History", "Grid", "Overlay", "Advice", "Runs")

_MOST_BOXES = 12
_STATUS_LABELS = {
    "overfished_below": "Overfished below",
    "overfishing_above": "Overfishing above",
    "biomass_years": "Mean biomass of (first, last year)",
    "fishing_years": "Mean fishing of (first, last year)",
    "biomass_at": "Biomass at the year's",
    "limit": "Limit on biomass",
    "fishing_limit": "Limit on fishing",
    "intervals": "Intervals (%)",
}
_TABLE_STYLE = """
:host .tabulator, :host .tabulator .tabulator-row { font-size: 12px; }
:host .tabulator .tabulator-row { cursor: pointer; }
"""


def _format(name: str, values: Any) -> str:
    """A column's format. Unless it has decimals of its own, its median gets three digits."""
    if name in runs.DECIMALS:
        return f"0.{'0' * runs.DECIMALS[name]}".rstrip(".")
    sizes = values.dropna().abs()
    decimals = 2 - math.floor(math.log10(sizes[sizes > 0].median())) if sizes.any() else 0
    return f"0,0.{'0' * decimals}".rstrip(".")


class Explorer:
    """One browser tab's view of a store. Only the tab in front is drawn."""

    def __init__(self, snapshot: Snapshot, cache: DrawCache) -> None:
        self.snapshot, self.cache = snapshot, cache
        self.ensemble: Ensemble | None = None
        self.run: str | None = None
        self._rows: dict[str, summary.MemberRow] = {}
        self._last_kobe: tuple[Figure | None, list[Any]] = None, []
        self.heading, self.headline = html(), html()
        self.controls = pn.Column(width=250, margin=(0, 10, 0, 0))
        self.pages = {name: pn.Column(sizing_mode="stretch_width") for name in TABS}
        self.pickers = {name: Picker() for name in TABS}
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
        self.overlaid = pn.widgets.Select(width=230)
        self.chosen = pn.widgets.MultiSelect(size=5, sizing_mode="stretch_width")
        self.overlay_page = pn.Column(sizing_mode="stretch_width")
        self._make_controls(snapshot.choice)
        for widget in (self.overlaid, self.chosen):
            widget.param.watch(lambda _: self.show_overlay(), "value")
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
        overlaid = [*(axis for axis in axes if axis != SAMPLE_AXIS), *design.sampled]
        self.overlaid.param.update(options=overlaid, value=next(iter(overlaid), None))
        named = {
            run: run_label(design.levels(cells)) for run, cells in by_run(design.cells).items()
        }
        options = {f"{name} ({design.runs[run].id[:8]})": run for run, name in named.items()}
        self.chosen.param.update(value=[], options=options)
        self.status = {
            key: widgets.TextInput(value="" if text == "none" else text, width=210)
            for key, text in (choice.status or design.status).as_text().items()
        }
        at = self.status["biomass_at"].value
        self.status["biomass_at"] = widgets.Select(options=["start", "end"], value=at, width=210)
        labelled = [
            *self.levels.items(),
            ("Weights", self.scheme),
            ("Keep runs that pass", self.tests),
            ("Mark runs by", self.by),
            ("Kobe colours", self.colours),
        ]
        status = self._labelled([(text, self.status[key]) for key, text in _STATUS_LABELS.items()])
        self.controls[:] = [
            *self._labelled(labelled),
            pn.Card(
                *status, title="Definition of status", collapsed=True, width=235, margin=(8, 8)
            ),
            *(
                widgets.FileDownload(
                    callback=partial(self.report, suffix),
                    filename=f"report{suffix}",
                    label=f"Save this selection as {name}",
                    width=230,
                )
                for suffix, name in ((".html", "HTML"), (".docx", "Word"))
            ),
        ]

    def _labelled(self, pairs: list[tuple[str, Any]]) -> list[Any]:
        parts = []
        for label, widget in pairs:
            widget.margin = (2, 10, 8, 10)
            widget.param.watch(lambda _: self.update(), "value")
            parts += [html(markup.part("label", label), margin=(2, 10)), widget]
        return parts

    def report(self, suffix: str) -> io.BytesIO:
        """A report of the runs, weights and status that the controls choose."""
        snapshot = self.snapshot.choosing(self.choice())
        shown = [self.run] if self.run and self.run in self._rows else []
        report = Report(snapshot, shown, self.colours.value, cache=self.cache)
        return io.BytesIO(documents.render(report, suffix))

    def choice(self) -> Choice:
        """What the controls say."""
        only = {
            axis: widget.value if isinstance(widget.value, list) else [widget.value]
            for axis, widget in self.levels.items()
        }
        tests = [text.strip() for text in self.tests.value.split(";") if text.strip()]
        only = {k: x for k, x in only.items() if len(x) != len(self.snapshot.design.axes[k])}
        stated = {
            key: from_text(key, box.value) for key, box in self.status.items() if box.value.strip()
        }
        return Choice(self.scheme.value, tests, only, StatusDefinition.read(stated))

    def update(self) -> None:
        """Pool the runs as the controls say. An error replaces the results, so none is stale."""
        design, members = self.snapshot.design, self.snapshot.members
        counted = words.counts_sentence(summary.counts(members[: design.members]))
        self.heading.object = markup.part("heading", design.name, counted)
        try:
            self.snapshot = self.snapshot.choosing(self.choice())
            self.ensemble = ensemble = self.snapshot.ensembles[0]
        except FarmError as error:
            self.ensemble, self.headline.object = None, markup.part("warnings", [str(error)])
        else:
            found = {
                "kobe": ensemble.kobe(),
                **ensemble.risks(),
                "year": ensemble.rule.year,
                "runs": len(ensemble.weights),
                "approximate": any(
                    members[run].convergence.approximate for run in ensemble.weights
                ),
                "caveats": warnings.caveat_sentences(ensemble),
            }
            self.headline.object = (
                markup.part("status", found)
                + markup.part("probabilities", found)
                + markup.part("note", str(ensemble.definition))
                + markup.part("warnings", warnings.of([ensemble]))
            )
        self.draw()

    def draw(self) -> None:
        """Fill the tab in front. The others are emptied, since every plot on a page slows it."""
        name, ensemble = TABS[self.tabs.active], self.ensemble
        with pn.io.hold():
            for other in self.pages.keys() - {name}:
                self.pages[other].clear()
            self._fill(self.pages[name], lambda: self._page(name, ensemble) if ensemble else [])

    def _fill(self, page: Any, make: Callable[[], list[Any]]) -> None:
        try:
            if (made := make()) != page.objects:
                page[:] = made
        except FarmError as error:
            page[:] = [html(markup.part("warnings", [str(error)]))]

    def _page(self, name: str, ensemble: Ensemble) -> list[Any]:
        snapshot, colours = self.snapshot, self.colours.value
        if name == "Runs":
            return self._runs(ensemble)
        if name == "Overlay":
            self.show_overlay()
            labels = "The levels of an axis", "Or these runs (Ctrl-click for more, or for none)"
            first, second = (html(markup.part("label", text), margin=(2, 10)) for text in labels)
            choices = (
                pn.Column(first, self.overlaid, width=250),
                pn.Column(second, self.chosen, sizing_mode="stretch_width"),
            )
            return [pn.Row(*choices, sizing_mode="stretch_width"), self.overlay_page]
        if name == "Grid" and not ensemble.weights:
            return panes.figures(contents.of_grid(ensemble, None, {}))
        pool = Pool.of_ensemble(snapshot, ensemble, self.cache)
        if name == "Kobe plot":
            return self._kobe(status.kobe(pool, self.by.value or None, colours))
        if name == "Advice":
            stored = {kind: snapshot.advice(kind) for kind in COMMANDS}
            found, group, said = stored["projection"], ensemble.group, ""
            if found:
                said = markup.part(
                    "note", " ".join([*advice.sentences(found, group), found["catches"]])
                )
                said += markup.part(
                    "warnings", set(found["warnings"]) - set(warnings.of([ensemble]))
                )
                said += "".join(markup.part("table", table) for table in advice.goals(found, group))
            return [
                html(said),
                *self.pickers[name].panes(contents.of_advice(ensemble, pool, stored)),
            ]
        row = {"year": ensemble.rule.year, "runs": len(ensemble.weights)} | ensemble.status()
        if name == "Grid":
            return self.pickers[name].panes(contents.of_grid(ensemble, pool, row, colours))
        table = assessment.management(pool, row | {"caveats": []})
        return [*panes.figures(contents.of_history(pool)), html(markup.part("table", table))]

    def show_overlay(self) -> None:
        """Lay the chosen runs over one another, or else the levels of the chosen axis."""
        snapshot, ensemble, chosen = self.snapshot, self.ensemble, self.chosen.value

        def compared() -> Comparison:
            assert ensemble
            if chosen or not self.overlaid.value:
                return Comparison.of_runs(snapshot, chosen or list(ensemble.planned), self.cache)
            return Comparison.of_levels(
                Pool.of_ensemble(snapshot, ensemble, self.cache), self.overlaid.value
            )

        self._fill(
            self.overlay_page,
            lambda: (
                self.pickers["Overlay"].panes(contents.of_comparison(compared)) if ensemble else []
            ),
        )

    def _kobe(self, figure: Figure) -> list[Any]:
        """The Kobe plot. The one on the page is moved if it can be, so that a filter is quick."""
        shown, (old, drawn) = self.pages[TABS[0]].objects, self._last_kobe
        with pn.io.hold():  # one message, so that the browser paints once
            moved = old and drawn[0] in shown and bokeh_plots.move(drawn[0].object, old, figure)
        if not moved:
            drawn = panes.figure(figure)
        self._last_kobe = figure, drawn
        return drawn

    def _runs(self, ensemble: Ensemble) -> list[Any]:
        self._rows = {row["id"]: row for row in summary.member_rows(ensemble)}
        table = pd.DataFrame(runs.columns(list(self._rows.values())), index=list(self._rows))
        formats = {
            name: NumberFormatter(
                format=_format(name, table[name]),
                text_align="right",
                nan_format="-",
                null_format="-",
            )
            for name in table
            if name not in runs.TEXT_COLUMNS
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
            self.run_page[:] = [html(markup.part("note", "Click a run to see its diagnostics."))]
            return
        row, run = self._rows[id], Run(self.snapshot, self.snapshot.position(id))
        makers = contents.of_run(run, self.cache, self.colours.value)[self.topic.value]
        head = [html("".join(markup.part("text", part) for part in about_run(row))), self.topic]
        if self.topic.value == "Parameters" and run.member.head and self.ensemble:
            table = assessment.priors_and_posteriors(run, self.ensemble)
            head.append(html(markup.part("table", table)))
        self._fill(self.run_page, lambda: [*head, *panes.figures(makers)])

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
