"""How the procedures did: for each operating model, and pooled by weight."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from farm.advice.strategy import TOTAL
from farm.ensemble import kobe, quantiles
from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import Array

PATHS = ("B_K", "B_Bmsy", "F_Fmsy", "catch")
_EVENTS = ("green", "below_limit", "above_fishing_limit")
DIMS = {
    **dict.fromkeys((*PATHS, *_EVENTS), ("procedure", "year", "replicate")),
    **dict.fromkeys(("fits", "failed_fits"), ("procedure",)),
    "last_removals": ("procedure", "replicate"),
}
_REPORTED = "TACs are on the reported catch. The catches shown are total removals."
FALLBACK = "When the estimator fails, or a rule gives no number, the last TAC stays."


def measures(paths: Mapping[str, Array], weights: Array, target: float) -> dict[str, float]:
    """The measures of one procedure's arrays, which are by run. Medians are over replicates."""
    each = _by_replicate(paths)
    mass = np.repeat(weights / weights.sum() / paths["B_K"].shape[2], paths["B_K"].shape[2])
    medians = {
        k: float(quantiles.weighted(x[:, None], mass, [0.5]).item()) for k, x in each.items()
    }
    means = {k: x for k, x in each.items() if k.startswith("p_")}
    means["p_above_target"] = (each["final_B_K"] > target).astype(float)
    return (
        {"risk_below_limit": medians["p_below_limit"]}
        | medians
        | {name: min(float(x @ mass), 1.0) for name, x in means.items()}
    )


def spreads(
    paths: Mapping[str, Array], weights: Array, points: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    """How each measure varies over the replicates, as quantiles."""
    mass = np.repeat(weights, paths["B_K"].shape[2])
    at = quantiles.reported({**points, "25": 0.25, "75": 0.75})
    return {
        name: quantiles.named(quantiles.weighted(x[:, None], mass, [*at.values()])[:, 0], at)
        for name, x in _by_replicate(paths).items()
    }


def _by_replicate(paths: Mapping[str, Array]) -> dict[str, Array]:
    catch = paths["catch"]
    before = np.concatenate([paths["last_removals"][:, None], catch[:, :-1]], 1)
    found = {
        "final_B_K": paths["B_K"][:, -1],
        "mean_catch": catch.mean(axis=1),
        "aav": np.abs(catch - before).sum(axis=1) / np.maximum(before.sum(axis=1), 1e-300),
    } | {f"p_{name}": paths[name].mean(axis=1) for name in _EVENTS if name in paths}
    return {name: x.ravel() for name, x in found.items()}


def _of_format_1(arrays: Mapping[str, Array], limit: float) -> dict[str, Array]:
    """Format 1 keeps the paths alone, and one last catch a run."""
    last = np.broadcast_to(arrays["last_catch"][:, None, None], arrays["catch"][:, :, 0].shape)
    green = kobe.quadrant(arrays["B_Bmsy"], arrays["F_Fmsy"]) == 0
    events: dict[str, Any] = {"green": green, "below_limit": arrays["B_K"] < limit}
    return {key: x for key, x in arrays.items() if x.ndim > 1} | events | {"last_removals": last}


def pooled(
    settings: dict[str, Any],
    ensembles: Sequence[Ensemble],
    arrays: Mapping[str, Array],
    places: Mapping[int, int],
) -> dict[str, Any]:
    """The result. `places` says where in `arrays` each run is."""
    tables: dict[str, list[dict[str, Any]]] = {"performance": [], "spreads": [], "trajectories": []}
    arrays = arrays if "green" in arrays else _of_format_1(arrays, settings["limit"])
    for ensemble in (one for one in ensembles if one.weights):
        runs, weights = list(ensemble.weights), np.array(list(ensemble.weights.values()))
        design, points = ensemble.design, quantiles.reported(ensemble.definition.points)
        for number, name in enumerate(settings["procedures"]):
            own = {
                k: x[[places[run] for run in runs], number].astype(float) for k, x in arrays.items()
            }
            named = {"group": ensemble.group, "procedure": name}
            for at in (None, *range(len(runs))):
                part = slice(None) if at is None else slice(at, at + 1)
                tables["performance"].append(
                    {
                        **named,
                        "run": None if at is None else design.runs[runs[at]].id,
                        "levels": {} if at is None else design.levels(ensemble.run_cells[runs[at]]),
                        **measures(
                            {k: x[part] for k, x in own.items()}, weights[part], settings["target"]
                        ),
                        **{key: int(own[key][part].sum()) for key in ("fits", "failed_fits")},
                    }
                )
            tables["spreads"].append(named | spreads(own, weights, points))
            mass = np.repeat(weights, settings["replicates"])
            bands = {
                key: quantiles.weighted(
                    np.moveaxis(own[key], 1, 2).reshape(len(mass), -1), mass, [*points.values()]
                )
                for key in PATHS
            }
            tables["trajectories"] += [
                {**named, "year": ensemble.year + 1 + year}
                | {key: quantiles.named(band[:, year], points) for key, band in bands.items()}
                for year in range(settings["years"])
            ]
    catches = _REPORTED if settings.get("reported") else TOTAL
    return {"settings": settings, "fallback": FALLBACK, "catches": catches, **tables}
