"""Several indices aligned on one trend, which shows where they conflict. It is not an assessment."""

from dataclasses import dataclass

import numpy as np

from farm.engines.base import Array, Columns
from farm.engines.program import shipped_program
from farm.engines.stanli import Stanli
from farm.errors import InputError
from farm.inference import attempts
from farm.inference.modes import Mode
from farm.inference.problem import Outputs, Problem, SamplerArguments
from farm.inference.settings import Sampler
from farm.inputs.stock import Stock
from farm.models.observation import IndexSettings, Observations
from farm.models.prior_table import Parameter, PriorTable
from farm.priors import Prior


@dataclass(frozen=True)
class Trend:
    """The trend's 2.5, 50 and 97.5% points by year, and each index divided by its own scale."""

    years: range
    band: Array
    aligned: Array
    converged: bool


def align(stock: Stock) -> Trend:
    """Fit the trend over the years from the first observation to the last."""
    seen = np.flatnonzero(np.isfinite(stock.index).any(axis=1))
    if len(seen) < 3:
        raise InputError("Aligning indices needs at least 3 years of them.")
    span = slice(seen[0], seen[-1] + 1)
    se = None if stock.index_se is None else stock.index_se[span]
    part = Stock(stock.years[seen[0]], stock.catch[span], stock.index_names, stock.index[span], se)
    settings = IndexSettings.read(
        {"fixed_obs_sd": 0.1, "extra_obs_sd": {"median": 0.1, "log_sd": 0.8}}
    )
    observations = Observations(settings.model_copy(update=settings.for_indices(part)), part, 1.0)
    table = PriorTable(
        {
            "growth": Parameter(Prior("lognormal", 1.0, 0.1)),
            "process_sd": Parameter(Prior("lognormal", 0.08, 0.5)),
            "extra_obs_sd": observations.parameters()["extra_obs_sd"],
            "q": [Parameter(Prior("lognormal", 1.0, 2.0))] * len(part.index_names),
        }
    )

    def problem(priors: PriorTable) -> Problem:
        data = {"N": len(part.catch), **priors.stan_data(), **observations.stan_data()}
        return Problem(shipped_program("trend"), data)

    def translate(draws: Columns) -> Outputs:
        found = table.values(draws["log_parameter"])
        values = observations.values(found) | {"trend": np.exp(draws["log_trend"])}
        return Outputs(values, {"the last year's trend": values["trend"][..., -1]}, values | found)

    rng, held, free = np.random.default_rng(1), table.holding("process_sd"), problem(table)
    start = np.concatenate(
        [held.coordinates(held.scattered(rng, 2)[0]), np.zeros(len(part.catch) - 1)]
    )
    # The joint mode runs to a large process sd, so the search holds it at its prior's median.
    point = np.insert(problem(held).search(start[None])[0].point, 1, np.log(0.08))
    arguments = SamplerArguments(free, [Mode(free.density, point)])
    fit = attempts.fit(
        [arguments], translate, Sampler(draws=400, warmup=280, attempts=2), Stanli(), rng
    )
    band = np.quantile(fit.values["trend"], [0.025, 0.5, 0.975], axis=(0, 1))
    return Trend(
        part.years,
        band,
        part.index / np.median(fit.values["q"], axis=(0, 1)),
        fit.convergence.converged,
    )
