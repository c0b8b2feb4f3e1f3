"""The age-structured model as a problem for Stan, and Stan's draws in the user's terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from farm import priors
from farm.engines.base import Array, Columns
from farm.inputs.lengths import SEXES
from farm.inputs.stock import Stock
from farm.models.age_structured import selectivity
from farm.models.age_structured.compositions import Compositions
from farm.models.age_structured.coordinates import Coordinates, Tuning
from farm.models.age_structured.dynamics import Regime
from farm.models.age_structured.settings import DISCARDS, SERIES, AgeSettings
from farm.models.age_structured.structure import Structure
from farm.models.observation import Observations
from farm.models.prior_table import Parameter, PriorTable, standard_deviation
from farm.priors import Prior

INDEXED = ("cpue_biomass", "survey_start_biomass", "survey_end_biomass")
"""The biomass that each kind of index follows, in the order of SERIES."""


@dataclass(frozen=True)
class Posterior:
    """One run's posterior. Inside Stan, biomass is in units of the largest catch."""

    settings: AgeSettings
    stock: Stock
    jacobian: bool = True
    tuning: Tuning | None = None

    @cached_property
    def structure(self) -> Structure:
        """The fixed biology."""
        return Structure(self.settings, self.stock.years)

    @cached_property
    def observations(self) -> Observations:
        """The indices."""
        return Observations(self.settings, self.stock, float(self.stock.catch.max()))

    @cached_property
    def compositions(self) -> Compositions:
        """The length samples."""
        return Compositions(self.structure, self.stock)

    @cached_property
    def kinds(self) -> list[int]:
        """Each index's place in SERIES."""
        timing = (self.settings.surveys.get(name) for name in self.stock.index_names)
        return [SERIES.index(f"survey_{when}") if when else 0 for when in timing]

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The priors of the single-number parameters, in the user's units."""
        s = self.settings
        return {
            "K": s.K or priors.FLAT,
            "initial_depletion": s.initial_depletion,
            "steepness": s.steepness,
            "recruitment_sd": s.recruitment_sd,
            **({"M": s.M} if isinstance(s.M, Prior) else {}),
            **selectivity.priors(self.structure),
        }

    @cached_property
    def table(self) -> PriorTable:
        """The parameters, in the program's order."""
        given = self.priors
        return PriorTable(
            {
                "K": Parameter(given["K"].scaled(1 / self.observations.unit)),
                "initial_depletion": Parameter(given["initial_depletion"]),
                "steepness": Parameter(given["steepness"]),
                "recruitment_sd": standard_deviation(given["recruitment_sd"], 1.5, guess=0.4),
                "M": Parameter(given.get("M", Prior("fixed", 1.0))),
                **{name: Parameter(p) for name, p in selectivity.priors(self.structure).items()},
                **self.observations.parameters(),
            }
        )

    @cached_property
    def coordinates(self) -> Coordinates:
        """The sampler's coordinates."""
        return Coordinates(self.table, self.compositions, self.tuning)

    def data(self, detail: bool = False) -> dict[str, Any]:
        """Stan's data. With `detail`, Stan also writes all numbers at age and its predictions."""
        s, stock, structure = self.settings, self.stock, self.structure
        index = self.observations.cells[1]
        kinds = np.array(self.kinds, dtype=int)[index]
        regimes = len(structure.regime_starts)
        discards = stock.extra.get(DISCARDS, {"year": [], "percent": []})
        free_q = np.array([prior.kind == "flat" for prior in self.observations.q_priors], float)
        under_q = self.observations.q_group[index] == np.arange(len(free_q))[:, None]
        fishing = s.fishing_prior
        return {
            "N": len(stock.catch),
            "A": len(structure.ages),
            "L": len(structure.midpoints),
            "R": regimes,
            "landings": stock.catch / self.observations.unit,
            "midpoint": structure.midpoints,
            "key": structure.key,
            "weight": structure.weight,
            "male_step": structure.male_step,
            "fecundity": structure.fecundity,
            "M_pattern": structure.mortality_pattern,
            "initial_fishing": s.initial_fishing,
            "discard_mortality": s.discard_mortality,
            "most_fishing": s.max_fishing,
            "n_period": len(structure.period_starts),
            "period": structure.period + 1,
            "legal": structure.legal,
            "first_legal": int((structure.legal == 0).all(axis=0).sum()) + 1,
            "last_undersized": int((structure.legal < 1).any(axis=0).sum()),
            "regime": structure.regime + 1,
            "regime_start": np.searchsorted(structure.regime, range(regimes + 1)) + 1,
            "n_survey": int(s.survey_selectivity is not None),
            "end_index": int(2 in self.kinds),
            "n_deviation": structure.deviation_basis.shape[1],
            "deviation_basis": structure.deviation_basis,
            "deviates": structure.deviates.astype(float),
            **self.table.stan_data(self.jacobian),
            **self.observations.stan_data(),
            "obs_kind": kinds + 1,
            "q_mean": free_q[:, None] * under_q / under_q.sum(axis=1, keepdims=True),
            "q_free": free_q,
            **self.compositions.stan_data(),
            "n_discard": len(discards["year"]),
            "discard_year": np.array(discards["year"], dtype=int) - stock.first_year + 1,
            "log_discard": np.log(np.array(discards["percent"]) / 100),
            "discard_sd": s.discards.log_sd if s.discards else 1.0,
            "fishing_year": fishing.year - stock.first_year + 1 if fishing else 0,
            "fishing_log_median": np.log(fishing.median) if fishing else 0.0,
            "fishing_sd": fishing.log_sd if fishing else 1.0,
            **self.coordinates.stan_data(),
            "with_jacobian": int(self.jacobian),
            "detail": int(detail),
        }

    def values(self, draws: Columns) -> tuple[dict[str, Array], dict[str, Array]]:
        """The variables to store, and the other parameters that the convergence rule watches."""
        found, unit = self.table.values(draws["log_parameter"]), self.observations.unit
        values = {name: found[name] for name in self.priors} | {"K": found["K"] * unit}
        if self.priors["K"].fixed:
            values["K"] = np.full(found["K"].shape, self.priors["K"].a)
        regime = Regime(self.structure, {name: x.ravel() for name, x in values.items()})
        values |= {k: x.reshape(found["K"].shape) for k, x in regime.reference_points().items()}
        taken = draws["fishing"] * draws["exploitable"] * unit
        fished = self.stock.catch > 0
        shortfall = (1 - taken[..., fished] / self.stock.catch[fished]).max(axis=-1)
        numbers = np.split(draws["last_numbers"] * unit, 2, axis=-1)
        indexed = np.split(draws["indexed"] * unit, 3, axis=-1)
        values |= {
            "B_Bmsy": draws["depletion"] * (values["K"] / values["Bmsy"])[..., None],
            "F_Fmsy": draws["fishing"] / values["Fmsy"][..., None],
            "recruitment": draws["recruitment"] * unit,
            "catch_shortfall": np.where(shortfall < 1e-12, 0, shortfall),
            **{f"numbers_{sex}": x for sex, x in zip(SEXES, numbers, strict=True)},
            **{INDEXED[kind]: indexed[kind] for kind in set(self.kinds)},
            **(self.observations.values(found) if self.kinds else {}),
            **({"length_sd": draws["length_sd"]} if self.compositions.samples else {}),
        }
        return values, {"recruitment deviations": draws["z"]}
