"""What a worker works out from a run's draws, so that a summary never has to read them."""

from typing import Any

import numpy as np

from farm.engines.base import FitError
from farm.ensemble import kobe, quantiles
from farm.ensemble.diagnostics import diagnose
from farm.ensemble.member import UNSUMMARISED
from farm.ensemble.series import by_year
from farm.inference.problem import Fit
from farm.models.base import Family, Values

Record = dict[str, Any]


def as_stored(values: Values) -> Values:
    """Draws rounded as the store rounds them, so that the record and the draws agree exactly."""
    with np.errstate(over="ignore"):
        rounded = {name: x.astype(np.float32).astype(float) for name, x in values.items()}
    for name, x in rounded.items():
        if not np.isfinite(x).all():
            raise FitError(f"Some draws of {name} are not finite. Give firmer priors.")
    return rounded


def status_quantities(values: Values, year: int) -> Values:
    """B/Bmsy, F/Fmsy and any B/K in the year at this position."""
    return by_year(values, ("B_Bmsy", "F_Fmsy", "B_K"), year)


def status_record(values: Values, year: int) -> Record:
    """The part of a record that belongs to one year."""
    status = status_quantities(values, year)
    logs = {name: np.log(status[name]) for name in ("B_Bmsy", "F_Fmsy") if status[name].min() > 0}
    quadrants = kobe.quadrant(status["B_Bmsy"], status["F_Fmsy"])
    return {
        "sketches": {name: quantiles.pack(quantiles.sketch(x)) for name, x in status.items()},
        "log_moments": {name: [float(x.mean()), float(x.var())] for name, x in logs.items()},
        "kobe_error": kobe.monte_carlo_error(quadrants).tolist(),
    }


def make_record(model: Family[Any], fit: Fit, values: Values) -> tuple[Record, Record]:
    """A run's head, which every summary reads, and its detail, which figures and refits need."""
    head = status_record(values, -1)
    labelled: dict[str, dict[str, float]] = {}
    for name, dim, labels in model.variables():
        if dim is None:
            head["sketches"][name] = quantiles.pack(quantiles.sketch(values[name]))
        elif dim not in UNSUMMARISED:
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
