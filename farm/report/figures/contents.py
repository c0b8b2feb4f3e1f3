"""Which figures the report and the explorer show, and in what order."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from farm.ensemble.pooling import Ensemble
from farm.report.figures import (
    across,
    advice,
    compare,
    fits,
    mse,
    parameters,
    production,
    refits,
    status,
)
from farm.report.figures.figure import Figure, NoFigure
from farm.report.figures.fits import Run
from farm.report.figures.levels import MOST_LEVELS, levels_by_axis
from farm.report.figures.pool import DrawCache, Pool
from farm.store.advice import Kind

Maker = Callable[[], Figure | list[Figure]]

TOPICS = ("Fit", "Data", "Parameters", "Dynamics", "Refits", "Status")
_MOST_AXES = 4


@dataclass
class Figures:
    """The figures that could be made, and why the others could not."""

    shown: list[Figure] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)


def gather(makers: Iterable[Maker]) -> Figures:
    """Make each figure that applies."""
    found = Figures()
    for make in makers:
        try:
            made = make()
            found.shown += made if isinstance(made, list) else [made]
        except NoFigure as reason:
            found.reasons += [str(reason)] * (str(reason) not in found.reasons)
    return found


def leading(ensemble: Ensemble) -> list[int]:
    """The run with the most weight in each family. With none in the ensemble, the best there is."""

    def rank(run: int) -> tuple[float, bool, float]:
        stored = bool(ensemble.members[run].head)
        return -round(ensemble.weights.get(run, 0), 12), not stored, -ensemble.planned[run]

    found: dict[str, int] = {}
    for run in sorted(ensemble.weights or ensemble.planned, key=rank):
        found.setdefault(ensemble.members[run].entry.model, run)
    return list(found.values())


def of_history(pool: Pool) -> list[Maker]:
    """The status in the years up to the last."""
    figures = [
        status.trajectories,
        status.kobe_by_year,
        *[status.majuro] * pool.rule.definition.needs_B_K,
    ]
    return [partial(figure, pool) for figure in figures]


def leading_axes(ensemble: Ensemble, summary: Mapping[str, Any]) -> list[str]:
    """The axes whose levels can be told apart in a figure, those that matter most first."""
    shares = summary.get("variance", {}).get("B_Bmsy", {}).get("axes", {})
    axes = [
        axis for axis, found in levels_by_axis(ensemble).items() if 1 < len(found) <= MOST_LEVELS
    ]
    return sorted(axes, key=lambda axis: -shares.get(axis, 0))[:_MOST_AXES]


def of_comparison(make: Callable[[], compare.Comparison]) -> list[Maker]:
    """The figures of runs together."""
    shown = cache(make)

    def drawn(figure: Callable[[compare.Comparison], Figure]) -> Figure:
        return figure(shown())

    return [
        partial(drawn, x) for x in (compare.overlay, compare.production_curves, compare.box_plots)
    ]


def of_grid(
    ensemble: Ensemble, pool: Pool | None, summary: Mapping[str, Any], colours: int = 4
) -> list[Maker]:
    """The figures across a grid. The runs are marked by the axes that matter most."""
    if pool is None:
        return [partial(across.weights, ensemble)]
    return [
        partial(across.by_level, pool),
        partial(across.variance, ensemble, summary),
        partial(across.weights, ensemble),
        *(partial(status.kobe, pool, axis, colours) for axis in leading_axes(ensemble, summary)),
    ]


def of_advice(ensemble: Ensemble, pool: Pool | None, stored: Mapping[Kind, Any]) -> list[Maker]:
    """The figures of the latest projection and MSE, which `stored` gives by kind."""

    def make(figure: Callable[[advice.Advice], Figure], kind: Kind) -> Figure:
        return figure(advice.Advice.of(ensemble, kind, stored[kind]))

    return [
        partial(make, advice.strategy_matrix, "projection"),
        *([partial(make, partial(advice.projections, past=pool), "projection")] if pool else []),
        *(partial(make, figure, "mse") for figure in (mse.rules, mse.trade_offs, mse.box_plots)),
        *([partial(make, partial(mse.trajectories, past=pool), "mse")] if pool else []),
    ]


def of_run(run: Run, draws: DrawCache, colours: int = 4) -> dict[str, list[Maker]]:
    """The figures of one run, by topic."""

    def own(figure: Callable[[Pool], Figure]) -> Figure:
        return figure(Pool.of_run(run.snapshot, run.at, draws))

    topics: dict[str, list[Callable[[Run], Figure | list[Figure]]]] = {
        "Fit": [fits.index_fits, fits.residuals, fits.deviations],
        "Data": [fits.data, fits.aligned_indices],
        "Parameters": [parameters.priors, parameters.traces],
        "Dynamics": [production.surplus_production, parameters.family_figures],
        "Refits": [refits.retrospective, refits.hindcasts, refits.influence],
    }
    found: dict[str, list[Maker]] = {
        topic: [partial(figure, run) for figure in figures] for topic, figures in topics.items()
    }
    kobe = partial(status.kobe, colours=colours)
    return found | {"Status": [partial(own, kobe), partial(own, status.trajectories)]}
