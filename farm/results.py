"""What `farm.run` and `farm.open` give."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farm.ensemble import warnings
from farm.ensemble.summary import MemberRow, Summary, counts, each_row, outline
from farm.errors import InputError
from farm.grid.status import StatusDefinition
from farm.schema import plain
from farm.store.snapshot import Choice, Snapshot

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from farm.report.figures.plot import Plots

PathLike = str | os.PathLike[str]


def _numbers(name: str, given: Any) -> list[float]:
    many = isinstance(given, Iterable) and not isinstance(given, str)
    try:
        return [float(x) for x in (given if many else [given])]
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be a number or a list of numbers, not {given!r}.") from None


class Results:
    """The latest grid of a store, as it stood when first read. `farm.open` gives a fresh look."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def __repr__(self) -> str:
        from farm.report.words import counts_sentence

        design = self._snapshot.design
        runs = counts(self._snapshot.members[: design.members])
        return f"<Results of '{design.name}', {counts_sentence(runs)}>"

    def _repr_html_(self) -> str:
        from farm.report.documents.markup import notebook
        from farm.report.words import counts_sentence, status_sentence

        found = self.summary()
        lines = [counts_sentence(found["runs"]), *map(status_sentence, found["ensembles"][:10])]
        lines.append(found["status_text"])
        last = self.kobe()["year"].isin([one["year"] for one in found["ensembles"]])
        return notebook(found["name"], lines, found["warnings"], [self.kobe()[last], self.runs])

    def select(
        self,
        *,
        weights: str | None = None,
        filters: str | Sequence[str] | None = None,
        only: Mapping[str, Any] | None = None,
        status: Mapping[str, Any] | None = None,
        **status_keys: Any,
    ) -> "Results":
        """The same runs pooled another way, with no refit.

        `weights` names a scheme, `filters` replace the grid's, and `only` gives the levels to keep
        on some axes. `status` replaces the whole definition of status, and any of its keys may be
        given alone, as in `overfished_below={"B_Bmsy": 0.867}`. What is not given stays as it was.
        """
        was = self._snapshot.choice
        levels = {
            k: v if isinstance(v, list | tuple | set) else [v] for k, v in (only or {}).items()
        }
        conditions = [filters] if isinstance(filters, str) else filters
        whole = (was.status or self._snapshot.design.status).to_json() if status is None else status
        stated = json.loads(json.dumps({**whole, **status_keys}, default=plain))
        definition = (
            StatusDefinition.read(stated) if status is not None or status_keys else was.status
        )
        choice = Choice(
            weights or was.weights,
            was.filters if conditions is None else conditions,
            {**(was.only or {}), **{axis: list(kept) for axis, kept in levels.items()}},
            definition,
        )
        snapshot = self._snapshot.choosing(choice)
        _ = snapshot.ensembles  # refuses a bad choice now, not at its first use
        return Results(snapshot)

    def summary(self) -> Summary:
        """What `farm summary --json` prints."""
        return self._snapshot.summary()

    def _summary_in_parts(self, most: float = float("inf")) -> tuple[Summary, Iterator[MemberRow]]:
        return outline(self._snapshot.ensembles), each_row(self._snapshot.ensembles, most)

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """A row for each run: its levels, state, weight, status and main diagnostics."""
        from farm.report.tables import summary as tables

        return tables.runs(list(each_row(self._snapshot.ensembles)))

    def kobe(self) -> "pd.DataFrame":
        """The ensemble's four probabilities, with a row for each year of each group."""
        from farm.report.tables import summary as tables

        return tables.kobe_by_year(self._snapshot.ensembles)

    @cached_property
    def posterior(self) -> "xr.Dataset":
        """The draws of the stored runs, read when they are used.

        Unconverged runs are here too, with a `weight` of 0: see the `state` coordinate.
        """
        from farm.report.tables.export import posterior_dataset

        return posterior_dataset(self._snapshot)

    @cached_property
    def plot(self) -> "Plots":
        """The figures, as HoloViews objects: `results.plot.kobe()`, and so on."""
        from farm.report.figures.plot import Plots

        return Plots(self._snapshot)

    def project(
        self,
        catch: float | Iterable[float] = (),
        years: int = 10,
        *,
        F: float | Iterable[float] = (),
        Fmsy: float | Iterable[float] = (),
        rules: str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] = (),
        relative: bool = False,
        reported: bool = False,
        interim: float | Iterable[float] = (),
        autocorrelation: float = 0.0,
        limit: float | None = None,
        target: float | None = None,
        by: int | None = None,
        risk: float | Iterable[float] = (),
        rebuild: float | None = None,
        client: Any = None,
        workers: int | None = None,
        cluster: PathLike | dict[str, Any] | None = None,
        progress: bool = True,
    ) -> dict[str, Any]:
        """What `farm project --json` prints: the status under each catch, F and rule.

        `Fmsy` gives F in multiples of Fmsy. With `relative`, each catch and F is a multiple of the
        last three years' mean. Catches are total removals, unless they are `reported`. `interim`
        catches come first, one a year. `limit` is a B/Bmsy; the default is the status's, or 0.5.
        `target` asks for the largest catch with this probability of green in the year `by`, `risk`
        for the catch with each probability of overfishing, and `rebuild` for the year in which the
        stock is rebuilt with this probability.
        """
        from farm.advice.projection import Projection
        from farm.schedule.advising import run_projection
        from farm.schedule.workers import Workers

        lists = {"catch": catch, "F": F, "Fmsy": Fmsy, "interim": interim, "risk": risk}
        single: dict[str, Any] = {"years": years, "limit": limit, "target": target, "by": by}
        single |= {"relative": relative, "reported": reported, "rebuild": rebuild}
        single |= {"autocorrelation": autocorrelation}
        asked = Projection.read(
            {name: _numbers(name, levels) for name, levels in lists.items()}
            | {k: x.item() if hasattr(x, "item") else x for k, x in single.items() if x is not None}
            | {"rules": [rules] if isinstance(rules, str | Mapping) else list(rules)}
        )
        chosen = Workers.choose(self._snapshot.grid.store, client, workers, cluster)
        return run_projection(self._snapshot, asked, chosen, progress)

    def mse(
        self,
        procedures: PathLike | Mapping[str, Any],
        *,
        client: Any = None,
        workers: int | None = None,
        cluster: PathLike | dict[str, Any] | None = None,
        progress: bool = True,
    ) -> dict[str, Any]:
        """What `farm mse --json` prints, for a procedures file or a dict of the same form.

        In a dict, a procedure's `rule` may be a Python function: see docs/advice.md.
        """
        from farm.advice.mse.procedures import Evaluation
        from farm.inputs.files import read_toml
        from farm.schedule.advising import run_evaluation
        from farm.schedule.workers import Workers

        named = not isinstance(procedures, Mapping)
        content = (
            dict(procedures) if isinstance(procedures, Mapping) else read_toml(Path(procedures))
        )
        try:
            asked = Evaluation.read(content)
        except InputError as error:
            raise InputError(f"{procedures if named else 'the procedures'}: {error}") from None
        chosen = Workers.choose(self._snapshot.grid.store, client, workers, cluster)
        return run_evaluation(self._snapshot, asked, chosen, progress)

    def report(
        self,
        path: PathLike,
        *,
        figures: PathLike | None = None,
        runs: str | Sequence[str] = (),
        colours: int = 4,
        units: str | None = None,
    ) -> Path:
        """Write the report (.html or .docx), and each figure as PNG and SVG in any folder `figures`.

        `runs` are shown in detail. `colours` are the Kobe plot's, and `units` the catch's.
        """
        from farm.report import documents

        folder, named = (
            None if figures is None else Path(figures),
            [runs] if isinstance(runs, str) else runs,
        )
        return documents.write(self._snapshot, Path(path), folder, named, colours, units)

    def export(
        self, path: PathLike, *, tables: str | Sequence[str] = (), draws: int | None = None
    ) -> Path:
        """Write every table (.xlsx), one table (.csv) or the posterior (.nc)."""
        from farm.report.tables.export import write

        write(self._snapshot, Path(path), [tables] if isinstance(tables, str) else tables, draws)
        sys.stderr.writelines(
            f"Warning: {line}\n" for line in warnings.of(self._snapshot.ensembles)
        )
        return Path(path).expanduser()

    def explore(self, port: int = 0, *, browser: bool = True) -> None:
        """Serve the explorer on this machine, until it is interrupted."""
        if not 0 <= port <= 65535:
            raise InputError(f"--port must be from 1 to 65535, not {port}.")
        from farm.report.explorer import server

        server.serve(self._snapshot, port, browser)

    def details(self, run: str) -> dict[str, Any]:
        """One run's resolved settings, data, versions, host, job and log, and its error if it failed."""
        snapshot = self._snapshot
        at = snapshot.position(run)
        member = snapshot.members[at]
        kept: Mapping[str, Any] = (
            snapshot.detail(at)
            if member.head
            else snapshot.grid.store.failure(member.entry.id) or {}
        )
        log = kept.get("log", [])
        return {
            "id": member.entry.id,
            "model": member.entry.model,
            "state": member.state,
            "error": member.error,
            **{key: kept.get(key) for key in ("settings", "sampler", "versions", "host", "job")},
            "data": snapshot.stock(at).to_json(),
            "log": log.splitlines() if isinstance(log, str) else log,
        }
