"""What a worker works out from a run's draws, so that a summary never has to read them."""

from typing import Any, TypedDict

import numpy as np

from farm.engines.base import FitError
from farm.ensemble import kobe, quantiles
from farm.ensemble.diagnostics import diagnose
from farm.ensemble.member import Head, Series, summarised
from farm.ensemble.series import by_year
from farm.ensemble.status import RATIOS, StatusRule
from farm.inference.problem import Fit
from farm.models.base import Family, Values


class Detail(TypedDict, total=False):
    """The rest of a run's record. `source` is its family, revision and program's hash."""

    series: Series
    log: list[str]
    model: str
    source: str
    release: str
    settings: dict[str, Any]
    data: str
    sampler: dict[str, Any]
    grid_seed: int
    host: str
    job: str | None
    versions: dict[str, str]


def as_stored(values: Values) -> Values:
    """Draws rounded as the store rounds them, so that the record and the draws agree exactly."""
    with np.errstate(over="ignore"):
        rounded = {name: x.astype(np.float32).astype(float) for name, x in values.items()}
    for name, x in rounded.items():
        if not np.isfinite(x).all():
            raise FitError(f"Some draws of {name} are not finite. Give firmer priors.")
    return rounded


def make_record(model: Family[Any], fit: Fit, values: Values) -> tuple[Head, Detail]:
    """A run's head, which every summary reads, and its detail, which figures and refits need."""
    status = StatusRule().status(by_year(values, RATIOS, slice(-1, None)))
    head: Head = {
        "sketches": {name: quantiles.pack(x) for name, x in status.sketches.items()},
        "log_moments": dict(status.log_moments),
        "kobe_error": status.kobe_error,
    }
    labelled: dict[str, dict[str, float]] = {}
    for name, dim, labels in model.variables():
        if dim is None:
            head["sketches"][name] = quantiles.pack(quantiles.sketch(values[name]))
        elif summarised(dim, labels):
            found = quantiles.quantiles(
                values[name].reshape(-1, len(labels)), [*quantiles.POINTS.values()]
            )
            labelled |= {
                f"{name}[{at}]": quantiles.named(x) for at, x in zip(labels, found.T, strict=True)
            }
    chains, draws, years = values["B_Bmsy"].shape
    quadrants = kobe.quadrant(values["B_Bmsy"], values["F_Fmsy"])
    diagnostics, series = diagnose(model, values, ordered=fit.convergence.rhat is not None)
    head |= {
        "state": "converged" if fit.convergence.converged else "unconverged",
        "verdict": fit.convergence.to_json(),
        "draws": chains * draws,
        "kobe_counts": quantiles.pack(np.round(kobe.shares(quadrants, (0, 1)) * chains * draws)),
        "quantities": labelled | fit.estimates,
        "diagnostics": diagnostics,
        "loo": series.get("index", {}).pop("loo", None),
    }
    paths = by_year(values)
    series["medians"] = {
        name: quantiles.pack(quantiles.quantiles(x.reshape(-1, years).astype(np.float32), [0.5]))
        for name, x in paths.items()
    }
    return head, {"series": series, "log": fit.log}
