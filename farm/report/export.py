"""Draws and tables in the forms that other tools read."""

import numpy as np
import xarray as xr

from farm.report.tables import beside
from farm.store.posterior import posterior
from farm.store.reading import Reading


def posterior_dataset(reading: Reading) -> xr.Dataset:
    """The draws of the chosen runs that are stored, with their levels, state and weight."""
    rows = {}
    for ensemble in reading.ensembles:
        for run, cells in ensemble.run_cells.items():
            if (member := reading.members[run]).head and run not in rows:
                own = {
                    "model": member.entry.model,
                    "state": member.state,
                    "weight": ensemble.weights.get(run, 0.0),
                    "approximate": member.verdict["approximate"],
                }
                rows[run] = beside(reading.design.levels(cells), own)
    names = next(iter(rows.values()), {})
    coords = {name: np.array([row[name] for row in rows.values()]) for name in names}
    return posterior(reading.grid, list(rows), coords)
