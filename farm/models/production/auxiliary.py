"""Auxiliary series: effort, or outside estimates of F or status, fitted beside the indices."""

from dataclasses import replace
from typing import Any

import numpy as np

from farm import priors
from farm.engines.base import Array
from farm.errors import InputError
from farm.inputs.assemble import DataSettings, Reader
from farm.inputs.stock import Stock
from farm.models.base import Values, Variable
from farm.models.prior_table import Parameter, standard_deviation
from farm.models.production.settings import STATUS_ORDER, Auxiliary, ProductionSettings
from farm.priors import Prior
from farm.schema import SettingError

_NEAR_ONE = Prior("lognormal", 1.0, 0.1)


def with_tables(series: list[Auxiliary], stock: Stock, data: DataSettings, reader: Reader) -> Stock:
    """The stock with each series' values, as tables named auxiliary_1 and so on."""
    extra = {}
    for name, one in zip(_names(series), series, strict=True):
        if one.file is None:
            raise SettingError("auxiliary.file", "is required, but is not set.")
        try:
            values = reader.observations(one.file, one.column, data, stock.years)
            none = dict.fromkeys(values, 0.0)
            se = reader.errors(one.se, one.column, data, values) if one.se else none
        except SettingError as error:
            raise SettingError(f"auxiliary.{error.key}", error.problem) from None
        if not all(se.values()) and one.fixed_obs_sd == 0 and one.extra_obs_sd == Prior("fixed", 0):
            raise SettingError("auxiliary", "has no observation error. Raise its fixed_obs_sd.")
        for year in values:
            caught = stock.catch[_window(year - stock.first_year, one.lag)].any()
            if one.on not in ("B_K", "B_Bmsy") and not caught:
                raise InputError(
                    f"{one.file.file}: {year} has a value of {one.on}, but no catch. Leave it blank."
                )
        errors = [se[year] for year in values]
        extra[name] = {"year": list(values), "value": list(values.values()), "se": errors}
    return replace(stock, extra=extra) if extra else stock


def variables(series: list[Auxiliary]) -> list[Variable]:
    """What `values` gives."""
    names = ("auxiliary_q", "auxiliary_sd") if series else ()
    return [Variable(name, "auxiliary", _names(series)) for name in names]


def stan_data(series: list[Auxiliary], stock: Stock) -> dict[str, Any]:
    """The series' part of Stan's data."""
    years = len(stock.catch)
    which, means, logs, variances = [], [], [], []
    for number, (name, one) in enumerate(zip(_names(series), series, strict=True), 1):
        table, unit = stock.extra[name], _unit(one, stock.extra[name])
        for year, value, se in zip(table["year"], table["value"], table["se"], strict=True):
            mean = np.zeros((len(STATUS_ORDER), years))
            mean[STATUS_ORDER.index(one.on), _window(year - stock.first_year, one.lag)] = 1
            which.append(number)
            means.append(mean.ravel() / mean.sum())
            logs.append(np.log(value / unit))
            variances.append(se**2 + one.fixed_obs_sd**2)
    return {
        "n_aux": len(series),
        "n_aux_obs": len(which),
        "aux_series": np.array(which, dtype=int),
        "aux_mean": np.array(means),
        "log_aux": logs,
        "aux_variance": variances,
    }


def parameters(series: list[Auxiliary], stock: Stock) -> dict[str, list[Parameter]]:
    """The scales, and then the extra sds. A peel may leave a series empty, with nothing to scale."""
    tables = [stock.extra[name] for name in _names(series)]
    scales = [
        _scale_prior(one).scaled(1 / _unit(one, table)) if table["year"] else Prior("fixed", 1.0)
        for one, table in zip(series, tables, strict=True)
    ]
    return {
        "auxiliary_q": [Parameter(prior, guess=5.0) for prior in scales],
        "auxiliary_sd": [standard_deviation(one.extra_obs_sd, bound=1.0) for one in series],
    }


def values(series: list[Auxiliary], stock: Stock, found: Values) -> dict[str, Array]:
    """Each series' scale and extra sd in the user's units, from those of `parameters`."""
    if not series:
        return {}
    units = [_unit(one, stock.extra[n]) for n, one in zip(_names(series), series, strict=True)]
    return {"auxiliary_q": found["auxiliary_q"] * units, "auxiliary_sd": found["auxiliary_sd"]}


def state_precision(settings: ProductionSettings, stock: Stock) -> Array:
    """Roughly, the precision that these series and the status priors add to each year's state."""
    precision = np.zeros(len(stock.catch))
    for prior in settings.status_prior:
        precision[prior.year - stock.first_year] += prior.log_sd**-2
    for name, one in zip(_names(settings.auxiliary), settings.auxiliary, strict=True):
        variance = one.fixed_obs_sd**2 + one.extra_obs_sd.typical(0.15) ** 2
        for year, se in zip(stock.extra[name]["year"], stock.extra[name]["se"], strict=True):
            share = 1 / max(one.lag, 1)
            precision[_window(year - stock.first_year, one.lag)] += share / (variance + se**2)
    return precision


def _names(series: list[Auxiliary]) -> tuple[str, ...]:
    return tuple(f"auxiliary_{number}" for number in range(1, len(series) + 1))


def _window(position: int, lag: int) -> slice:
    """The years that an observation averages: its own, or the `lag` years before it."""
    return slice(max(position - lag, 0), max(position + (lag == 0), 1))


def _scale_prior(one: Auxiliary) -> Prior:
    return one.q or (priors.FLAT if one.on == "effort" else _NEAR_ONE)


def _unit(one: Auxiliary, table: dict[str, list[float]]) -> float:
    """Effort is divided by its geometric mean. The other kinds have no units."""
    scaled = one.on == "effort" and table["value"]
    return float(np.exp(np.mean(np.log(table["value"])))) if scaled else 1.0
