"""The search for the age-structured posterior's modes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from farm.engines.base import Array
from farm.engines.program import shipped_program
from farm.engines.stanli import Density
from farm.inference.jumps import Table
from farm.inference.modes import KinkedMode, Mode, by_mass, comparable_modes, find_modes
from farm.inference.problem import Problem, SamplerArguments
from farm.models.age_structured import selectivity
from farm.models.age_structured.posterior import Posterior
from farm.models.age_structured.structure import Structure
from farm.models.age_structured.traits import Gear

_STARTS = 6
_SAME_STOCK = 0.1  # in log K and in log final depletion


class _DensityWithBfgs(Density):
    """Optimises by BFGS. On these scales, which span four decades, L-BFGS often fails to arrive."""

    def optimise(self, start: Array) -> Array | None:
        from scipy.optimize import minimize  # slow to import, and planning has no need of it

        def objective(point: Array) -> tuple[float, Array]:
            value, gradient = self(point)
            return min(-value, 1e12), -np.nan_to_num(gradient)

        if not np.isfinite(self(start)[0]):
            return None
        options = {"gtol": 1e-3, "maxiter": 600}
        return np.asarray(minimize(objective, start, jac=True, method="BFGS", options=options).x)


class _Problem(Problem):
    @cached_property
    def density(self) -> Density:
        return _DensityWithBfgs(self.program, self.data)

    def search(self, starts: Array) -> list[Mode]:
        return find_modes(self.density, starts, KinkedMode)


@dataclass(frozen=True)
class _ReportedMode(Mode):
    """A mode without the Jacobian, with the curvature of its counterpart that has it. Its own is
    zero for a parameter at a bound, and would scatter draws where the posterior has no mass."""

    inside: Mode

    @cached_property
    def covariance(self) -> Array:
        return self.inside.covariance


def problem_of(posterior: Posterior, detail: bool = False) -> Problem:
    """The program with this posterior's data."""
    return _Problem(shipped_program("age_structured"), posterior.data(detail))


def sampler_arguments(posterior: Posterior, rng: np.random.Generator) -> SamplerArguments:
    """The posterior with its comparably good modes.

    The search starts with the Jacobian even when the mode is wanted without. Without it the density
    goes flat at the bounds of a uniform prior, and an optimiser from afar stalls there.
    """
    inside = replace(posterior, jacobian=True)
    problem = problem_of(inside)
    modes = by_mass(problem.search(starts(inside, problem.density, rng)))
    points = np.array([mode.point for mode in modes])
    if not posterior.jacobian:
        problem = problem_of(posterior)
        best, *others = _different_stocks(problem.search(points))
        nearest = min(modes, key=lambda mode: np.abs(_stock(mode) - _stock(best)).max())
        return SamplerArguments(
            problem, [_ReportedMode(best.density, best.point, nearest), *others]
        )
    tuning = inside.coordinates.tuned(points[0], np.sqrt(np.diag(modes[0].covariance)))
    tuned = replace(inside, tuning=tuning)
    points = np.array([_carried(mode, tuned) for mode in modes])
    problem = problem_of(tuned)
    modes = by_mass(problem.search(points))
    jumps = jump_tables(tuned, modes, rng)
    return SamplerArguments(problem, comparable_modes(modes), jumps=jumps)


def starts(posterior: Posterior, density: Density, rng: np.random.Generator) -> Array:
    """Points across the priors, each with a plausible gear and a stock that can bear the catch."""
    s, stock, points = posterior.settings, posterior.stock, []
    plain = s.model_copy(update={"selectivity": Gear(), "survey_selectivity": Gear()})
    usual = selectivity.priors(Structure(plain.resolved(stock), stock.years))
    deviations = np.zeros(posterior.structure.deviation_basis.shape[1])
    free_q = [prior.kind == "flat" for prior in posterior.observations.q_priors]
    for number, guess in enumerate(posterior.table.scattered(rng, _STARTS)):
        for name, prior in usual.items():
            spread = np.exp(0.5 * prior.b * rng.standard_normal()) if number else 1
            guess[name] = np.clip(
                [prior.a * spread], *posterior.priors[name].quantile([1e-4, 0.98])
            )
        guess["q"] = np.where(free_q, 1.0, guess["q"])
        for _ in range(12):
            point = np.concatenate([posterior.coordinates.near(guess), deviations])
            if density.outputs(point)["fishing"].max() < 0.6 * s.max_fishing:
                break
            guess["K"] = 1.5 * guess["K"]
        points.append(point)
    return np.array(points)


def jump_tables(posterior: Posterior, modes: list[Mode], rng: np.random.Generator) -> list[Table]:
    """A table of length50 and slope, for each selectivity curve where those are far from normal."""
    pairs = posterior.coordinates.rises
    held = [at for pair in pairs for at in pair]
    across = [posterior.coordinates.near(x) for x in posterior.table.scattered(rng, 12)]
    tables = [Table.around(modes, pair, held, np.array(across)) for pair in pairs]
    return [table for table in tables if not table.is_near_normal(modes[0])]


def _carried(mode: Mode, to: Posterior) -> Array:
    """A mode's point, under another tuning."""
    values = to.table.values(mode.values["log_parameter"][None])
    return np.append(to.coordinates.point(mode.values["u"], values), mode.values["z"])


def _stock(mode: Mode) -> Array:
    return np.array([mode.values["log_parameter"][0], np.log(mode.values["depletion"][-1])])


def _different_stocks(modes: list[Mode]) -> list[Mode]:
    """The highest mode, and the others that say something else about K or the final depletion."""
    best = _stock(modes[0])
    return modes[:1] + [mode for mode in modes if np.abs(_stock(mode) - best).max() > _SAME_STOCK]
