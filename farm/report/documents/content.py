"""What a report holds, section by section, whatever kind of file it becomes."""

import datetime
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from farm.ensemble.kobe import COLOURS
from farm.ensemble.pooling import Ensemble
from farm.ensemble.summary import EnsembleRow, Summary
from farm.errors import InputError
from farm.grid.axes import toml_key, toml_text
from farm.report import words
from farm.report.documents.methods import methods
from farm.report.figures import contents, status
from farm.report.figures.compare import Comparison
from farm.report.figures.contents import Maker, gather
from farm.report.figures.figure import Figure
from farm.report.figures.fits import Run
from farm.report.figures.pool import DrawCache, Pool
from farm.report.tables import advice, assessment, runs
from farm.report.tables.summary import run_label
from farm.report.tables.text import TextTable
from farm.resources import version
from farm.store.advice import COMMANDS, Kind
from farm.store.snapshot import Snapshot

FULL_GROUPS = 4
"""With more groups than this, each gets only its Kobe plot."""
MOST_GROUPS = 60
MOST_DETAILED = 20
_MOST_COMPARED = 2  # axes
_MATRICES = ("p_green", "p_overfished", "p_overfishing", "p_below_limit", "p_above_fishing_limit")


class Text(NamedTuple):
    """A paragraph, a subheading, or settings as they would be typed."""

    style: Literal["lead", "plain", "aside", "warning", "heading", "code"]
    text: str


class Probabilities(NamedTuple):
    """A group's four Kobe probabilities, as a page's headline."""

    ensemble: EnsembleRow


Part = Text | TextTable | Figure | Probabilities


class _Group(NamedTuple):
    ensemble: Ensemble
    row: EnsembleRow
    pool: Pool | None


