"""How indices observe biomass: the settings and Stan data that the fitted families share."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainSerializer, PlainValidator

from farm import priors
from farm.engines.base import Array
from farm.inputs.stock import Stock
from farm.models.abilities import IndexFit
from farm.models.base import Values, Variable
from farm.models.prior_table import Parameter, standard_deviation
from farm.priors import Prior, PriorReader
from farm.schema import SettingError, Settings

_VAGUE_SD = priors.inverse_gamma(0.001, 0.001)


def _priors_by_index(given: Any, sd: bool = False) -> Prior | dict[str, Prior]:
    if not isinstance(given, dict) or given.keys() & priors.PRIOR_KEYS:
        return priors.parse(given, sd=sd, zero=sd)
    found = {}
    for name, prior in given.items():
        try:
            found[name] = priors.parse(prior, sd=sd, zero=sd)
        except ValueError as error:
            raise ValueError(f"for '{name}', {error}") from None
    return found


def _priors_to_json(q: Prior | dict[str, Prior]) -> Any:
    return q.to_json() if isinstance(q, Prior) else {name: p.to_json() for name, p in q.items()}


def _sds_by_index(given: Any) -> float | dict[str, float]:
    for sd in given.values() if isinstance(given, dict) else [given]:
        if not priors.is_number(sd) or sd < 0:
            raise ValueError(
                f"must be a number, zero or more, or one for each index, but has {sd!r}. "
                "A prior belongs on extra_obs_sd."
            )
    return {k: float(sd) for k, sd in given.items()} if isinstance(given, dict) else float(given)


class IndexSettings(Settings):
    """Catchability and observation error."""

    q: Annotated[Any, PlainValidator(_priors_by_index), PlainSerializer(_priors_to_json)] = Field(
        default_factory=dict
    )
    fixed_obs_sd: Annotated[Any, PlainValidator(_sds_by_index)] = Field(default_factory=dict)
    extra_obs_sd: Annotated[
        Any, PriorReader(partial(_priors_by_index, sd=True)), PlainSerializer(_priors_to_json)
    ] = _VAGUE_SD
    share_q: list[list[str]] = Field(default_factory=list)
    share_obs_sd: list[list[str]] = Field(default_factory=list)

    def for_indices(self, stock: Stock) -> dict[str, Any]:
        """These settings written out for the indices that a run fits."""
        names = stock.index_names
        q, share_q = _by_index(self.q, self.share_q, stock, "q", "share_q")
        extra, shared_sd = _by_index(
            self.extra_obs_sd, self.share_obs_sd, stock, "extra_obs_sd", "share_obs_sd"
        )
        extra = {name: extra.get(name, _VAGUE_SD) for name in names}
        sds = self.fixed_obs_sd
        sds = sds if isinstance(sds, dict) else dict.fromkeys(names, sds)
        stock.fitted(list(sds), "fixed_obs_sd")
        sds = {name: sds.get(name, 0.1 if stock.index_se is None else 0.0) for name in names}
        se = stock.index * 0 if stock.index_se is None else stock.index_se
        for name, column in zip(names, se.T, strict=True):
            if extra[name] == Prior("fixed", 0) and sds[name] == 0 and np.nanmin(column) == 0:
                raise SettingError(
                    "fixed_obs_sd",
                    f"is 0 and so is extra_obs_sd, which leaves '{name}' "
                    "with no observation error in some year. Raise one of them.",
                )
        alike = set(extra.values())  # one prior for all has one spelling, and so one id
        return {
            "q": q,
            "fixed_obs_sd": sds,
            "extra_obs_sd": alike.pop() if len(alike) == 1 else extra or self.extra_obs_sd,
            "share_q": share_q,
            "share_obs_sd": [group for group in shared_sd if not extra[group[0]].fixed],
        }

    def extra_sd(self, index: str) -> Prior:
        """The prior of an index's extra sd, once `for_indices` has written it out."""
        given: Prior | dict[str, Prior] = self.extra_obs_sd
        return given if isinstance(given, Prior) else given[index]


def _by_index(
    given: Prior | dict[str, Prior], shared: list[list[str]], stock: Stock, key: str, sharing: str
) -> tuple[dict[str, Prior], list[list[str]]]:
    """The priors of the fitted indices that have one, and the groups of those that share a parameter."""
    named = dict.fromkeys(stock.index_names, given) if isinstance(given, Prior) else given
    found = {name: named[name] for name in stock.fitted(list(named), key)}
    for group in (groups := _groups(shared, stock, sharing)):
        if len(own := {found[name] for name in group if name in found}) > 1:
            raise SettingError(
                key, f"{' and '.join(group)} share their {key}, so give them one prior."
            )
        found |= {name: prior for prior in own for name in group}
    return found, groups


def require_index(stock: Stock, family: str) -> None:
    """Refuse a run without an index."""
    if not stock.index_names:
        raise SettingError("index", f"is required by the {family} model, but is not set.")


