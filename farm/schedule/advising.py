"""Having workers project or evaluate each run. They read its draws from the store themselves."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np

from farm.advice.future import Terms
from farm.advice.mse import loop
from farm.advice.mse.procedures import Evaluation, Tuning
from farm.advice.projection import Projection, ices_evidence, project
from farm.advice.rules import IcesRule
from farm.ensemble import quantiles
from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import Array, joined
from farm.errors import FarmError, InputError, StoreError, listing
from farm.grid.spec import rebuild
from farm.inputs.catch import catch_factors
from farm.inputs.settings import DataSettings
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

Asked = TypeVar("Asked", Projection, Evaluation)
Work = Callable[..., dict[str, Array]]


def _work_on(
    store: Store, runs: list[tuple[Shard, Terms]], work: Work, asked: Any
) -> list[dict[str, Array]]:
    found = []
    for shard, terms in runs:
        try:
            detail = shard.detail()
        except FileNotFoundError:
            raise StoreError(
                f"A worker cannot see {shard.path}. Is the store's disk shared?"
            ) from None
        model = rebuild(detail["model"], detail["settings"], store.stock(detail["data"]))
        draws = {name: x.astype(float) for name, x in joined(shard.read()).items()}
        with np.errstate(all="ignore"):
            arrays = work(model, draws, asked, terms)
        found.append(arrays if all(np.isfinite(x).all() for x in arrays.values()) else {})
    return found


@dataclass(frozen=True)
class _Team:
    """Workers, or none for work done in this process, and the runs that they work on."""

    snapshot: Snapshot
    terms: dict[int, Terms]
    pool: Pool | None
    tick: Callable[[], None]
    show: bool

    def each(
        self, verb: str, work: Work, asked: Projection | Evaluation
    ) -> dict[int, dict[str, Array]]:
        """The arrays of each run that gives finite ones. Every run with a weight must."""
        grid, found, runs = self.snapshot.grid, dict[int, dict[str, Array]](), list(self.terms)

        def task(batch: list[int]) -> Callable[[], list[dict[str, Array]]]:
            own = [(grid.shard(run), self.terms[run]) for run in batch]
            return partial(_work_on, grid.store, own, work, asked)

        with progress(verb, len(runs), self.show) as update:
            here = (([run], task([run])()) for run in runs)
            for batch, results in spread(self.pool, runs, task, self.tick) if self.pool else here:
                found.update(zip(batch, results, strict=True))
                update(len(found))
        for run in (
            run for one in self.snapshot.ensembles for run in one.weights if not found[run]
        ):
            name = grid.design.runs[run].id
            raise FarmError(
                f"Run {name} gives values that are not finite. Leave it out with a filter."
            )
        return {run: found[run] for run in runs if found[run]}

    def do(self, kind: Kind, verb: str, work: Work, asked: Projection | Evaluation) -> Advice:
        """The same, as advice to keep."""
        found, first = self.each(verb, work, asked), self.snapshot.ensembles[0]
        arrays = {
            key: np.array([x[key] for x in found.values()]) for key in next(iter(found.values()))
        }
        ids = [first.design.runs[run].id for run in found]
        return Advice(kind, asked.model_dump(), ids, arrays, first.definition.to_json())


def _terms(ensemble: Ensemble, run: int, reported: bool) -> Terms:
    design, entry = ensemble.design, ensemble.design.runs[run]
    terms = Terms(int(entry.id, 16), ensemble.rule)
    if not reported:
        return terms
    years, given = range(entry.first_year, entry.last_year + 1), []
    for cell in ensemble.run_cells[run]:
        stated = {"catch": "", "catch_multiplier": design.given(cell, "catch_multiplier") or []}
        given.append(catch_factors(DataSettings.read(stated), years))
    if not all(np.allclose(given[0], other) for other in given):
        raise InputError(
            f"Run {entry.id[:8]} stands for levels with the same removals but different reported "
            "catches, so a reported catch has no one meaning. Pick one with --only AXIS=LEVEL."
        )
    return replace(terms, multiplier=given[0])


@contextlib.contextmanager
def _team(
    snapshot: Snapshot,
    workers: Workers,
    asked: Projection | Evaluation,
    size: int,
    light: bool,
    show: bool,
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
            "and evaluations need: the farm has their draws, but not their dynamics. "
            "Leave them out with --only AXIS=LEVEL."
        )
    home = {run: one for one in snapshot.ensembles for run in one.planned}
    runs = [run for run in runs if run not in unable]
    terms = {run: _terms(home[run], run, asked.reported) for run in runs}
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
            snapshot, terms, pool, claim.check if claim else lambda: None, show and not alone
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
    asked = _with_limit(asked, snapshot)
    size = asked.years * (80 * len(asked.options) + 4000 * bool(asked.risk))
    with _team(snapshot, workers, asked, size, not (asked.target or asked.risk), show) as team:
        if rules := {str(rule): rule for rule in asked.rules if isinstance(rule, IcesRule)}:
            team = _advised(team, asked, rules)
        found = team.do("projection", "Projecting", project, asked)
        weights = [advice.weights_of(one) for one in snapshot.ensembles] if rules else None
        return _kept(snapshot, replace(found, weights=weights))


def _with_limit(asked: Asked, snapshot: Snapshot) -> Asked:
    """The status's limit serves where the advice states none of its own."""
    limit = snapshot.ensembles[0].definition.limit
    if limit is None or "limit" in asked.model_fields_set:
        return asked
    return asked.model_copy(update={"limit": limit.level, "limit_on": limit.ratio})


def _advised(team: _Team, asked: Projection, rules: dict[str, IcesRule]) -> _Team:
    """The team with the catch that each ICES rule sets in each year, from its whole ensemble."""
    groups = [one for one in team.snapshot.ensembles if one.weights]
    if sum(len(one.weights) for one in groups) > len(
        {run for one in groups for run in one.weights}
    ):
        raise InputError("A run serves several groups, whose catches differ. Pick one with --only.")
    catches = [{name: list[float]() for name in rules} for _ in groups]
    pairs = list(zip(groups, catches, strict=True))
    terms = {
        run: replace(team.terms[run], advised=own) for one, own in pairs for run in one.weights
    }
    team = replace(team, terms=terms)
    for _ in range(asked.years - len(asked.interim)):
        found = replace(team, show=False).each("", ices_evidence, asked)
        for (one, own), (name, rule) in product(pairs, rules.items()):
            sketches = np.array([found[run][name] for run in one.weights])
            evidence = (
                quantiles.pooled(sketches[:, at], [*one.weights.values()], {"": share})[""]
                for at, share in enumerate((0.5, 0.5, rule.percentile / 100))
            )
            own[name].append(rule.catch(*evidence))
    return team


def run_evaluation(
    snapshot: Snapshot, asked: Evaluation, workers: Workers, show: bool
) -> dict[str, Any]:
    """Evaluate the procedures on every run, after any tuning. Keep the result, and pool it."""
    asked = _with_limit(asked, snapshot)
    if asked.tune and len(snapshot.ensembles) > 1:
        raise InputError("Tuning needs one ensemble. Pick a group with --only AXIS=LEVEL.")
    size = 6 * asked.years * asked.replicates * max(len(asked.procedures), 6 * bool(asked.tune))
    with _team(snapshot, workers, asked, size, False, show) as team:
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