@dataclass(frozen=True)
class Report:
    """`runs` name the runs to show in detail."""

    snapshot: Snapshot
    runs: Sequence[str] = ()
    colours: int = 4
    units: str | None = None
    cache: DrawCache = field(default_factory=DrawCache)
    _figures: list[tuple[list[object], Figure]] = field(default_factory=list)

    @cached_property
    def summary(self) -> Summary:
        """The summary behind it."""
        return self.snapshot.summary()

    @cached_property
    def sections(self) -> dict[str, list[Part]]:
        """The parts under each heading. The first has no heading but the report's name."""
        details = list(self._details())  # first, since it may refuse a name
        found: dict[str, Iterable[Part]] = {
            "": self._headline(),
            "Status": self._by_group(self._status),
            "Advice": self._by_group(self._advice) if not self._brief else [],
            "The grid": [assessment.design(self._groups[0].ensemble), *self._by_group(self._grid)],
            "Runs": self._runs(),
            "Runs in detail": details,
            "Methods": self._methods(),
            "Settings and versions": self._settings(),
        }
        kept = {name: [x for x in parts if _has_content(x)] for name, parts in found.items()}
        return {name: parts for name, parts in kept.items() if parts}

    def save_figures(self, folder: Path) -> None:
        """Write each figure as PNG and SVG."""
        from farm.report.figures import pictures

        taken = Counter[str]()
        for owner, figure in self._figures if self.sections else ():
            name = pictures.file_name(*owner, figure.name)
            taken[name.casefold()] += 1  # different names may come to the same safe one
            repeat = taken[name.casefold()]
            pictures.save(figure, folder / (name if repeat == 1 else f"{name}.{repeat}"))

    @property
    def _brief(self) -> bool:
        return len(self.snapshot.ensembles) > FULL_GROUPS

    @cached_property
    def _groups(self) -> list[_Group]:
        pairs = zip(self.snapshot.ensembles, self.summary["ensembles"], strict=True)
        return [
            _Group(
                one, row, Pool.of_ensemble(self.snapshot, one, self.cache) if one.weights else None
            )
            for one, row in pairs
        ]

    @cached_property
    def _stored(self) -> dict[Kind, Any]:
        return {kind: self.snapshot.advice(kind) for kind in COMMANDS}

    def _drawn(self, owner: Iterable[object], makers: Iterable[Maker]) -> Iterator[Part]:
        found = gather(makers)
        for figure in (figure.in_units(self.units) for figure in found.shown):
            self._figures.append((list(owner), figure))
            yield figure
        yield Text("aside", f"Not shown: {' '.join(found.reasons)}" if found.reasons else "")

    def _by_group(self, parts_of: Any) -> Iterator[Part]:
        for group in self._groups[:MOST_GROUPS]:
            if parts := [part for part in parts_of(group) if _has_content(part)]:
                yield Text("heading", run_label(group.ensemble.group))
                yield from parts

    def _headline(self) -> Iterator[Part]:
        summary, several = self.summary, len(self._groups) > 1
        count = f"These results are in {len(self._groups)} groups, each with a status of its own."
        yield Text("lead", count if several else words.status_sentence(self._groups[0].row))
        yield Text("plain", summary["status_text"])
        of_advice = (x for found in self._stored.values() if found for x in found["warnings"])
        for line in dict.fromkeys([*summary["warnings"], *of_advice, *self._choice()]):
            yield Text("warning", line)
        rows = [
            [run_label(row["group"]), str(row["year"]), str(row["runs"])]
            + [f"{row['kobe'][colour]:.1%}" if row["kobe"] else "-" for colour in COLOURS]
            for row in summary["ensembles"] * several
        ]
        yield TextTable(
            "Status by group", ["Group", "Year", "Runs", *map(str.capitalize, COLOURS)], rows
        )

        def kobe(group: _Group) -> Iterator[Part]:
            yield Text("lead", words.status_sentence(group.row) * several)
            if group.pool:
                figure = partial(status.kobe, group.pool, None, self.colours)
                yield from self._drawn(group.ensemble.group.values(), [figure])
                yield Probabilities(group.row)

        yield from self._by_group(kobe)
        yield Text(
            "aside",
            self._brief
            * f"With so many groups, only Kobe plots are drawn, for at most {MOST_GROUPS} of them. "
            "The option --only AXIS=LEVEL gives every figure of a group.",
        )
        refits = f"{words.counts_sentence(summary['refits'], 'diagnostic refits')}. "
        yield Text(
            "aside",
            f"{words.counts_sentence(summary['runs'])}, pooled with {summary['weights']} weights. "
            f"{refits * bool(summary['refits']['planned'])}Catch, biomass, K and MSY are in "
            f"{self.units or 'the units of the catch data'}.",
        )

    def _status(self, group: _Group) -> Iterator[Part]:
        if group.pool:
            yield assessment.management(group.pool, group.row)
            yield from [assessment.pooled_otherwise(group.row)] * (group.row["runs"] > 1)
        if group.pool and not self._brief:
            yield from self._drawn(group.ensemble.group.values(), contents.of_history(group.pool))
            yield assessment.by_year(group.pool)

    def _advice(self, group: _Group) -> Iterator[Part]:
        levels, projection, mse = (
            group.ensemble.group,
            self._stored["projection"],
            self._stored["mse"],
        )
        if projection:
            yield Text(
                "plain", " ".join([*advice.sentences(projection, levels), projection["catches"]])
            )
            yield from (x for key, x in advice.matrices(projection, levels, 12) if key in _MATRICES)
            yield from advice.goals(projection, levels, 12)
        if mse:
            yield advice.procedures(mse)
            yield advice.performance(mse, levels)._replace(note=mse["catches"])
        yield from self._drawn(
            levels.values(), contents.of_advice(group.ensemble, group.pool, self._stored)
        )

    def _grid(self, group: _Group) -> Iterator[Part]:
        if not self._brief and len(group.ensemble.planned) > 1:
            makers = contents.of_grid(group.ensemble, group.pool, group.row, self.colours)
            for axis in contents.leading_axes(group.ensemble, group.row)[:_MOST_COMPARED]:
                if group.pool:
                    makers += contents.of_comparison(
                        partial(Comparison.of_levels, group.pool, axis)
                    )
            yield from self._drawn(group.ensemble.group.values(), makers)

    def _runs(self) -> Iterator[Part]:
        members, design = self.summary["members"], self.snapshot.design
        yield (out := assessment.left_out(members))
        yield Text("plain", "" if out.rows else "Every run has converged and is in the ensemble.")
        if count := sum(
            design.runs[r].catch_only for one in self.snapshot.ensembles for r in one.weights
        ):
            yield Text(
                "plain",
                f"{count} of the runs in the ensemble use{'s' * (count == 1)} the catch alone. Such a "
                "run fits no index, so its status rests on its assumed depletion, and it has no "
                "convergence or fit diagnostics.",
            )
        of_data = {entry.data: run for run, entry in enumerate(design.runs[: design.members])}
        counts = {
            k: int(np.isfinite(self.snapshot.stock(x).index).sum()) for k, x in of_data.items()
        }
        table = runs.columns(members, {x.id: counts[x.data] for x in design.runs[: design.members]})
        yield runs.as_text(table, members, diagnostics=False)
        yield runs.estimates(members, max(self.snapshot.ensembles[0].definition.intervals))
        yield runs.as_text(table, members, diagnostics=True)

    def _details(self) -> Iterator[Part]:
        snapshot, rows = self.snapshot, {row["id"]: row for row in self.summary["members"]}
        chosen = list(dict.fromkeys(map(snapshot.position, self.runs)))
        if len(chosen) > MOST_DETAILED:
            raise InputError(f"A report shows at most {MOST_DETAILED} runs. Use `farm explore`.")
        if not chosen and not self._brief:
            chosen = list({run: 0 for one in snapshot.ensembles for run in contents.leading(one)})
            yield Text(
                "aside",
                "The run with the most weight in each model family. The option --run shows others.",
            )
        if astray := [x for at in chosen if (x := snapshot.design.runs[at].id) not in rows]:
            raise InputError(f"Run {astray[0][:8]} is a refit, or is not at the levels chosen.")
        if self.runs and len(stored := [at for at in chosen if snapshot.members[at].head]) > 1:
            together = partial(Comparison.of_runs, snapshot, stored, self.cache)
            yield from self._drawn(["runs"], contents.of_comparison(together))
        shown = set[tuple[str, ...]]()
        for at in chosen:
            run, id = Run(snapshot, at), snapshot.design.runs[at].id
            yield from about_run(rows[id])
            topics = contents.of_run(run, self.cache, self.colours)
            if not self.runs:  # unasked, a second status would only compete with the ensemble's
                del topics["Status"]
            if run.member.head:
                yield assessment.priors_and_posteriors(run, snapshot.ensembles[0])
            makers = [*topics.pop("Data"), *(make for more in topics.values() for make in more)]
            yield from self._drawn(["run", id[:8]], makers)
            yield assessment.without_each_index(run)
            data = assessment.data(run)
            columns = set(zip(data.header, *data.rows, strict=True))
            yield from [data] * (not columns <= shown)
            shown |= columns

    def _methods(self) -> Iterator[Part]:
        paragraph, references = methods(self.snapshot)
        yield Text("plain", paragraph)
        yield Text("heading", "References" * bool(references))
        yield from (Text("aside", work) for work in references)

    def _choice(self) -> list[str]:
        """How the pooling departs from the grid's own, which a reader must be told."""
        choice, own, notes = self.snapshot.choice, self.snapshot.design.pooling, []
        if choice.only:
            kept = (f"{axis} = {' or '.join(map(str, x))}" for axis, x in choice.only.items())
            notes.append(f"This report covers part of the grid: {'; '.join(kept)}.")
        if choice.weights and choice.weights != own.weights:
            notes.append(f"This report uses {choice.weights} weights, not the grid's own.")
        if choice.filters is not None and list(choice.filters) != own.filters:
            tests = "; ".join(choice.filters) or "none"
            notes.append(f"This report has its own filters in place of the grid's: {tests}.")
        if choice.status and choice.status.to_json() != self.snapshot.design.status.to_json():
            notes.append("This report has its own definition of status in place of the grid's.")
        return notes

    def _settings(self) -> Iterator[Part]:
        snapshot, choice = self.snapshot, self.snapshot.choice
        yield Text(
            "plain",
            "With this grid file, the same data and these versions, farm run gives the same runs. A "
            "run's id is a hash of its model, settings and data, so equal ids confirm it.",
        )
        yield Text("code", grid_text(snapshot.design.source))
        for kind, found in self._stored.items():
            if found:
                yield Text("plain", f"The settings of {COMMANDS[kind]}:")
                yield Text(
                    "code", grid_text({k: x for k, x in found["settings"].items() if x != []})
                )
        software = Counter(
            ", ".join(f"{name} {x}" for name, x in snapshot.detail(run)["versions"].items())
            for run in sorted({run for one in snapshot.ensembles for run in one.planned})
            if snapshot.members[run].head
        )
        for versions, count in software.items():
            yield Text("aside", f"{count:,} run{'s' * (count > 1)} fitted with {versions}.")
        command = [
            "farm",
            "report",
            "DIR",
            *["--weights", str(choice.weights)] * bool(choice.weights),
        ]
        for test in () if choice.filters is None else choice.filters or ["none"]:
            command += ["--filter", test]
        for axis, levels in (choice.only or {}).items():
            command += [word for level in levels for word in ("--only", f"{axis}={level}")]
        for key, text in choice.status.as_text().items() if choice.status else ():
            command += [f"--{key.replace('_', '-')}", text] * (
                text != snapshot.design.status.as_text()[key]
            )
        command += [word for run in self.runs for word in ("--run", run)]
        command += ["--colours", "3"] * (self.colours == 3) + ["--units", self.units or ""] * bool(
            self.units
        )
        date = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d at %H:%M UTC")
        yield Text(
            "aside",
            f"Written on {date} by kobe-farm {version('kobe-farm')}, with: {shlex.join(command)}",
        )


