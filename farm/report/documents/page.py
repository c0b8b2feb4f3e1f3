"""The report: one HTML file that holds everything it needs."""

import datetime
import json
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import holoviews as hv
from bokeh.embed import json_item
from bokeh.resources import Resources

from farm.ensemble.pooling import Ensemble
from farm.errors import InputError
from farm.grid.axes import toml_key, toml_text
from farm.report import files
from farm.report.documents import markup
from farm.report.figures import canvas, contents, status
from farm.report.figures.advice import KINDS, green_table
from farm.report.figures.contents import Figures, gather
from farm.report.figures.figure import Figure
from farm.report.figures.fits import Run
from farm.report.figures.pool import DrawCache, Pool
from farm.resources import version
from farm.store.advice import Kind
from farm.store.snapshot import Snapshot

FULL_GROUPS = 4
"""With more groups than this, each gets only its Kobe plot."""
MOST_GROUPS = 60
MOST_DETAILED = 20


@dataclass
class Group:
    """An ensemble's summary, and its figures in each section."""

    summary: Mapping[str, Any]
    kobe: Figures = field(default_factory=Figures)
    history: Figures = field(default_factory=Figures)
    advice: Figures = field(default_factory=Figures)
    grid: Figures = field(default_factory=Figures)


@dataclass(frozen=True)
class Report:
    """What a report holds. `runs` are the ids of the runs to show in detail."""

    snapshot: Snapshot
    runs: Sequence[str] = ()
    colours: int = 4
    units: str | None = None
    _cache: DrawCache = field(default_factory=DrawCache)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The summary behind it."""
        return self.snapshot.summary()

    @cached_property
    def advice(self) -> dict[Kind, Any]:
        """The latest stored advice of each kind."""
        return {kind: self.snapshot.advice(kind) for kind in KINDS}

    @property
    def brief(self) -> bool:
        """Whether there are too many groups to show in full."""
        return len(self.snapshot.ensembles) > FULL_GROUPS

    @cached_property
    def groups(self) -> list[Group]:
        """The figures of each ensemble."""
        pairs = enumerate(zip(self.snapshot.ensembles, self.summary["ensembles"], strict=True))
        return [self._group(*pair) if at < MOST_GROUPS else Group(pair[1]) for at, pair in pairs]

    def _group(self, ensemble: Ensemble, summary: Mapping[str, Any]) -> Group:
        group, pool = Group(summary), None
        if ensemble.weights:
            pool = Pool.of_ensemble(self.snapshot, ensemble, self._cache)
            group.kobe = gather([partial(status.kobe, pool, None, self.colours)])
        if not self.brief:
            group.history = gather(contents.of_history(pool) if pool else [])
            group.advice = gather(contents.of_advice(ensemble, self.advice))
            group.grid = gather(contents.of_grid(ensemble, pool, summary, self.colours))
        return group

    @cached_property
    def details(self) -> list[tuple[Mapping[str, Any], Figures]]:
        """The runs that are shown in detail, each with its figures."""
        snapshot, found = self.snapshot, []
        rows = {row["id"]: row for row in self.summary["members"]}
        chosen = [snapshot.position(run) for run in self.runs]
        if len(set(chosen)) > MOST_DETAILED:
            raise InputError(f"A report shows at most {MOST_DETAILED} runs. Use `farm explore`.")
        if not chosen and not self.brief:
            chosen = [run for one in snapshot.ensembles for run in contents.leading(one)]
        for run in dict.fromkeys(chosen):
            if (id := snapshot.design.runs[run].id) not in rows:
                raise InputError(f"Run {id[:8]} is a refit, or is not at the levels chosen.")
            topics = contents.of_run(Run(snapshot, run), self._cache, self.colours)
            if not self.runs:  # unasked, a second status would only compete with the ensemble's
                del topics["Status"]
            makers = [*topics.pop("Data"), *(make for more in topics.values() for make in more)]
            found.append((rows[id], gather(makers)))
        return found

    def figures(self) -> Iterator[tuple[list[object], Figure]]:
        """Each figure, after the words that tell it from others of its name."""
        for group in self.groups:
            for section in (group.kobe, group.history, group.advice, group.grid):
                yield from ((list(group.summary["group"].values()), f) for f in section.shown)
        for member, found in self.details:
            yield from ((["run", member["id"][:8]], figure) for figure in found.shown)

    def html(self) -> str:
        """The page."""
        embedded: dict[str, str] = {}

        def embed(figure: Figure) -> str:
            item = _bokeh_item(figure.in_units(self.units))
            id = f"figure-{len(embedded) + 1}"
            embedded[id] = json.dumps(item, separators=(",", ":")).replace("<", "\\u003c")
            return id

        members, snapshot = self.summary["members"], self.snapshot
        stored = {kind: found for kind, found in self.advice.items() if found}
        page = markup.environment().get_template("report.html")
        return page.render(
            summary=self.summary,
            details=self.details,
            groups=self.groups,
            brief=self.brief,
            units=self.units,
            most_groups=MOST_GROUPS,
            asked=bool(self.runs),
            choice=self._choice(),
            left_out=[member for member in members if not member["weight"]],
            catch_only=sum(
                snapshot.design.runs[run].catch_only
                for one in snapshot.ensembles
                for run in one.weights
            ),
            runs=markup.run_table(members),
            text_columns=markup.TEXT_COLUMNS,
            cell=markup.cell,
            performance=[
                row for row in stored.get("mse", {}).get("performance", []) if row["run"] is None
            ],
            green=lambda group: green_table(stored.get("projection", {}), group),
            interim=stored.get("projection", {}).get("settings", {}).get("interim"),
            targets=stored.get("projection", {}).get("targets", []),
            advice_settings={KINDS[k]: grid_text(found["settings"]) for k, found in stored.items()},
            embed=embed,
            embedded=embedded,
            bokeh="\n".join(Resources(mode="inline", components=["bokeh"]).js_raw),
            **self._provenance(),
        )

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
        return notes

    def _provenance(self) -> dict[str, Any]:
        snapshot, choice = self.snapshot, self.snapshot.choice
        runs = {
            run for one in snapshot.ensembles for run in one.planned if snapshot.members[run].head
        }
        software, samplers = Counter[str](), set[str]()
        for run in sorted(runs):
            detail = snapshot.detail(run)
            software[", ".join(f"{name} {x}" for name, x in detail["versions"].items())] += 1
            samplers.add(", ".join(f"{key} = {x}" for key, x in detail["sampler"].items()))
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
        return {
            "grid": grid_text(snapshot.design.source),
            "software": software,
            "samplers": sorted(samplers),
            "command": shlex.join(command),
            "writer": f"kobe-farm {version('kobe-farm')} and Bokeh {version('bokeh')}",
            "date": datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d at %H:%M UTC"),
        }

    def write(self, path: Path) -> None:
        """Write the page."""
        text = self.html()
        with files.output(path) as partial_file:
            partial_file.write_text(text, "utf-8")

    def save_figures(self, folder: Path) -> int:
        """Write each figure as PNG and SVG, and give their number."""
        from farm.report.figures import pictures

        taken = Counter[str]()
        for owner, figure in self.figures():
            name = pictures.file_name(*owner, figure.name)
            taken[name.casefold()] += 1  # different names may come to the same safe one
            repeat = taken[name.casefold()]
            pictures.save(
                figure.in_units(self.units), folder / (name if repeat == 1 else f"{name}.{repeat}")
            )
        return taken.total()


def _bokeh_item(figure: Figure) -> Any:
    return json_item(hv.render(canvas.draw(figure), backend="bokeh"))


def grid_text(source: Mapping[str, Any]) -> str:
    """Settings as a TOML file, with a heading for each table. The order of the axes is kept."""

    def lines(table: Mapping[str, Any]) -> list[str]:
        return [f"{toml_key(key)} = {toml_text(x)}" for key, x in table.items() if x is not None]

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
