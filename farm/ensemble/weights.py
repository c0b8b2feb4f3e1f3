"""The schemes that weight the runs of an ensemble."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from farm.ensemble.member import Member
from farm.ensemble.predictive import stacking
from farm.ensemble.quantiles import Array, unpack
from farm.errors import InputError, suggest
from farm.grid.design import Design, Entry, Scheme

SCHEMES: tuple[str, ...] = get_args(Scheme)

MOST_RMSE = 30.0
LEAST_P = 0.05
RHO_RANGE = (-0.15, 0.20)
MOST_UNRELIABLE = 0.05


def refusal(
    scheme: str, design: Design, entries: Sequence[Entry], members: Sequence[Member]
) -> str | None:
    """Why these runs cannot be weighted by a scheme, if they cannot."""
    if scheme not in SCHEMES:
        raise InputError(f"There are no '{scheme}' weights. {suggest(scheme, SCHEMES)}")
    if scheme == "hindcast" and not design.peels:
        return "Hindcast weights need refits. Set `peels` in the grid's [diagnostics], and run it."
    if scheme == "stacking" and any(entry.catch_only for entry in entries):
        return "Stacking weights compare fits to the indices, and catch-only runs fit none."
    if scheme == "stacking" and any(m.head and not m.head.get("loo") for m in members):
        return "Stacking weights compare fits to the indices, and some runs give no such fit."
    if scheme == "stacking" and len({entry.data for entry in entries}) > 1:
        return (
            "Stacking weights compare likelihoods, and these runs are fitted to different data, "
            "so theirs cannot be compared. Use other weights, or name the axis that changes the "
            "data in [ensemble] by."
        )
    worst = max(members, key=unreliable_share, default=None) if scheme == "stacking" else None
    if worst and unreliable_share(worst) > MOST_UNRELIABLE:
        return (
            f"Stacking weights need reliable leave-one-out scores, and in run {worst.entry.id[:8]} "
            f"{unreliable_share(worst):.0%} of them have a Pareto k over 0.7. Use other --weights, "
            f"such as hindcast, or leave such runs out: --filter 'pareto_k_high <= {MOST_UNRELIABLE}'."
        )
    return None


def unreliable_share(member: Member) -> float:
    """The share of a run's leave-one-out scores that cannot be trusted."""
    return float(member.head.get("diagnostics", {}).get("pareto_k_high") or 0)


def caution(scheme: str, design: Design, members: Sequence[Member]) -> str | None:
    """What must be said of a scheme's weights for these converged runs, if anything."""
    indices = {design.index_digests.get(member.entry.data, "") for member in members} - {""}
    if scheme == "hindcast" and len(indices) > 1:
        return (
            "Hindcast weights compare runs that predict different indices. MASE favours a noisy "
            "index, so they reward the index and not the model. Name its axis in [ensemble] by."
        )
    if scheme == "stacking" and (worst := max(map(unreliable_share, members), default=0)):
        return f"Up to {worst:.0%} of a run's scores for stacking have a Pareto k over 0.7."
    return None


def unscored(scheme: str, member: Member) -> bool:
    """Whether a run keeps its design share because the scheme has no score for it."""
    return scheme in _SCORES and _SCORES[scheme](member) is None


def test_results(member: Member) -> dict[str, float]:
    """1 for each test passed and 0 for each failed. The runs test gives the share of indices."""
    found, results = member.diagnostics, {}
    if found.get("runs_test_p"):
        passed = [p >= LEAST_P for p in found["runs_test_p"].values()]
        results["runs_test"] = sum(passed) / len(passed)
    if (rmse := found.get("rmse_percent")) is not None:
        results["rmse"] = float(rmse <= MOST_RMSE)
    if (p := found.get("predictive_p")) is not None:
        results["predictive"] = float(LEAST_P / 2 <= p <= 1 - LEAST_P / 2)
    for name, rho in found.get("mohns_rho", {}).items():
        if name in ("B", "F"):
            results[f"retrospective_{name}"] = float(RHO_RANGE[0] <= rho <= RHO_RANGE[1])
    if (mase := found.get("mase")) is not None:
        results["hindcast"] = float(mase < 1)
    if found.get("peels_unconverged"):  # a run must not gain by dodging a test
        results |= dict.fromkeys(("retrospective_B", "retrospective_F", "hindcast"), 0.0)
    return results


def share_passed(member: Member) -> float | None:
    """The share of the tests that apply which the run passes."""
    results = test_results(member)
    return sum(results.values()) / len(results) if results else None


def _skill(member: Member) -> float | None:
    found = member.diagnostics
    if found.get("peels_unconverged"):
        return 0.0
    return None if (mase := found.get("mase")) is None else 1 / max(mase, 1e-6)


_SCORES = {"diagnostics": share_passed, "hindcast": _skill}


def weigh(scheme: str, members: Sequence[Member], planned: Array) -> Array:
    """Weights that add up to 1, or all 0, for converged runs with these positive design weights."""
    if not members or scheme == "design":
        weights = planned
    elif scheme == "equal":
        weights = np.ones(len(members))
    elif scheme == "stacking":
        weights = stacking(
            np.array([unpack(member.head["loo"] or "") for member in members], dtype=float)
        )
    else:
        factors = np.array([_SCORES[scheme](member) for member in members], dtype=float)
        scored = np.isfinite(factors)
        # A run with no score keeps its design share: it gets the mean factor of the others.
        mean = np.average(factors[scored], weights=planned[scored]) if scored.any() else 1.0
        weights = planned * np.where(scored, factors, mean)
    return np.asarray(weights / (weights.sum() or 1))