def about_run(member: Mapping[str, Any]) -> Iterator[Text]:
    """A run's name, and any reason not to trust it."""
    yield Text(
        "heading",
        f"{run_label(member['levels'], brief=True) or member['model']} ({member['id'][:8]})",
    )
    state, weight = words.state(member).rstrip("*"), f"{100 * member['weight']:.3g}%"
    yield Text(
        "plain", f"Model {member['model']}, {state}, with {weight} of the ensemble's weight."
    )
    if member["left_out"]:
        yield Text(
            "warning",
            f"This run is left out: {member['left_out'].rstrip('.')}. {member['advice'] or ''}",
        )
    if member["approximate"]:
        yield Text("warning", "This run is approximate. Do not base advice on it.")
    if member["caveat"]:
        yield Text("warning", f"In this run {member['caveat']}. Go by B/K.")


def _has_content(part: Part) -> bool:
    return bool(
        part.text if isinstance(part, Text) else part.rows if isinstance(part, TextTable) else True
    )


def _stated(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML has no null."""
    return {k: _stated(x) if isinstance(x, dict) else x for k, x in table.items() if x is not None}


def grid_text(source: Mapping[str, Any]) -> str:
    """Settings as a TOML file, with a heading for each table. The order of the axes is kept."""

    def lines(table: Mapping[str, Any]) -> list[str]:
        return [f"{toml_key(key)} = {toml_text(x)}" for key, x in _stated(table).items()]

    found = lines({key: x for key, x in source.items() if not isinstance(x, dict)})
    for name, table in source.items():
        if isinstance(table, dict):
            found += ["", f"[{toml_key(name)}]"]
            for key, value in table.items():
                if name == "axes" and isinstance(value, dict):
                    found += [f"{toml_key(key)}.{line}" for line in lines(value)]
                else:
                    found += lines({key: value})
    return "\n".join(found).strip()
