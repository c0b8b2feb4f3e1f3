"""Selectivity by length: the names of its parameters, and its curves for many draws at once."""

import numpy as np
from scipy.special import log_expit

from farm.engines.base import Array
from farm.inputs.lengths import SEXES
from farm.models.age_structured.structure import Structure
from farm.models.base import Values
from farm.priors import Prior

FISHERY, SURVEY = "selectivity", "survey_selectivity"


def priors(structure: Structure) -> dict[str, Prior]:
    """Every selectivity parameter's prior by name, in the Stan program's order."""
    found: dict[str, Prior] = {}
    for name in (FISHERY, SURVEY):
        if (gear := getattr(structure.settings, name)) is None:
            continue
        for part in ("length50", "slope"):
            found |= {f"{name}_{part}_{sex}": getattr(getattr(gear, part), sex) for sex in SEXES}
        found[f"{name}_female_scale"] = gear.female_scale
        for period in range(len(structure.period_starts) if name == FISHERY else 1):
            for sex in SEXES:
                found[_decline(structure, name, period, sex)] = getattr(gear.decline, sex)
    return found


def curves(structure: Structure, values: Values, gear: str, period: int = 0) -> Array:
    """A gear's selectivity by sex, draw and length class."""
    lengths, found = structure.midpoints, []
    for sex in SEXES:
        length50, slope = (
            values[f"{gear}_{part}_{sex}"][:, None] for part in ("length50", "slope")
        )
        decline = values[_decline(structure, gear, period, sex)][:, None]
        log_curve = log_expit(slope * (lengths - length50)) - decline * lengths
        found.append(np.exp(log_curve - log_curve.max(axis=1, keepdims=True)))
    males, females = found
    return np.array(
        [males * structure.male_step, females * values[f"{gear}_female_scale"][:, None]]
    )


def _decline(structure: Structure, gear: str, period: int, sex: str) -> str:
    """A decline's name. Those of later periods end with the period's first year."""
    return f"{gear}_decline_{sex}" + (f"_{structure.period_starts[period]}" if period else "")
