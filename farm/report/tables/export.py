"""Draws and tables in the forms that other tools read."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import dask
import numpy as np
import xarray as xr

from farm.errors import FarmError, InputError, suggest
from farm.report import files
from farm.report.tables import sheets
from farm.report.tables.summary import runs_beside
from farm.report.tables.tidy import MAKERS, WORKBOOK, NoTable, Tables
from farm.resources import version
from farm.store.posterior import posterior
from farm.store.snapshot import Snapshot

SUFFIXES = (".xlsx", ".csv", ".nc")
MOST_DRAWS = 200_000


def posterior_dataset(snapshot: Snapshot) -> xr.Dataset:
    """The draws of the chosen runs that are stored, with their levels, state and weight in each group."""
    runs, levels, rows = [], [], []
    for ensemble in snapshot.ensembles:
        for run, cells in ensemble.run_cells.items():
            if (member := snapshot.members[run]).head:
                own = {
                    "model": member.entry.model,
                    "state": member.state,
                    "weight": ensemble.weights.get(run, 0.0),
                    "approximate": member.convergence.approximate,
                }
                runs.append(run)
                levels.append(snapshot.design.levels(cells))
                rows.append(own)
    rows = runs_beside(levels, rows)
    coords = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    return posterior(snapshot.grid, runs, coords)


def write(
    snapshot: Snapshot, path: Path, names: Sequence[str] = (), draws: int | None = None
) -> None:
    """Write the kind of file that the name's ending asks for."""
    kind, names = path.suffix.lower(), list(dict.fromkeys(names))
    for name in names:
        if name not in MAKERS:
            raise InputError(f"There is no table '{name}'. {suggest(name, MAKERS)}")
    if draws is not None and "draws" not in names:
        raise InputError("--draws sets the size of one table. Add --table draws.")
    if draws is not None and not 1 <= draws <= MOST_DRAWS:
        raise InputError(f"--draws must be from 1 to {MOST_DRAWS:,}, not {draws}.")
    if kind == ".nc" and names:
        raise InputError("A .nc file holds the posterior, not tables. Leave out --table.")
    if kind == ".csv" and len(names) > 1:
        raise InputError("A .csv file holds one table. Name one, or export to .xlsx.")
    path, tables = files.checked(path, SUFFIXES), Tables(snapshot, draws)
    with files.output(path) as partial:
        if kind == ".nc":
            _write_netcdf(tables, partial)
        elif kind == ".csv":
            sheets.write_csv(tables.with_notes(names[0] if names else "runs"), partial)
        else:
            found = {name: tables.table(name) for name in ["about", *names]}
            for name in () if names else WORKBOOK:
                with contextlib.suppress(NoTable):
                    found[name] = tables.table(name)
            sheets.write_excel(found, partial)


def _write_netcdf(tables: Tables, path: Path) -> None:
    """The posterior as a group of that name, with chain and draw first, as ArviZ lays it out."""
    data = posterior_dataset(tables.snapshot)
    if not data.sizes["run"]:
        raise FarmError("No run is stored yet, so there are no draws to export.")
    names = {str(name): str(name) for name in data.variables}
    for name in [name for name in names if "/" in name]:  # a slash would start another group
        names[name] = name.replace("/", "_")
        while list(names.values()).count(names[name]) > 1:
            names[name] += "_"
    data = data.rename({old: new for old, new in names.items() if old != new})
    data = data.transpose("chain", "draw", "run", ...).assign_attrs(
        inference_library="kobe-farm",
        inference_library_version=version("kobe-farm"),
        weights=tables.summary["weights"],
        status=tables.summary["status_text"],
        warnings=" ".join(tables.summary["warnings"]),
        note="Pool the runs of a group by `weight`. Those left out of the ensemble have 0.",
    )
    encoding = {
        name: {"zlib": True, "complevel": 1, "chunksizes": (*x.shape[:2], 1, *x.shape[3:])}
        for name, x in data.data_vars.items()
        if x.size
    }
    with dask.config.set(scheduler="synchronous"):
        data.to_netcdf(path, group="posterior", engine="h5netcdf", encoding=encoding)
