"""Puts a stock of grids/tristan/simulate.py, the independent version, into the Stan program."""

import numpy as np

from farm.engines.base import Columns
from farm.models.age_structured.search import problem_of
from tests.models.age_example import tristan
from tests.support import flat, model_of


def gear_values(name, gear):
    """A simulated gear under the package's names."""
    values = {f"{name}_female_scale": gear.female_scale}
    for i, sex in enumerate(("male", "female")):
        values[f"{name}_length50_{sex}"] = gear.length50[i]
        values[f"{name}_slope_{sex}"] = gear.slope[i]
        for year, decline in gear.decline.items():
            values[f"{name}_decline_{sex}" + (f"_{year}" if year > 1990 else "")] = decline[i]
    return values


def true_values(truth):
    return {
        "K": truth.K,
        "initial_depletion": truth.initial_depletion,
        "steepness": truth.steepness,
        **gear_values("selectivity", truth.fishery),
        **gear_values("survey_selectivity", truth.survey),
    }


class AtTruth:
    """The example's model with every parameter fixed at the truth, and what Stan makes of it."""

    def __init__(self, truth, **changes):
        self.model = model = model_of(tristan() | changes)
        posterior = model.posterior
        self.unit = posterior.observations.unit
        known = true_values(truth) | {"K": truth.K / self.unit, "M": truth.M[0]}
        data = posterior.data(detail=True)
        # With no free parameter left but the deviations, no change of coordinates comes between.
        logs = np.append(np.zeros(posterior.table.size), data["log_fixed"])
        logs, place = logs[data["parameter_place"] - 1], 0
        for name in posterior.table.named:
            if name in known and name in posterior.priors:
                logs[place] = np.log(known[name])
            place += 1
        logs[place - 2 :] = np.log(0.2)  # the extra sds and the catchabilities
        none, problem = np.zeros(0, int), problem_of(posterior, detail=True)
        problem.data.update(log_fixed=logs, n_decline=0, n_point=0, n_logged=0, n_boxed=0)
        problem.data.update(parameter_place=np.arange(len(logs)) + 1)
        for key in ("coordinate", "prior"):
            problem.data.update({f"logged_{key}": none, f"boxed_{key}": none})
        problem.data.update(skew=none, rise_regression=none, scale_coordinate=[0, 0])
        problem.data.update({key: none for key in data if key.startswith(("decline_", "point_"))})
        self.density = problem.density
        basis = posterior.structure.deviation_basis[posterior.structure.deviates]
        self.z = np.linalg.lstsq(basis, truth.deviations / truth.recruitment_sd)[0]
        self.stan = self.density.outputs(self.z)

    def values(self, copies=1):
        """The stored variables, as a flat list of identical draws."""
        draws = Columns(self.stan.names, np.tile(self.stan.values, (1, copies, 1)))
        return flat(self.model.posterior.values(draws)[0])
