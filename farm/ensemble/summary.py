"""The summary of a grid, as `farm summary --json` gives it."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any, NotRequired, TypedDict, cast

from farm.ensemble import kobe, quantiles, warnings, weights
from farm.ensemble.member import STATES, Diagnostics, Member
from farm.ensemble.pooling import Ensemble, LevelRow, PooledStatus
from farm.ensemble.status import RunStatus
from farm.errors import InputError
from farm.grid.design import Label


class EnsembleRow(PooledStatus):
    """One group. These keys and the next two records' are public: see docs/ensembles.md."""

    group: dict[str, Label]
    year: int
    runs: int
    retained_weight: float
    approximate: bool
    caveats: list[str]
    levels: list[LevelRow]
    kobe_by_weights: dict[str, dict[str, float]]
    without_catch_only: NotRequired[dict[str, Any]]


class MemberRow(TypedDict):
    """One run in one group."""

    id: str
    model: str
    group: dict[str, Label]
    levels: dict[str, Any]
    state: str
    weight: float
    planned_weight: float
    left_out: str | None
    advice: str | None
    caveat: str | None
    year: int
    kobe: dict[str, float]
    quantities: dict[str, dict[str, float]]
    ess: float | None
    rhat: float | None
    divergences: int | None
    attempts: int | None
    approximate: bool
    imported: bool
    cpu_seconds: float | None
    diagnostics: Diagnostics
    p_below_limit: NotRequired[float]
    p_above_fishing_limit: NotRequired[float]


class Summary(TypedDict):
    """A grid. `status` is its definition of status, and `status_text` the same in words."""

    name: str
    runs: dict[str, int]
    refits: dict[str, int]
    complete: bool
    damaged: list[str]
    weights: str
    filters: list[str]
    status: dict[str, Any]
    status_text: str
    warnings: list[str]
    ensembles: list[EnsembleRow]
    members: list[MemberRow]


def counts(members: Sequence[Member]) -> dict[str, int]:
    """How many runs are planned, and how many are in each state."""
    found = Counter(member.state for member in members)
    return {"planned": len(members)} | {state: found[state] for state in STATES}


def summarise(ensembles: Sequence[Ensemble]) -> Summary:
    """The summary. Runs are counted over the chosen levels, and refits over the whole grid."""
    found = outline(ensembles)
    found["members"] += each_row(ensembles)
    return found


def outline(ensembles: Sequence[Ensemble]) -> Summary:
    """The summary less its `members`, which `each_row` gives without holding them all."""
    first, members = ensembles[0], ensembles[0].members
    runs = counts([members[run] for run in {run for one in ensembles for run in one.planned}])
    refits = counts(members[first.design.members :])
    return {
        "name": first.design.name,
        "runs": runs,
        "refits": refits,
        "complete": not (runs["pending"] or refits["pending"]),
        "damaged": [member.entry.id for member in members if member.damaged],
        "weights": first.scheme,
        "filters": [one.text for one in first.filters],
        "status": first.definition.to_json(),
        "status_text": str(first.definition),
        "warnings": warnings.of(ensembles),
        "ensembles": [ensemble_row(one) for one in ensembles],
        "members": [],
    }


def ensemble_row(ensemble: Ensemble) -> EnsembleRow:
    """A group's status, under its own weights and under each other scheme that can be trusted."""
    members, schemes = [ensemble.members[run] for run in ensemble.admitted], {}
    for scheme in weights.SCHEMES:
        if scheme == ensemble.scheme:
            schemes[scheme] = ensemble.kobe()
        elif not (ensemble.refusal(scheme) or weights.caution(scheme, ensemble.design, members)):
            schemes[scheme] = replace(ensemble, scheme=scheme).kobe()
    found = {
        "group": ensemble.group,
        "year": ensemble.rule.year,
        **ensemble.status(),
        "runs": len(ensemble.weights),
        "retained_weight": sum(ensemble.planned[run] for run in ensemble.weights),
        "approximate": any(
            ensemble.members[run].convergence.approximate for run in ensemble.weights
        ),
        "caveats": warnings.caveat_sentences(ensemble),
        "levels": ensemble.level_weights(),
        "kobe_by_weights": {scheme: shares for scheme, shares in schemes.items() if shares},
    }
    if fitted := ensemble.without_catch_only():
        status = fitted.status()
        found["without_catch_only"] = {
            "year": fitted.rule.year,
            "kobe": status["kobe"],
            "quantities": status["quantities"],
        }
    return cast(EnsembleRow, found)


def member_rows(ensemble: Ensemble) -> list[MemberRow]:
    """A row for each planned run of an ensemble."""
    return list(_rows(ensemble))


def each_row(ensembles: Sequence[Ensemble], most: float = math.inf) -> Iterator[MemberRow]:
    """The summary's `members`, one at a time. Only the first `most` of a group get quantiles."""
    return chain.from_iterable(_rows(one, most) for one in ensembles)


def _rows(ensemble: Ensemble, most: float = math.inf) -> Iterator[MemberRow]:
    points, rule_for = quantiles.reported(ensemble.definition.points), cache(ensemble.rule.for_run)
    for at, (run, cells) in enumerate(ensemble.run_cells.items()):
        member = ensemble.members[run]
        rule = rule_for(member.entry.last_year)
        convergence, diagnostics = member.convergence, member.diagnostics
        if tests := weights.test_results(member):
            diagnostics |= {"tests": tests, "share_passed": sum(tests.values()) / len(tests)}
        status: RunStatus | None = None
        with contextlib.suppress(InputError):  # only a run without weight may lack the status
            status = ensemble.reader.in_year(run, rule) if member.head and ensemble.reader else None
        found = member.sketches.points(points) if at < most else {}
        if status and status is not member.status and at < most:
            found |= {name: quantiles.points(x, points) for name, x in status.sketches.items()}
        elif not status:
            found = {name: x for name, x in found.items() if name not in member.status.sketches}
        row = {
            "id": member.entry.id,
            "model": member.entry.model,
            "group": ensemble.group,
            "levels": ensemble.design.levels(cells),
            "state": member.state,
            "weight": ensemble.weights.get(run, 0.0),
            "planned_weight": ensemble.planned[run],
            "left_out": ensemble.left_out.get(run),
            "advice": convergence.advice,
            "caveat": member.caveat,
            "year": rule.year,
            "kobe": kobe.named(status.kobe) if status else {},
            **(status.risks if status else {}),
            "quantities": found | member.head.get("quantities", {}),
            **convergence.headline(),
            "imported": member.imported,
            "cpu_seconds": member.head.get("cpu_seconds"),
            "diagnostics": diagnostics,
        }
        yield cast(MemberRow, row)
