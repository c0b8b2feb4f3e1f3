"""`results.plot`: a method for each figure, each giving a HoloViews object."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import holoviews as hv
import holoviews.plotting.mpl

from farm.ensemble.pooling import Ensemble
from farm.errors import InputError, suggest
from farm.report.figures import (
    across,
    advice,
    canvas,
    compare,
    contents,
    fits,
    mse,
    parameters,
    production,
    refits,
    status,
)
from farm.report.figures.figure import Figure, NoFigure
from farm.report.figures.fits import Run
from farm.report.figures.pool import DrawCache, Pool
from farm.store.advice import Kind
from farm.store.snapshot import Snapshot


@cache
def _ready_for_a_notebook() -> None:
    """A notebook needs Bokeh's script once. Elsewhere, HoloViews has no extension of its own."""
    if hv.extension is not hv.util.extension:
        hv.extension("bokeh", logo=False, inline=True)


class Plots:
    """The figures of a grid's results.

    `run` is a run's levels, as in "shape = fox, r = low", or the start of its id.
    Without it, a figure of the status shows the ensemble,
    and a figure of one run shows the run with the most weight. A figure that does not apply raises
    `InputError` with the reason. For a grid with several groups, pick one with `select(only=...)`.
    """

    def __init__(self, snapshot: Snapshot, units: str | None = None) -> None:
        self._snapshot, self._units, self._cache = snapshot, units, DrawCache()
        _ready_for_a_notebook()

    def in_units(self, units: str) -> "Plots":
        """The same figures with the unit of the catch, such as "t", on their axes."""
        return Plots(self._snapshot, units)

    def kobe(self, run: str | None = None, *, by: str | None = None, colours: int = 4) -> Any:
        """The Kobe plot, in 3 or 4 `colours`. `by` marks the runs by the levels of an axis."""
        return self._draw(status.kobe(self._pool(run), by, colours))

    def majuro(self, run: str | None = None) -> Any:
        """The Majuro plot: F/Fmsy against B/K, with the status's limit, or 0.2 K."""
        return self._draw(status.majuro(self._pool(run)))

    def kobe_by_year(self, run: str | None = None) -> Any:
        """The probability of each quadrant in each year."""
        return self._draw(status.kobe_by_year(self._pool(run)))

    def trajectories(self, run: str | None = None) -> Any:
        """B, B/K, B/Bmsy and F/Fmsy by year."""
        return self._draw(status.trajectories(self._pool(run)))

    def levels(self) -> Any:
        """The status at each level of each axis."""
        return self._draw(across.by_level(self._pool(None)))

    def overlay(self, by: str | None = None, *, runs: Sequence[str] = ()) -> Any:
        """The trajectories of each level of the axis `by`, or of these runs."""
        return self._draw(compare.overlay(self._comparison(by, runs)))

    def production_curves(self, by: str | None = None, *, runs: Sequence[str] = ()) -> Any:
        """The production curve of each level of the axis `by`, or of these runs."""
        return self._draw(compare.production_curves(self._comparison(by, runs)))

    def box_plots(self, by: str | None = None, *, runs: Sequence[str] = ()) -> Any:
        """The status and parameters of each level of the axis `by`, or of these runs."""
        return self._draw(compare.box_plots(self._comparison(by, runs)))

    def variance(self) -> Any:
        """The share of the uncertainty that comes from each axis."""
        ensemble = self._ensemble()
        return self._draw(across.variance(ensemble, self._snapshot.summary()["ensembles"][0]))

    def weights(self) -> Any:
        """Each level's planned and retained weight."""
        return self._draw(across.weights(self._ensemble()))

    def data(self, run: str | None = None) -> Any:
        """A run's catch and indices."""
        return self._of_run(fits.data, run)

    def aligned_indices(self, run: str | None = None) -> Any:
        """A run's indices on one scale, about their common trend."""
        return self._of_run(fits.aligned_indices, run)

    def index_fits(self, run: str | None = None) -> Any:
        """A run's fit to each index."""
        return self._of_run(fits.index_fits, run)

    def residuals(self, run: str | None = None) -> Any:
        """A run's log residuals, with the runs test."""
        return self._of_run(fits.residuals, run)

    def deviations(self, run: str | None = None) -> Any:
        """A run's process or recruitment deviations."""
        return self._of_run(fits.deviations, run)

    def priors(self, run: str | None = None) -> Any:
        """A run's priors and posteriors."""
        return self._of_run(parameters.priors, run)

    def traces(self, run: str | None = None) -> Any:
        """A run's chains."""
        return self._of_run(parameters.traces, run)

    def exhibit(self, name: str, run: str | None = None) -> Any:
        """One of the figures that only a run's family has. A wrong name lists the right ones."""
        makers = contents.of_run(self._run(run), self._cache)["Dynamics"]
        found = {figure.name: figure for figure in contents.gather(makers).shown}
        if name not in found:
            raise NoFigure(f"This run has no figure '{name}'. {suggest(name, found)}")
        return self._draw(found[name])

    def surplus_production(self, run: str | None = None) -> Any:
        """A run's production curve, MSY and catches."""
        return self._of_run(production.surplus_production, run)

    def retrospective(self, run: str | None = None) -> Any:
        """A run's peels, with Mohn's rho."""
        return self._of_run(refits.retrospective, run)

    def hindcasts(self, run: str | None = None) -> Any:
        """A run's forecasts of its indices, with MASE."""
        return self._of_run(refits.hindcasts, run)

    def influence(self, run: str | None = None) -> Any:
        """A run's status without each index in turn."""
        return self._of_run(refits.influence, run)

    def projections(self) -> Any:
        """The latest projection: the status under each catch or F."""
        return self._of_advice(partial(advice.projections, past=self._pool(None)), "projection")

    def strategy_matrix(self) -> Any:
        """The latest projection as the shaded Kobe II strategy matrix."""
        return self._of_advice(advice.strategy_matrix, "projection")

    def mse_trajectories(self) -> Any:
        """The latest MSE: the stock and the catch under each procedure."""
        return self._of_advice(partial(mse.trajectories, past=self._pool(None)), "mse")

    def trade_offs(self) -> Any:
        """The latest MSE: each procedure's catch against its risk and stability."""
        return self._of_advice(mse.trade_offs, "mse")

    def mse_box_plots(self) -> Any:
        """The latest MSE: how each measure varies over the replicates."""
        return self._of_advice(mse.box_plots, "mse")

    def rules(self) -> Any:
        """The latest MSE: its harvest control rules."""
        return self._of_advice(mse.rules, "mse")

    def _comparison(self, by: str | None, runs: Sequence[str]) -> compare.Comparison:
        if (by is None) == (not runs):
            raise InputError("Give either an axis, as `by`, or `runs`.")
        if by is not None:
            return compare.Comparison.of_levels(self._pool(None), by)
        chosen = map(self._snapshot.position, [runs] if isinstance(runs, str) else runs)
        return compare.Comparison.of_runs(self._snapshot, list(chosen), self._cache)

    def _draw(self, figure: Figure) -> Any:
        return canvas.draw(figure.in_units(self._units))

    def _ensemble(self) -> Ensemble:
        first, *others = self._snapshot.ensembles
        if others:
            raise InputError(
                f"These results have {len(others) + 1} groups, which are never pooled. Pick one, "
                f"as in `results.select(only={first.group!r}).plot`."
            )
        return first

    def _run(self, run: str | None) -> Run:
        snapshot = self._snapshot
        at = contents.leading(self._ensemble())[0] if run is None else snapshot.position(run)
        return Run(snapshot, at)

    def _pool(self, run: str | None) -> Pool:
        if run is None:
            return Pool.of_ensemble(self._snapshot, self._ensemble(), self._cache)
        return Pool.of_run(self._snapshot, self._snapshot.position(run), self._cache)

    def _of_run(self, figure: Callable[[Run], Figure], run: str | None) -> Any:
        return self._draw(figure(self._run(run)))

    def _of_advice(self, figure: Callable[[advice.Advice], Figure], kind: Kind) -> Any:
        found = self._snapshot.advice(kind)
        return self._draw(figure(advice.Advice.of(self._ensemble(), kind, found)))
