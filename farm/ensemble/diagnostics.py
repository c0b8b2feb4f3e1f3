"""The checks that one run's own draws allow. Definitions: docs/diagnostics.md."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from farm.ensemble import predictive, stationarity
from farm.ensemble.member import Diagnostics, Series
from farm.ensemble.quantiles import Array, joined, pack, quantiles
from farm.models.abilities import FitsIndices, HasDeviations, IndexFit
from farm.models.base import Family, Values

BAND = (0.025, 0.5, 0.975)
_BAND_DRAWS = 500
# Of parameters other than the indices'. Every family takes it, so that they compare.
_JABBAS_COUNT = 5


def rmse(residuals: Array, index_parameters: int) -> Diagnostics:
    """The root mean squared log residual in percent: on JABBA's degrees of freedom, and on n."""
    n, squares = len(residuals), float(residuals @ residuals)
    freedom = (n - _JABBAS_COUNT - index_parameters, n)
    counted, plain = (100 * math.sqrt(squares / x) if x > 0 else None for x in freedom)
    return {"rmse_percent": counted, "rmse_plain_percent": plain}


def runs_test_p(residuals: Array) -> float | None:
    """The chance of so few runs of one sign, by the normal approximation."""
    signs = residuals[residuals != 0] > 0
    n, both = len(signs), 2 * int(signs.sum()) * int((~signs).sum())
    if n < 4:
        return None
    if not both:
        return 2.0 ** (1 - n)  # the exact chance that all have one sign
    runs, variance = 1 + int((signs[1:] != signs[:-1]).sum()), both * (both - n) / (n * n * (n - 1))
    return float(special.ndtr((runs - 1 - both / n) / math.sqrt(variance)))


def predictive_p(scores: Array) -> float:
    """The chance that replicated data fit worse, by the sum of squared scores (observation, draw).

    A replicate's sum is chi-squared whatever the draw, so none has to be simulated.
    """
    return float(special.chdtrc(len(scores), (scores**2).sum(axis=0)).mean())


def diagnose(model: Family[Any], values: Values, ordered: bool) -> tuple[Diagnostics, Series]:
    """A run's diagnostics, and the series behind them. `ordered` draws come from Markov chains."""
    flat = joined(values)
    few = {name: x[:: max(len(x) // _BAND_DRAWS, 1)] for name, x in flat.items()}
    found: Diagnostics = {"ppmr": {}, "ppvr": {}}
    series: Series = {}
    free = {name: prior for name, prior in model.priors().items() if not prior.fixed}
    for name, prior in free.items():
        (mean, variance), x = prior.moments(), flat[name]
        if math.isfinite(variance):
            found["ppmr"][name] = float(x.mean() / mean)
            found["ppvr"][name] = float(x.var() / x.mean() ** 2 / (variance / mean**2))
    if ordered:
        found |= stationarity_tests(
            {name: values[name] for name in free} | {"B_Bmsy": values["B_Bmsy"][..., -1]}
        )
    if isinstance(model, HasDeviations):
        series["deviations"] = pack(quantiles(model.deviations(few), BAND))
    if isinstance(model, FitsIndices) and (fit := model.index_fit(flat)) is not None:
        more, series["index"] = _index_checks(model, flat, fit)
        found |= more
    return found, series


def stationarity_tests(chains: Values) -> Diagnostics:
    """Each variable's p in its worst chain, corrected for the number of chains (Šidák)."""
    stacked = np.array(list(chains.values()))
    names, count, draws = stacked.shape
    if draws < 100:
        return {}

    def worst(test: Callable[[Array], Array]) -> dict[str, float]:
        with np.errstate(all="ignore"):  # a chain that is stuck gives NaN, and fails
            p = np.nan_to_num(test(stacked.reshape(-1, draws))).reshape(names, count).min(axis=1)
        return dict(zip(chains, (1 - (1 - p) ** count).tolist(), strict=True))

    return {
        "geweke_p": worst(stationarity.geweke_p),
        "heidelberger_welch_p": worst(stationarity.heidelberger_welch_p),
    }


def _index_checks(
    model: FitsIndices[Any], values: Values, fit: IndexFit
) -> tuple[Diagnostics, dict[str, str]]:
    stock = model.stock
    index, year = np.nonzero(np.isfinite(stock.index.T))
    expected, sd = fit.at(year, index)
    observed = np.log(stock.index[year, index])
    residuals = observed - quantiles(expected.T, [0.5])[0]
    every = max(expected.shape[1] // _BAND_DRAWS, 1)
    runs = {name: runs_test_p(residuals[index == i]) for i, name in enumerate(stock.index_names)}
    found: Diagnostics = {
        **rmse(residuals, model.index_parameters()),
        "runs_test_p": {name: p for name, p in runs.items() if p is not None},
    }
    cells = np.indices(stock.index.shape).reshape(2, -1)
    anywhere = fit.at(cells[0], cells[1], every)[0]
    series = {
        "residuals": pack(residuals),
        "sd": pack(sd.mean(axis=1)),
        "log_fit": pack(quantiles(anywhere.T, BAND)),
    }
    if not fit.has_likelihood:
        return found, series
    scores = (observed[:, None] - expected) / sd
    log_likelihood = -0.5 * scores**2 - np.log(sd) - 0.5 * math.log(2 * math.pi)
    loo, pareto_k = predictive.psis_loo(log_likelihood)
    # A normal observation's true k is its leverage. The fitted k often falls short of a high one,
    # and then the score is far too good.
    pareto_k = np.maximum(pareto_k, expected.var(axis=1) / np.square(sd).mean(axis=1))
    if (unreliable := pareto_k > 0.7).any():
        integrated = model.integrated_likelihood(values, fit, year[unreliable], index[unreliable])
        if integrated is not None:
            loo[unreliable], pareto_k[unreliable] = predictive.psis_loo(integrated)
    found |= {
        "predictive_p": predictive_p(scores[:, ::every]),
        "dic": predictive.dic(log_likelihood),
        "waic": predictive.waic(log_likelihood),
        "elpd_loo": float(loo.sum()),
        "pareto_k_high": float((pareto_k > 0.7).mean()),
    }
    return found, series | {"loo": pack(loo)}
