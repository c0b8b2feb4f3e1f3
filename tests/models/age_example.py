"""A small run of the age-structured model, on the simulated Tristan data."""

import tomllib

from tests.support import GRIDS

TRISTAN = GRIDS / "tristan"
_LENGTHS = str(TRISTAN / "simulated_lengths.csv")

SETTINGS = {
    "model": "age_structured",
    "catch": str(TRISTAN / "simulated_catch.csv"),
    "index": str(TRISTAN / "simulated_index.csv"),
    "indices": ["longline"],
    "lengths": {"commercial": {"file": _LENGTHS, "unit": "mm", "where": {"series": "commercial"}}},
    "length_bins": {"first": 70, "last": 110, "width": 10},
    "length_classes": {"width": 5},
    "max_age": 12,
    "M": 0.25,
    "steepness": 0.6,
    "growth": {
        "male": {"linf": 150, "k": 0.073, "cv": 0.2},
        "female": {"linf": 90, "k": 0.12, "t0": -2, "cv": 0.2},
    },
    "weight_at_length": {"a": 0.5, "b": 3, "unit": "cm"},
    "maturity": {"age50": 8},
    "minimum_size": 70,
    "discard_mortality": 0.1,
    "K": {"median": 600, "log_sd": 0.3},
    "initial_depletion": {"median": 0.6, "log_sd": 0.2},
    "recruitment_years": [1992, 2005],
    "selectivity": {"length50": 66, "slope": 0.3},
}
_SAMPLED = {"series": "commercial", "year": [1995, 2001, 2007, 2013]}
AS_THE_TEMPLATE = {k: x for k, x in SETTINGS.items() if k not in ("catch", "index", "indices")} | {
    "lengths": {"commercial": {"file": _LENGTHS, "unit": "mm", "where": _SAMPLED}},
    "composition_weight": 0.3,
    "length_classes": {"width": 10, "last": 180},
    "M": {"median": 0.25, "log_sd": 0.1},
    "recruitment_sd": {"median": 0.4, "log_sd": 0.1},
    "selectivity": {
        "length50": {"median": 66, "log_sd": 0.05},
        "slope": {"median": 0.25, "log_sd": 0.2},
        "decline": {"median": 0.01, "log_sd": 0.4},
        "female_scale": {"median": 1, "log_sd": 0.4},
    },
}
"""The built-in family's settings for grids/own_stan/age_structured, but for the steepness."""


def tristan(M="high", growth="pollock"):
    """A run of the example grid, with absolute paths. By default it matches the simulated truth."""
    text = (TRISTAN / "grid.toml").read_text("utf-8")
    grid = tomllib.loads(text.replace('"simulated_', f'"{TRISTAN.as_posix()}/simulated_'))
    axes = grid["axes"]
    steepness = {"steepness": axes["steepness"][1]}
    return grid["base"] | steepness | axes["M_from_age_10"][M] | axes["growth_study"][growth]
