"""An observation's likelihood with its year's state integrated out (Vehtari et al. 2016).

A precise observation pins its own state, so the draws say little of the posterior without it. Given
the states before and after, that one state can be integrated out by quadrature.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logsumexp

from farm.engines.base import Array
from farm.inputs.stock import Stock
from farm.models.abilities import IndexFit
from farm.models.base import Values
from farm.models.production import dynamics
from farm.models.production.settings import ProductionSettings

_NODES, _WEIGHTS = (x[:, None] for x in hermegauss(7))


def log_likelihood(
    settings: ProductionSettings, stock: Stock, values: Values, fit: IndexFit, year: int, index: int
) -> Array:
    """For each draw, the log density of one observation given all else but its year's state."""
    log_K, first = np.log(values["K"]), settings.process_error_from - stock.first_year
    log_P, last = fit.log_biomass[0] - log_K, len(stock.catch) - 1

    def sd(t: int) -> Array:
        return values["process_sd"] if t >= first else np.full(len(log_K), dynamics.EARLY_SD)

    def log_median_after(t: int, x: Array) -> Array:
        taken = np.exp(log_P[t]) * values["F_Fmsy"][:, t] * values["Fmsy"]
        return np.log(dynamics.Curve.of(values, settings).next_depletion(np.exp(x), taken))

    # Each normal term in the state is a mean and a precision.
    start = (
        log_median_after(year - 1, log_P[year - 1]) if year else np.log(values["initial_depletion"])
    )
    seen = {
        i: (
            np.log(stock.index[year, i]) - fit.log_q[i] - log_K,
            1 / (fit.known_variance[year, i] + fit.extra_variance[i]),
        )
        for i in np.flatnonzero(np.isfinite(stock.index[year])).tolist()
    }
    own = seen.pop(index)
    others, ahead = [(start, sd(year) ** -2), *seen.values()], []
    if year < last:  # the next state's term, made linear only to place the nodes
        here = log_median_after(year, log_P[year])
        slope = (log_median_after(year, log_P[year] + 1e-5) - here) / 1e-5
        slope = np.where(np.abs(slope) < 1e-3, 1e-3, slope)
        ahead = [(log_P[year] + (log_P[year + 1] - here) / slope, (slope / sd(year + 1)) ** 2)]

    def log_integral(terms: list[tuple[Array, Array]]) -> Array:
        precision = sum(p for _, p in terms + ahead)
        x = sum(mean * p for mean, p in terms + ahead) / precision + _NODES / np.sqrt(precision)
        squares = sum(p * (x - mean) ** 2 for mean, p in terms)
        low, high = np.log(np.maximum(settings.depletion_bounds, 1e-30))
        squares += 1000 * (x - x.clip(low, high)) ** 2
        if ahead:
            squares += ((log_P[year + 1] - log_median_after(year, x)) / sd(year + 1)) ** 2
        return np.asarray(logsumexp((_NODES**2 - squares) / 2, 0, _WEIGHTS) - np.log(precision) / 2)

    return np.asarray(
        log_integral([*others, own]) - log_integral(others) + np.log(own[1] / (2 * np.pi)) / 2
    )
