"""The posterior mode with normal draws around it: a quick, approximate first look."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from farm.engines.base import Array, Columns, Data, Engine, FitError, Optimiser
from farm.engines.program import Program
from farm.engines.statements import up_to_parameters
from farm.inference.convergence import Convergence
from farm.inference.problem import Fit, Problem, SamplerArguments, Translate
from farm.inference.settings import Sampler

_MOST_TO_GAIN = 0.5  # in log density, by one more Newton step
_USE_NUTS = 'Fit it with method = "nuts".'
_NOT_NORMAL = "the posterior is far from normal around its mode"
_IMPOSSIBLE = f"The normal approximation gives impossible values. {_USE_NUTS}"


def fit(
    arguments: SamplerArguments, translate: Translate, sampler: Sampler, rng: np.random.Generator
) -> Fit:
    """Laplace's approximation, in the coordinates of the problem."""
    mode, wanted = arguments.modes[0], sampler.chains * sampler.most_draws
    draws = mode.density.outputs(mode.point + mode.offsets(rng, wanted))
    values = draws.values
    for _ in range(10):
        if not (invalid := ~_possible(values, mode.values)).any():
            break
        values[invalid] = mode.density.outputs(
            mode.point + mode.offsets(rng, int(invalid.sum()))
        ).values
    else:
        raise FitError(_IMPOSSIBLE)
    reasons, gradient = [], mode.density(mode.point)[1]
    if gradient @ mode.covariance @ gradient / 2 > _MOST_TO_GAIN:
        reasons.append("the search stopped short of the mode")
    if len(arguments.modes) > 1:
        reasons.append(f"it has {len(arguments.modes)} separate, comparably good modes")
    advice = _USE_NUTS if reasons else None
    convergence = Convergence(reasons, advice, modes=len(arguments.modes), approximate=True)
    return _fit(mode.values, Columns(draws.names, values), convergence, translate, sampler)


def fit_constrained(
    arguments: SamplerArguments, translate: Translate, sampler: Sampler, rng: np.random.Generator
) -> Fit:
    """The same where Stan transforms the parameters. The reported mode is without that Jacobian."""
    found, mode = fit(arguments, translate, sampler, rng), arguments.modes[0]
    convergence = found.convergence
    if not mode.describes_posterior(rng):
        reasons = [*convergence.reasons, _NOT_NORMAL]
        convergence = replace(convergence, reasons=reasons, advice=_USE_NUTS)
    peak = mode.density.outputs(_without_jacobian(arguments.problem, mode.point))
    return Fit(found.values, convergence, _log(convergence), _estimates(peak, translate))


def fit_natively(
    problem: Problem,
    init: Data,
    translate: Translate,
    sampler: Sampler,
    engine: Engine,
    rng: np.random.Generator,
) -> Fit:
    """The same by the engine's own optimiser, from one start."""
    if not isinstance(engine, Optimiser):
        raise FitError(f"This engine cannot find a mode by itself. {_USE_NUTS}")
    wanted, seed = sampler.chains * sampler.most_draws, int(rng.integers(2**31))
    mode, draws = engine.laplace(problem.program, problem.data, init, 2 * wanted, seed)
    if (valid := _possible(draws.values, mode)).sum() < wanted:
        raise FitError(_IMPOSSIBLE)
    # As Mode.describes_posterior, but without the mode's density: against the normal's own fall.
    size, error = 2 * -draws["log_q__"].mean(), draws["log_p__"] - draws["log_q__"]
    low, high = np.quantile(np.nan_to_num(error, nan=-np.inf), [0.25, 0.9], method="nearest")
    reasons = [] if high - low < 4 * size + 10 else [_NOT_NORMAL]
    convergence = Convergence(reasons, _USE_NUTS if reasons else None, approximate=True)
    kept = Columns(mode.names, draws.values[valid][:wanted, : len(mode.names)])
    return _fit(mode, kept, convergence, translate, sampler)


def _possible(rows: Array, mode: Columns) -> NDArray[np.bool_]:
    """The rows that are finite wherever the mode is. A program may leave a variable unset."""
    return np.asarray(np.isfinite(rows[:, np.flatnonzero(np.isfinite(mode.values))]).all(axis=1))


def _without_jacobian(problem: Problem, start: Array) -> Array:
    """The maximum of the density on the parameters' own scales."""
    from scipy.optimize import minimize  # slow to import, and planning has no need of it

    head = Program(problem.program.name, up_to_parameters(problem.program.source))
    jacobian = Problem(head, problem.data).density

    def objective(point: Array) -> tuple[float, Array]:
        (whole, gradient), (part, slope) = problem.density(point), jacobian(point)
        return (part - whole, slope - gradient) if np.isfinite(whole) else (1e12, 0 * point)

    return np.asarray(minimize(objective, start, jac=True, method="BFGS").x)


def _fit(
    mode: Columns, draws: Columns, convergence: Convergence, translate: Translate, sampler: Sampler
) -> Fit:
    by_chain = Columns(draws.names, draws.values.reshape(sampler.chains, -1, len(draws.names)))
    estimates = _estimates(mode, translate)
    return Fit(translate(by_chain).values, convergence, _log(convergence), estimates)


def _estimates(mode: Columns, translate: Translate) -> dict[str, dict[str, float]]:
    at_mode = translate(Columns(mode.names, mode.values[None, None]))
    single = {name: x for name, x in at_mode.values.items() if x.ndim == 2} | dict(at_mode.headline)
    return {f"mode[{name}]": {"50": float(x.item())} for name, x in single.items()}


def _log(convergence: Convergence) -> list[str]:
    return [f"mode: {'; '.join(convergence.reasons) or 'found'}"]
