"""Projections under constant catch or constant F, and the Kobe II strategy matrix."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from farm.ensemble import kobe, quantiles
from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import Array
from farm.schema import NonNegative, Positive, Settings

if TYPE_CHECKING:
    from farm.advice.future import Future
    from farm.models.abilities import StepsForward
    from farm.models.base import Values

RECENT_YEARS = 3
CRASHED_BELOW = 0.01
"""A draw has crashed once B/K falls below this, or a catch asked of it cannot be taken."""

MEANS = (
    *("p_B_above_Bmsy", "p_F_below_Fmsy", "p_green", "p_below_limit", "p_crashed"),
    "realised_catch",
)
DIMS = {
    **dict.fromkeys(MEANS, ("option", "year")),
    **dict.fromkeys(("B_Bmsy", "F_Fmsy"), ("option", "year", "slice")),
    "level": ("option",),
    "largest_green_catch": ("draw",),
}

_LOWER = np.array([0, 0.01, 0.02, 0.03, 0.05, 0.08, 0.12, 0.18, 0.25, 0.32, 0.39, 0.46])
_EDGES = np.concatenate([_LOWER, 1 - _LOWER[::-1]])  # a run keeps the median of each such slice

_Levels = Annotated[list[NonNegative], Field(max_length=200)]


class Projection(Settings):
    """What to project. See docs/advice.md."""

    catch: _Levels = []
    F: _Levels = []
    relative: bool = False
    years: Annotated[int, Field(ge=1, le=300)] = 10
    interim: _Levels = []
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    limit: Positive = 0.5
    target: Annotated[float, Field(gt=0, lt=1)] | None = None
    by: int | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.catch and self.F) or not (self.catch or self.F or self.target):
            raise ValueError(
                "Give either catch or F to project, such as --catch 100,150, or a target."
            )
        if self.by is not None and self.target is None:
            raise ValueError(
                "`by` is the year of a target. Give the target too, such as --target 0.6."
            )
        if len(self.interim) >= self.years and self.by is None:
            raise ValueError("The interim catches fill every year. Project more years.")
        return self


def project(
    model: "StepsForward[Any]", values: "Values", asked: Projection, seed: int
) -> dict[str, Array]:
    """One run's projections, as the arrays named in `DIMS`. Every option has the same errors."""
    from farm.advice.future import Future, process_errors
    from farm.models.base import harvest

    rng = np.random.default_rng([seed, 1])
    errors = process_errors(model, values, asked.years + 1, asked.autocorrelation, rng)
    start = Future.after_data(model, values, errors[0])
    recent = (
        harvest(values)[:, -RECENT_YEARS:].mean(1)
        if asked.F
        else model.stock.catch[-RECENT_YEARS:].mean()
    )
    levels = [level * (recent if asked.relative else 1) for level in asked.catch or asked.F]
    found: dict[str, list[Any]] = {name: [] for name in list(DIMS)[:-2]}
    for level in levels:
        path = _path(start, errors[1:], asked, level, by_rate=bool(asked.F))
        B, F, quadrants = (
            path["B_Bmsy"],
            path["F_Fmsy"],
            kobe.quadrant(path["B_Bmsy"], path["F_Fmsy"]),
        )
        means = (B >= 1, F <= 1, quadrants == 0, asked.limit > B, path["crashed"], path["catch"])
        for name, draws in zip(MEANS, means, strict=True):
            found[name].append(draws.mean(axis=1))
        for name in ("B_Bmsy", "F_Fmsy"):
            found[name].append(quantiles.quantiles(path[name].T, (_EDGES[1:] + _EDGES[:-1]) / 2).T)
    arrays = {name: np.array(rows) for name, rows in found.items() if rows}
    if levels:
        arrays["level"] = np.array([np.mean(level) for level in levels])
    if asked.target:
        years = (asked.by or model.stock.years[-1] + asked.years) - model.stock.years[-1]
        arrays["largest_green_catch"] = _largest_green_catch(start, errors[1 : years + 1], asked)
    return arrays


