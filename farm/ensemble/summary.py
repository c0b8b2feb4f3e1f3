"""The summary of a grid, as `farm summary --json` gives it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from farm.ensemble import kobe, weights
from farm.ensemble.member import STATES, Member
from farm.ensemble.pooling import Ensemble, StatusReader
from farm.grid.design import Design


def counts(members: Sequence[Member]) -> dict[str, int]:
    """How many runs are planned, and how many are in each state."""
    found = Counter(member.state for member in members)
    return {"planned": len(members)} | {state: found[state] for state in STATES}


def summarise(
    design: Design, members: Sequence[Member], ensembles: Sequence[Ensemble], read: StatusReader
) -> dict[str, Any]:
    """The summary. Runs are counted over the chosen levels, and refits over the whole grid."""
    runs, refits = counts(_chosen(ensembles)), counts(members[design.members :])
    return {
        "name": design.name,
        "runs": runs,
        "refits": refits,
        "complete": not (runs["pending"] or refits["pending"]),
        "damaged": [member.entry.id for member in members if member.damaged],
        "weights": ensembles[0].scheme if ensembles else design.pooling.weights,
        "filters": [one.text for one in ensembles[0].filters] if ensembles else [],
        "warnings": warnings(design, members, ensembles),
        "ensembles": [_ensemble(one, read) for one in ensembles],
        "members": [row for one in ensembles for row in member_rows(one)],
    }


def _chosen(ensembles: Sequence[Ensemble]) -> list[Member]:
    return list({run: one.members[run] for one in ensembles for run in one.planned}.values())


def warnings(design: Design, members: Sequence[Member], ensembles: Sequence[Ensemble]) -> list[str]:
    """What a reader must know before trusting a result."""
    chosen = _chosen(ensembles)
    found, runs, refits = [], counts(chosen), counts(members[design.members :])
    if runs["pending"]:
        found.append(
            f"The grid is unfinished: {runs['pending']} of {runs['planned']} runs are not fitted "
            "yet. These results cover only the others, and will change."
        )
    if damaged := sum(member.damaged for member in members):
        found.append(f"{damaged} stored run(s) are missing or damaged. `farm run` refits them.")
    if lost := runs["failed"] + runs["unconverged"]:
        found.append(
            f"{lost} of {runs['planned']} runs failed or did not converge, and are left out."
        )
    if lacking := refits["planned"] - refits["converged"]:
        found.append(
            f"{lacking} of {refits['planned']} diagnostic refits are pending, failed or unconverged, "
            "so some runs lack Mohn's rho, MASE or an index's influence."
        )
    if any(member.convergence.approximate for member in chosen):
        found.append(
            "Results are approximate: they come from a normal approximation at the posterior mode. "
            "Do not base advice on them."
        )
    pooled = [members[run] for one in ensembles for run in one.weights]
    for caveat, count in Counter(filter(None, (member.caveat for member in pooled))).items():
        found.append(f"In {count} run(s) {caveat}. Go by B/K.")
    for year in sorted({one.year for one in ensembles if len(one.last_years) > 1}):
        found.append(
            f"Runs end in different years. They are pooled in {year}, the last that all cover."
        )
    return found + design.warnings_of(run for one in ensembles for run in one.planned)


def _ensemble(ensemble: Ensemble, read: StatusReader) -> dict[str, Any]:
    members = [ensemble.members[run] for run in ensemble.weights]
    schemes = {
        scheme: (ensemble if scheme == ensemble.scheme else replace(ensemble, scheme=scheme)).kobe()
        for scheme in weights.SCHEMES
        if not ensemble.refusal(scheme)
    }
    found = {
        "group": ensemble.group,
        "year": ensemble.year,
        **ensemble.status(read),
        "runs": len(members),
        "retained_weight": sum(
            w for run, w in ensemble.planned.items() if run not in ensemble.left_out
        ),
        "approximate": any(member.convergence.approximate for member in members),
        "levels": ensemble.level_weights(),
        "kobe_by_weights": {scheme: shares for scheme, shares in schemes.items() if shares},
    }
    if fitted := ensemble.without_catch_only():
        status = fitted.status(read)
        found["without_catch_only"] = {"year": fitted.year} | {
            k: status[k] for k in ("kobe", "quantities")
        }
    return found


def member_rows(ensemble: Ensemble) -> list[dict[str, Any]]:
    """A row for each planned run of an ensemble."""
    rows = []
    for run, cells in ensemble.run_cells.items():
        member = ensemble.members[run]
        convergence, diagnostics = member.convergence, member.diagnostics
        figures = convergence.to_json()
        if tests := weights.test_results(member):
            diagnostics |= {"tests": tests, "share_passed": weights.share_passed(member)}
        rows.append(
            {
                "id": member.entry.id,
                "model": member.entry.model,
                "group": ensemble.group,
                "levels": ensemble.design.levels(cells),
                "state": member.state,
                "weight": ensemble.weights.get(run, 0.0),
                "planned_weight": ensemble.planned[run],
                "left_out": ensemble.left_out.get(run),
                "advice": convergence.advice,
                "year": member.entry.last_year,
                "kobe": kobe.named(member.kobe_by_year[-1]) if member.head else {},
                "quantities": member.quantities,
                **{
                    key: figures[key]
                    for key in ("ess", "rhat", "divergences", "attempts", "survivors")
                },
                "approximate": convergence.approximate,
                "cpu_seconds": member.head.get("cpu_seconds"),
                "diagnostics": diagnostics,
            }
        )
    return rows
