"""How the procedures did: for each operating model, and pooled by weight."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from farm.ensemble import kobe, quantiles
from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import Array

PATHS = ("B_K", "B_Bmsy", "F_Fmsy", "catch")
DIMS = {
    **dict.fromkeys(PATHS, ("procedure", "year", "replicate")),
    **dict.fromkeys(("fits", "failed_fits"), ("procedure",)),
    "last_catch": (),
}
FALLBACK = "When the estimator fails, or a rule gives no number, the last TAC stays."


def measures(
    paths: Mapping[str, Array], last_catch: Array, weights: Array, limit: float, target: float
) -> dict[str, float]:
    """The measures of paths by run, year and replicate. Medians are over replicates."""
    B_K, catch = paths["B_K"], paths["catch"]
    mass = np.repeat(weights / weights.sum() / B_K.shape[2], B_K.shape[2])
    before = np.concatenate(
        [np.broadcast_to(last_catch[:, None, None], catch[:, :1].shape), catch[:, :-1]], 1
    )

    def median(x: Array) -> float:
        return float(quantiles.weighted(x.reshape(-1, 1), mass, [0.5])[0, 0])

    def mean(x: Any) -> float:
        return min(float(x.ravel() @ mass), 1.0)

    return {
        "risk_below_limit": median((limit > B_K).mean(axis=1)),
        "p_below_limit": mean((limit > B_K).mean(axis=1)),
        "p_above_target": mean(B_K[:, -1] > target),
        "final_B_K": median(B_K[:, -1]),
        "mean_catch": median(catch.mean(axis=1)),
        "aav": median(np.abs(catch - before).sum(axis=1) / np.maximum(before.sum(axis=1), 1e-300)),
        "p_green": mean((kobe.quadrant(paths["B_Bmsy"], paths["F_Fmsy"]) == 0).mean(axis=1)),
    }


def pooled(
    settings: dict[str, Any],
    ensembles: Sequence[Ensemble],
    arrays: Mapping[str, Array],
    rows: Mapping[int, int],
) -> dict[str, Any]:
    """The result. `rows` says where in `arrays` each run is."""
    performance, trajectories = [], []
    for ensemble in (one for one in ensembles if one.weights):
        runs, weights = list(ensemble.weights), np.array(list(ensemble.weights.values()))
        places = [rows[run] for run in runs]
        for number, name in enumerate(settings["procedures"]):
            own = {key: x[places, number].astype(float) for key, x in arrays.items() if x.ndim > 1}
            named = {"group": ensemble.group, "procedure": name}
            for at in (None, *range(len(runs))):
                part = slice(None) if at is None else slice(at, at + 1)
                paths, last = (
                    {key: own[key][part] for key in PATHS},
                    arrays["last_catch"][places][part],
                )
                performance.append(
                    {
                        **named,
                        "run": None if at is None else ensemble.design.runs[runs[at]].id,
                        "levels": {}
                        if at is None
                        else ensemble.design.levels(ensemble.run_cells[runs[at]]),
                        **measures(
                            paths, last, weights[part], settings["limit"], settings["target"]
                        ),
                        **{key: int(own[key][part].sum()) for key in ("fits", "failed_fits")},
                    }
                )
            mass, shares = (
                np.repeat(weights, settings["replicates"]),
                list(quantiles.POINTS.values()),
            )
            bands = {
                key: quantiles.weighted(
                    np.moveaxis(own[key], 1, 2).reshape(len(mass), -1), mass, shares
                )
                for key in PATHS
            }
            trajectories += [
                {**named, "year": ensemble.year + 1 + year}
                | {key: quantiles.named(band[:, year]) for key, band in bands.items()}
                for year in range(settings["years"])
            ]
    return {
        "settings": settings,
        "fallback": FALLBACK,
        "performance": performance,
        "trajectories": trajectories,
    }
