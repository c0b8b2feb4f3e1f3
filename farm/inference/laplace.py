"""The posterior mode with normal draws around it: a quick, approximate first look."""

import re
from dataclasses import replace

import numpy as np

from farm.engines.base import Array, Columns, Data, Engine, FitError, Optimiser
from farm.engines.program import Program
from farm.inference.convergence import Convergence
from farm.inference.problem import Fit, Problem, SamplerArguments, Translate
from farm.inference.settings import Sampler

_MOST_TO_GAIN = 0.5  # in log density, by one more Newton step
_USE_NUTS = 'Fit it with method = "nuts".'
_IMPOSSIBLE = f"The normal approximation gives impossible values. {_USE_NUTS}"


def fit(
    arguments: SamplerArguments, translate: Translate, sampler: Sampler, rng: np.random.Generator
) -> Fit:
    """Laplace's approximation, in the coordinates of the problem."""
    mode, wanted = arguments.modes[0], sampler.chains * sampler.most_draws
    draws = mode.density.outputs(mode.point + mode.offsets(rng, wanted))
    values = draws.values
    for _ in range(10):
        if not (invalid := ~np.isfinite(values).all(axis=1)).any():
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
        reasons = [*convergence.reasons, "the posterior is far from normal around its mode"]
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
    mode, draws = engine.laplace(problem.program, problem.data, init, wanted, seed)
    if not np.isfinite(draws.values).all():
        raise FitError(_IMPOSSIBLE)
    return _fit(mode, draws, Convergence(approximate=True), translate, sampler)


def _without_jacobian(problem: Problem, start: Array) -> Array:
    """The maximum of the density on the parameters' own scales."""
    from scipy.optimize import minimize  # slow to import, and planning has no need of it

    # A program that ends after its parameters has the log Jacobian for its log density.
    jacobian = Problem(_up_to_parameters(problem.program), problem.data).density

    def objective(point: Array) -> tuple[float, Array]:
        (whole, gradient), (part, slope) = problem.density(point), jacobian(point)
        return (part - whole, slope - gradient) if np.isfinite(whole) else (1e12, 0 * point)

    return np.asarray(minimize(objective, start, jac=True, method="BFGS").x)


def _up_to_parameters(program: Program) -> Program:
    code = re.sub(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/', _blank, program.source, flags=re.DOTALL)
    rest = re.search(r"\}\s*(transformed\s+parameters|model|generated\s+quantities)\s*\{", code)
    return Program(program.name, program.source[: rest.start(1) if rest else None])


def _blank(text: re.Match[str]) -> str:
    return " " * len(text[0])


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
