"""The backends: a Stan program and its data, turned into densities and draws."""

from farm.engines.base import Data, Density, Engine
from farm.engines.program import Program


def density_of(program: Program, data: Data) -> Density:
    """A program's log density. Only stanli can evaluate one in this process, under any engine."""
    from farm.engines import stanli

    return stanli.Density(program, data)


def cliff_sampler() -> Engine:
    """The sampler for posteriors with cliffs. It needs `density_of`."""
    from farm.engines.walnuts import Walnuts

    return Walnuts()