def _path(
    now: "Future", errors: Array, asked: Projection, level: Any, by_rate: bool
) -> dict[str, Array]:
    """Status and catch by year and draw. Crashed draws stay in."""
    rows, crashed = [], np.zeros(errors.shape[1], dtype=bool)
    for year, error in enumerate(errors):
        wanted = level * now.population.exploitable if by_rate else level
        wanted = asked.interim[year] if year < len(asked.interim) else wanted
        rate, catch = now.take(wanted)
        crashed = crashed | (catch < wanted * (1 - 1e-9)) | (now.B_K < CRASHED_BELOW)
        rows.append((now.B_Bmsy, rate / now.values["Fmsy"], catch, crashed))
        if year + 1 < len(errors):
            now = now.after(rate, error)
    return dict(zip(("B_Bmsy", "F_Fmsy", "catch", "crashed"), np.stack(rows, axis=1), strict=True))


def _largest_green_catch(start: "Future", errors: Array, asked: Projection) -> Array:
    """For each draw, the most catch that leaves it green in the last year, or -1 if none does."""

    def green(catch: Array) -> Any:
        path = _path(start, errors, asked, catch, by_rate=False)
        return kobe.quadrant(path["B_Bmsy"][-1], path["F_Fmsy"][-1]) == 0

    low, high = np.zeros(errors.shape[1]), 10 * start.values["MSY"]
    possible = green(low)
    for _ in range(18):
        fine = green(middle := (low + high) / 2)
        low, high = np.where(fine, middle, low), np.where(fine, high, middle)
    return np.where(possible, low, -1.0)


def pooled(
    asked: Projection,
    ensembles: Sequence[Ensemble],
    arrays: Mapping[str, Array],
    rows: Mapping[int, int],
) -> dict[str, Any]:
    """The weighted result. `rows` says where in `arrays` each run is."""
    found: dict[str, Any] = {"settings": asked.model_dump(), "rows": [], "targets": []}
    for ensemble in (one for one in ensembles if one.weights):
        own = {
            name: x[[rows[run] for run in ensemble.weights]].astype(float)
            for name, x in arrays.items()
        }
        weights = np.array(list(ensemble.weights.values()))
        if asked.catch or asked.F:
            found["rows"] += _rows(asked, ensemble, own, weights)
        if asked.target:
            found["targets"].append(_target(asked, ensemble, own["largest_green_catch"], weights))
    return found


def _rows(
    asked: Projection, ensemble: Ensemble, own: Mapping[str, Array], weights: Array
) -> list[Any]:
    means = {name: np.tensordot(weights, own[name], 1) for name in (*MEANS, "level")}
    mass, shares = np.outer(weights, np.diff(_EDGES)).ravel(), list(quantiles.POINTS.values())
    rows = []
    for option, given in enumerate(asked.catch or asked.F):
        level = float(f"{means['level'][option]:.8g}") if asked.relative else given
        bands = {
            name: quantiles.weighted(
                np.moveaxis(own[name][:, option], 1, 2).reshape(len(mass), -1), mass, shares
            )
            for name in ("B_Bmsy", "F_Fmsy")
        }
        for year in range(asked.years):
            rows.append(
                {
                    "group": ensemble.group,
                    "F" if asked.F else "catch": level,
                    **({"relative": given} if asked.relative else {}),
                    "year": ensemble.year + 1 + year,
                    **{name: float(f"{means[name][option, year]:.10g}") for name in MEANS},
                    **{name: quantiles.named(band[:, year]) for name, band in bands.items()},
                }
            )
    return rows


def _target(
    asked: Projection, ensemble: Ensemble, largest: Array, weights: Array
) -> dict[str, Any]:
    catches, mass = largest.ravel(), np.repeat(weights / largest.shape[1], largest.shape[1])
    order = np.argsort(-catches)
    place = np.searchsorted(np.cumsum(mass[order]), (asked.target or 0) - 1e-12)
    catch = max(float(catches[order[min(int(place), len(order) - 1)]]), 0)
    if catch:  # rounded down to four digits, so that the figure printed meets the target too
        unit = 10.0 ** (math.floor(math.log10(catch)) - 3)
        catch = float(f"{math.floor(catch / unit) * unit:.4g}")
    p_green = float(mass[catches >= catch].sum())
    return {
        "group": ensemble.group,
        "year": asked.by or ensemble.year + asked.years,
        "target": asked.target,
        "catch": catch if p_green >= (asked.target or 0) - 1e-12 else None,
        "p_green": p_green,
    }