def _groups(groups: list[list[str]], stock: Stock, key: str) -> list[list[str]]:
    named = [name for group in groups for name in group]
    if twice := [name for name in named if named.count(name) > 1]:
        raise SettingError(key, f"names '{twice[0]}' twice. Put each index in one list.")
    return sorted(kept for group in groups if len(kept := stock.fitted(group, key)) > 1)


@dataclass(frozen=True)
class Observations:
    """A run's index values as Stan takes them. `unit` is the unit of biomass inside Stan."""

    settings: IndexSettings
    stock: Stock
    unit: float

    @cached_property
    def cells(self) -> tuple[NDArray[np.intp], ...]:
        """The year and the index of each observation."""
        return np.nonzero(np.isfinite(self.stock.index))

    @cached_property
    def q_group(self) -> NDArray[np.intp]:
        """Which catchability each index has."""
        return self._numbered(self.settings.share_q)

    @cached_property
    def sd_group(self) -> NDArray[np.intp]:
        """Which extra sd each index has."""
        return self._numbered(self.settings.share_obs_sd)

    @cached_property
    def log_scale(self) -> Array:
        """The log geometric mean of the values under each catchability."""
        group = self.q_group[self.cells[1]]
        return np.bincount(group, np.log(self.stock.index[self.cells])) / np.bincount(group)

    @cached_property
    def log_index(self) -> Array:
        """The observations, each divided by its geometric mean."""
        return np.log(self.stock.index[self.cells]) - self.log_scale[self.q_group[self.cells[1]]]

    @cached_property
    def known_variance(self) -> Array:
        """The variance that is not estimated, by year and index."""
        fixed = np.array([self.settings.fixed_obs_sd[name] for name in self.stock.index_names])
        se = self.stock.index * 0 if self.stock.index_se is None else self.stock.index_se
        return np.asarray(se**2 + fixed**2)

    @cached_property
    def q_priors(self) -> list[Prior]:
        """The prior of each catchability, in Stan's units."""
        first = np.unique(self.q_group, return_index=True)[1]
        given = (self.settings.q.get(self.stock.index_names[i], priors.FLAT) for i in first)
        factors = self.unit / np.exp(self.log_scale)
        return [prior.scaled(float(factor)) for prior, factor in zip(given, factors, strict=True)]

    def stan_data(self) -> dict[str, Any]:
        """What stan/data/indices.stan declares."""
        year, index = self.cells
        return {
            "n_obs": len(year),
            "n_q": len(self.q_priors),
            "n_sd": len(set(self.sd_group)),
            "obs_year": year + 1,
            "obs_q": self.q_group[index] + 1,
            "obs_sd": self.sd_group[index] + 1,
            "log_index": self.log_index,
            "known_variance": self.known_variance[self.cells],
        }

    def parameters(self) -> dict[str, list[Parameter]]:
        """The extra sds, and then the catchabilities."""
        first = np.unique(self.sd_group, return_index=True)[1]
        extra = (self.settings.extra_sd(self.stock.index_names[i]) for i in first)
        return {
            "extra_obs_sd": [standard_deviation(prior, bound=1.0) for prior in extra],
            "q": [Parameter(prior) for prior in self.q_priors],
        }

    def matching_q(self, log_biomass: Array) -> Array:
        """The catchabilities that put the indices on a path of biomass."""
        year, index = self.cells
        group = self.q_group[index]
        return np.exp(np.bincount(group, self.log_index - log_biomass[year]) / np.bincount(group))

    def values(self, found: Values) -> dict[str, Array]:
        """Each index's q and extra sd in the user's units, from those of `parameters`."""
        q = found["q"] * np.exp(self.log_scale) / self.unit
        return {
            "q": q[..., self.q_group],
            "extra_obs_sd": found["extra_obs_sd"][..., self.sd_group],
        }

    def index_fit(
        self, values: Values, biomass: list[Array], kind: list[int] | None = None
    ) -> IndexFit:
        """The fit, given each kind of biomass that an index may follow, by draw and year."""
        return IndexFit(
            np.log(np.array([seen.T for seen in biomass])),
            np.array(kind or [0] * len(self.q_group)),
            np.log(values["q"].T),
            self.known_variance,
            values["extra_obs_sd"].T ** 2,
        )

    def _numbered(self, groups: list[list[str]]) -> NDArray[np.intp]:
        leader = {name: group[0] for group in groups for name in group}
        leaders = np.array([leader.get(name, name) for name in self.stock.index_names], dtype=str)
        return np.unique(leaders, return_inverse=True)[1]


def index_variables(stock: Stock) -> list[Variable]:
    """The stored variables of the observation model."""
    names = ("q", "extra_obs_sd") if stock.index_names else ()
    return [Variable(name, "index", stock.index_names) for name in names]
