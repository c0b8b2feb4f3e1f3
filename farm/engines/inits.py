"""Where a chain starts, by Stan's rule."""

import numpy as np

from farm.engines.base import Array, Data, Density, FitError

_TRIES = 100


def starting_point(density: Density, init: Data, rng: np.random.Generator) -> Array:
    """The point of these parameter values. Any that are left out are drawn until Stan accepts them."""
    if init.keys() >= set(density.declared):
        return density.unconstrain(init)
    problem = "the log density or its gradient is not finite"
    for attempt in range(_TRIES):
        point = rng.uniform(-2, 2, density.size) * (1 if attempt < _TRIES / 2 else rng.random())
        try:
            point = density.unconstrain({**density.named(point), **init}) if init else point
        except FitError as error:
            problem = str(error)
            continue
        value, gradient = density(point)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return point
    raise FitError(
        f"Stan could not start from any of {_TRIES} random points: {problem.rstrip('.')}. "
        "Give `inits`, or bound the parameters to values that the model allows."
    )
