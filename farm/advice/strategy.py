"""Runs' projections pooled by weight: the Kobe II strategy matrix, and the catches that meet a goal."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from farm.advice.projection import MEANS, SLICES, Projection
from farm.ensemble import quantiles
from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import Array
from farm.ensemble.status import RATIOS
from farm.models import FAMILIES

Row = dict[str, Any]
"""A row of a table, with the public keys of docs/advice.md."""
TOTAL = "Catches are total removals, with any that go unreported."
REPORTED = "Catches are as reported, and each draw's unreported share is taken on top of them."


def pooled(
    asked: Projection,
    ensembles: Sequence[Ensemble],
    arrays: Mapping[str, Array],
    places: Mapping[int, int],
) -> dict[str, Any]:
    """The weighted result. `places` says where in `arrays` each run is."""
    tables: dict[str, list[Row]] = {"rows": [], "targets": [], "risk": [], "rebuilding": []}
    for ensemble in (one for one in ensembles if one.weights):
        own = {
            name: x[[places[run] for run in ensemble.weights]].astype(float)
            for name, x in arrays.items()
        }
        weights, group = np.array(list(ensemble.weights.values())), {"group": ensemble.group}
        for rows in _options(asked, ensemble, own, weights):
            tables["rows"] += rows
            tables["rebuilding"] += [_rebuilding(rows, asked.rebuild)] if asked.rebuild else []
        if asked.target:
            catch, share = _largest(own["largest_green_catch"], weights, asked.target)
            goal = {"year": asked.by or ensemble.year + asked.years, "target": asked.target}
            tables["targets"].append(group | goal | {"catch": catch, "p_green": share})
        for risk in asked.risk:
            for year in range(len(asked.interim), asked.years):
                catch, share = _largest(own["largest_safe_catch"][:, year], weights, 1 - risk)
                goal = {"year": ensemble.year + 1 + year, "risk": risk}
                tables["risk"].append(group | goal | {"catch": catch, "p_overfishing": 1 - share})
    return {
        "settings": asked.model_dump(),
        **tables,
        "catches": REPORTED if asked.reported else TOTAL,
        "warnings": list(_warnings(asked, ensembles)),
    }


def _warnings(asked: Projection, ensembles: Sequence[Ensemble]) -> Iterator[str]:
    for one in ensembles if asked.F and not asked.relative else ():
        families = filter(
            None, map(FAMILIES.installed, {one.design.runs[r].model for r in one.weights})
        )
        if len(meanings := sorted({family.fishing for family in families})) > 1:
            yield (
                f"One value of F is not the same fishing in every run: it is {', or '.join(meanings)}. "
                "Use --Fmsy or --relative, which mean the same in all."
            )
            return


def _options(
    asked: Projection, ensemble: Ensemble, own: Mapping[str, Array], weights: Array
) -> Iterator[list[Row]]:
    means = {name: np.tensordot(weights, own[name], 1) for name in (*MEANS, "level") if name in own}
    if means and "p_overfished" not in means:  # as format 1 has them
        means |= {
            "p_overfished": 1 - means["p_B_above_Bmsy"],
            "p_overfishing": 1 - means["p_F_below_Fmsy"],
        }
    mass = np.outer(weights, np.diff(SLICES)).ravel()
    points = quantiles.reported(ensemble.definition.points)
    for at, (kind, given) in enumerate(asked.options):
        relative = asked.relative and kind in ("catch", "F")
        level = float(f"{means['level'][at]:.8g}") if relative else given
        named = {kind: str(given) if kind == "rule" else level} | (
            {"relative": given} if relative else {}
        )
        bands = {
            name: quantiles.weighted(
                np.moveaxis(own[name][:, at], 1, 2).reshape(len(mass), -1), mass, [*points.values()]
            )
            for name in RATIOS
            if name in own
        }
        yield [
            {
                "group": ensemble.group,
                "option": _label(named),
                **named,
                "year": ensemble.year + 1 + year,
                **{name: float(f"{means[name][at, year]:.10g}") for name in MEANS if name in means},
                **{name: quantiles.named(band[:, year], points) for name, band in bands.items()},
            }
            for year in range(asked.years)
        ]


def _label(named: Row) -> str:
    """An option in words. A catch has every whole digit, so that it can be typed back."""
    kind, level = next(iter(named.items()))
    if kind == "rule":
        return str(level)
    digits = max(len(f"{level:.0f}"), 3 if "relative" in named else 10)
    number = np.format_float_positional(level, digits, fractional=False, trim="-")
    text = {"catch": number, "F": f"F = {number}", "Fmsy": f"{number} Fmsy"}[kind]
    return f"{text} ({named['relative']:g} x recent)" if "relative" in named else text


def _rebuilding(rows: Sequence[Row], probability: float) -> Row:
    """The first year from which the stock stays rebuilt: by the status's threshold, and at Bmsy."""

    def first(shares: list[float]) -> int | None:
        stays = np.minimum.accumulate(shares[::-1])[::-1] >= probability - 1e-12
        return int(rows[int(stays.argmax())]["year"]) if stays.any() else None

    return {key: rows[0][key] for key in ("group", "option")} | {
        "probability": probability,
        "year": first([1 - row["p_overfished"] for row in rows]),
        "year_at_Bmsy": first([row["p_B_above_Bmsy"] for row in rows]),
    }


def _largest(safe: Array, weights: Array, share: float) -> tuple[float | None, float]:
    """The largest catch that this share of draws can bear, if any, and the share that bears it."""
    catches, mass = safe.ravel(), np.repeat(weights / safe.shape[1], safe.shape[1])
    order = np.argsort(-catches)
    place = np.searchsorted(np.cumsum(mass[order]), share - 1e-12)
    catch = max(float(catches[order[min(int(place), len(order) - 1)]]), 0)
    if catch:  # rounded down to four digits, so that the figure printed meets the goal too
        unit = 10.0 ** (math.floor(math.log10(catch)) - 3)
        catch = float(f"{math.floor(catch / unit) * unit:.4g}")
    reached = min(float(mass[catches >= catch].sum()), 1.0)
    return catch if reached >= share - 1e-12 else None, reached
