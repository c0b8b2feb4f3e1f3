"""The posterior mode with normal draws around it: a quick, approximate first look."""

import numpy as np

from farm.engines.base import Columns, FitError
from farm.inference.convergence import Convergence
from farm.inference.problem import Fit, SamplerArguments, Translate
from farm.inference.settings import Sampler

_MOST_TO_GAIN = 0.5  # in log density, by one more Newton step


def fit(
    arguments: SamplerArguments, translate: Translate, sampler: Sampler, rng: np.random.Generator
) -> Fit:
    """Laplace's approximation, in the coordinates of the problem."""
    mode, wanted = arguments.modes[0], sampler.chains * sampler.draws
    draws = mode.density.outputs(mode.point + mode.offsets(rng, wanted))
    values = draws.values
    for _ in range(10):
        if not (invalid := ~np.isfinite(values).all(axis=1)).any():
            break
        values[invalid] = mode.density.outputs(
            mode.point + mode.offsets(rng, int(invalid.sum()))
        ).values
    else:
        raise FitError('The normal approximation gives impossible values. Use method = "nuts".')
    reasons, gradient = [], mode.density(mode.point)[1]
    if gradient @ mode.covariance @ gradient / 2 > _MOST_TO_GAIN:
        reasons.append("the search stopped short of the mode")
    if len(arguments.modes) > 1:
        reasons.append(f"it has {len(arguments.modes)} separate, comparably good modes")
    advice = 'Fit it with method = "nuts".' if reasons else None
    convergence = Convergence(reasons, advice, modes=len(arguments.modes), approximate=True)
    outputs = translate(Columns(draws.names, values.reshape(sampler.chains, sampler.draws, -1)))
    at_mode = translate(Columns(draws.names, mode.values.values[None, None]))
    single = {name: x for name, x in at_mode.values.items() if x.ndim == 2} | dict(at_mode.headline)
    estimates = {f"mode[{name}]": {"50": float(x.item())} for name, x in single.items()}
    log = [f"mode in {len(mode.point)} dimensions: {'; '.join(reasons) or 'found'}"]
    return Fit(outputs.values, convergence, log, estimates)
