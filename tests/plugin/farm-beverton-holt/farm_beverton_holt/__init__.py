"""A model family outside the farm: biomass with Beverton-Holt growth, unfished at the start."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pydantic import PositiveFloat

from farm import plugin


class Settings(plugin.Settings):
    K: plugin.LognormalPrior
    r: plugin.LognormalPrior
    process_sd: PositiveFloat = 0.05
    fixed_obs_sd: PositiveFloat = 0.15


@dataclass(frozen=True)
class Population:
    biomass: np.ndarray
    K: np.ndarray
    r: np.ndarray
    sd: float

    exploitable = indexed = property(lambda self: self.biomass)
    most_harvest = 0.9

    def step(self, harvest, noise):
        escaped = self.biomass * (1 - harvest)
        grown = (1 + self.r) * escaped / (1 + self.r * escaped / self.K)
        return replace(self, biomass=grown if noise is None else grown * np.exp(self.sd * noise))


class BevertonHolt(plugin.FitsIndices, plugin.Refits, plugin.StepsForward):
    name = "beverton_holt"
    Settings = Settings
    stan_file = Path(__file__).with_name("model.stan")
    revision = 1
    description = "a biomass model with Beverton-Holt growth"

    def data(self):
        given, stock = self.to_json(), self.stock
        return {
            "T": len(stock.years),
            "I": len(stock.index_names),
            "C": stock.catch,
            "index": np.nan_to_num(stock.index, nan=-1),
            "K_prior": [given["K"]["median"], given["K"]["log_sd"]],
            "r_prior": [given["r"]["median"], given["r"]["log_sd"]],
            "process_sd": self.settings.process_sd,
            "obs_sd": np.sqrt(self._variance()),
        }

    def variables(self):
        q = plugin.Variable("q", "index", self.stock.index_names)
        return self.with_status([plugin.Variable("r"), q])

    def index_fit(self, values):
        log_biomass, log_q = np.log(values["B_Bmsy"].T * values["Bmsy"]), np.log(values["q"].T)
        kind = np.zeros(len(log_q), dtype=int)
        return plugin.IndexFit(log_biomass[None], kind, log_q, self._variance(), 0 * log_q)

    def population(self, values):
        biomass = values["B_Bmsy"][:, -1] * values["Bmsy"]
        return Population(biomass, values["K"], values["r"], self.settings.process_sd)

    def _variance(self):
        se = np.zeros_like(self.stock.index) if self.stock.index_se is None else self.stock.index_se
        return np.nan_to_num(se) ** 2 + self.settings.fixed_obs_sd**2
