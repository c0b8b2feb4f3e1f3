"""Having workers project or evaluate each run. They read its draws from the store themselves."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from farm.advice.mse import loop
from farm.advice.mse.procedures import Evaluation, Tuning
from farm.advice.projection import Projection, project
from farm.ensemble.quantiles import Array, joined
from farm.errors import FarmError, InputError, StoreError, listing
from farm.grid.spec import rebuild
from farm.models import FAMILIES
from farm.models.abilities import StepsForward
from farm.schedule.driver import driving
from farm.schedule.pool import Pool, spread
from farm.schedule.progress import progress
from farm.schedule.workers import Workers
from farm.store import advice
from farm.store.advice import Advice, Kind
from farm.store.shard import Shard
from farm.store.snapshot import Snapshot
from farm.store.store import Store

MAX_VALUES = 500_000_000
_FEW_RUNS = 30  # projecting this many takes less time than starting workers

Work = Callable[..., dict[str, Array]]


def _work_on(store: Store, shards: list[Shard], work: Work, asked: Any) -> list[dict[str, Array]]:
    found = []
    for shard in shards:
        try:
            run, detail = shard.head()["id"], shard.detail()
        except FileNotFoundError:
            raise StoreError(
                f"A worker cannot see {shard.path}. Is the store's disk shared?"
            ) from None
        model = rebuild(detail["model"], detail["settings"], store.stock(detail["data"]))
        draws = {name: x.astype(float) for name, x in joined(shard.read()).items()}
        with np.errstate(all="ignore"):
            arrays = work(model, draws, asked, int(run, 16))
        found.append(arrays if all(np.isfinite(x).all() for x in arrays.values()) else {})
    return found


@dataclass(frozen=True)
class _Team:
    """Workers, or none for work done in this process, and the runs that they work on."""

    snapshot: Snapshot
    runs: list[int]
    pool: Pool | None
    tick: Callable[[], None]
    show: bool

    def do(self, kind: Kind, verb: str, work: Work, asked: Projection | Evaluation) -> Advice:
        grid, found = self.snapshot.grid, dict[int, dict[str, Array]]()

        def task(runs: list[int]) -> Callable[[], list[dict[str, Array]]]:
            return partial(_work_on, grid.store, [grid.shard(run) for run in runs], work, asked)

        with progress(verb, len(self.runs), self.show) as update:
            here = (([run], task([run])()) for run in self.runs)
            for runs, results in (
                spread(self.pool, self.runs, task, self.tick) if self.pool else here
            ):
                found.update(zip(runs, results, strict=True))
                update(len(found))
        for run in (
            run for one in self.snapshot.ensembles for run in one.weights if not found[run]
        ):
            name = grid.design.runs[run].id
            raise FarmError(
                f"Run {name} gives values that are not finite. Leave it out with a filter."
            )
        kept = [run for run in self.runs if found[run]]
        arrays = {key: np.array([found[run][key] for run in kept]) for key in found[kept[0]]}
        return Advice(kind, asked.model_dump(), [grid.design.runs[run].id for run in kept], arrays)


@contextlib.contextmanager
def _team(
    snapshot: Snapshot, workers: Workers, size: int, light: bool, show: bool
) -> Iterator[_Team]:
    """`size` is the numbers that a run gives. Every converged run is taken, so weights can change."""
    store = snapshot.grid.store
    for ensemble in snapshot.ensembles:
        if len(ensemble.last_years) > 1:
            raise InputError(
                "The runs end in different years, so they have no common future. Pick levels that "
                "end in the same year, with --only AXIS=LEVEL."
            )
    if not any(ensemble.weights for ensemble in snapshot.ensembles):
        raise FarmError("No run is in the ensemble. See `farm summary`.")
    planned = {run for one in snapshot.ensembles for run, weight in one.planned.items() if weight}
    runs = [run for run in sorted(planned) if snapshot.members[run].state == "converged"]
    unable = {
        run: name
        for run in runs
        if not issubclass(FAMILIES[name := snapshot.design.runs[run].model], StepsForward)
    }
    if pooled := {
        unable[run] for one in snapshot.ensembles for run in one.weights if run in unable
    }:
        raise InputError(
            f"{listing(sorted(pooled))} runs cannot be stepped forward in time, which projections "
            "and evaluations need. Leave them out with --only AXIS=LEVEL."
        )
    runs = [run for run in runs if run not in unable]
    if size * len(runs) > MAX_VALUES:
        raise InputError(
            f"This would give over {MAX_VALUES:,} numbers. Ask for fewer, or use --only."
        )
    with contextlib.ExitStack() as stack:
        claim = (
            stack.enter_context(driving(store)) if workers.profile else None
        )  # jobs need an owner
        alone = light and len(runs) <= _FEW_RUNS and workers == Workers()
        pool = (
            None
            if alone
            else stack.enter_context(workers.pool(store, claim.token if claim else "", len(runs)))
        )
        yield _Team(
            snapshot, runs, pool, claim.check if claim else lambda: None, show and not alone
        )


def _kept(snapshot: Snapshot, found: Advice) -> dict[str, Any]:
    try:
        advice.save(snapshot.grid.store, found)
    except StoreError as error:
        print(f"Note: the result is not kept in the store. {error}", file=sys.stderr)
    return snapshot.pooled(found) or {}


def run_projection(
    snapshot: Snapshot, asked: Projection, workers: Workers, show: bool
) -> dict[str, Any]:
    """Project every run, keep the result, and pool it."""
    for ensemble in snapshot.ensembles if asked.by is not None else ():
        first = ensemble.year + len(asked.interim) + 1
        if not first <= (asked.by or 0) < first + 300:
            raise InputError(
                f"by: must be {first} or later, when the new catch starts, but is {asked.by}."
            )
        asked = asked.model_copy(
            update={"years": max(asked.years, (asked.by or 0) - ensemble.year)}
        )
    size = 52 * asked.years * len(asked.catch or asked.F)
    with _team(snapshot, workers, size, not asked.target, show) as team:
        return _kept(snapshot, team.do("projection", "Projecting", project, asked))


def run_evaluation(
    snapshot: Snapshot, asked: Evaluation, workers: Workers, show: bool
) -> dict[str, Any]:
    """Evaluate the procedures on every run, after any tuning. Keep the result, and pool it."""
    if asked.tune and len(snapshot.ensembles) > 1:
        raise InputError("Tuning needs one ensemble. Pick a group with --only AXIS=LEVEL.")
    size = 4 * asked.years * asked.replicates * max(len(asked.procedures), 6 * bool(asked.tune))
    with _team(snapshot, workers, size, False, show) as team:
        if tune := asked.tune:
            tuned = asked.procedures[tune.procedure].changed(
                tune.parameter, _tuned(team, asked, tune)
            )
            asked = asked.model_copy(
                update={"procedures": asked.procedures | {tune.procedure: tuned}}
            )
        return _kept(snapshot, team.do("mse", "Evaluating", loop.evaluate, asked))


def _tuned(team: _Team, asked: Evaluation, tune: Tuning) -> float:
    """The value that just meets the probability. Each round tries six, and narrows to a fifth."""
    low, high = tune.between
    for _ in range(6):
        tried = np.linspace(low, high, 6).tolist()
        variants = {
            str(i): asked.procedures[tune.procedure].changed(tune.parameter, x)
            for i, x in enumerate(tried)
        }
        found = team.do(
            "mse", "Tuning", loop.evaluate, asked.model_copy(update={"procedures": variants})
        )
        rows = (found.pooled(team.snapshot.ensembles) or {})["performance"]
        scores = np.array([row[tune.measure] for row in rows if row["run"] is None])
        met = scores >= tune.probability
        if not len(crossings := np.flatnonzero(met[1:] != met[:-1])):
            raise FarmError(
                f"With {tune.parameter} from {low:g} to {high:g}, {tune.measure} stays between "
                f"{scores.min():.3f} and {scores.max():.3f}, and never crosses {tune.probability:g}. "
                "Widen `between`, or choose another probability."
            )
        low, high = tried[crossings[0]], tried[crossings[0] + 1]
    return float(low if met[crossings[0]] else high)
