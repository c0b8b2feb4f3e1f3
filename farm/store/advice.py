"""Projections and evaluations in the store. Each keeps its runs apart, so any weights can pool it."""

import os
import shutil
import uuid
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from farm.advice import projection
from farm.advice.mse import performance
from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import Array
from farm.errors import StoreError
from farm.inputs.stock import content_hash
from farm.store import durable
from farm.store.store import Store

Kind = Literal["projection", "mse"]
_DIMS: dict[str, Mapping[str, tuple[str, ...]]] = {
    "projection": projection.DIMS,
    "mse": performance.DIMS,
}


@dataclass(frozen=True)
class Advice:
    """What was asked, of which runs, and the arrays that came of it, by run."""

    kind: Kind
    settings: dict[str, Any]
    runs: list[str]
    arrays: dict[str, Array]

    def pooled(self, ensembles: Sequence[Ensemble]) -> dict[str, Any] | None:
        """The result under these ensembles' weights, unless it lacks one of their runs."""
        places = {run: row for row, run in enumerate(self.runs)}
        needed = {run: one.design.runs[run].id for one in ensembles for run in one.weights}
        staggered = any(len(one.last_years) > 1 for one in ensembles)
        if not needed or staggered or not places.keys() >= set(needed.values()):
            return None
        rows = {run: places[name] for run, name in needed.items()}
        if self.kind == "mse":
            return performance.pooled(self.settings, ensembles, self.arrays, rows)
        return projection.pooled(
            projection.Projection.read(self.settings), ensembles, self.arrays, rows
        )


def save(store: Store, advice: Advice) -> None:
    """Keep it as a Zarr group of its own, and make it the latest of its kind."""
    import xarray as xr

    folder = store.records / "advice"
    order = list(advice.settings.get("procedures", []))
    name = f"{advice.kind}-{content_hash([advice.settings, order, advice.runs])}.zarr"
    variables = {key: (("run", *_DIMS[advice.kind][key]), x) for key, x in advice.arrays.items()}
    data = xr.Dataset(
        variables, {"run": np.array(advice.runs, dtype=object)}, {"settings": advice.settings}
    )
    partial = folder / f"{uuid.uuid4().hex}.new"
    with durable.writing(folder / name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about consolidated metadata
        try:
            data.to_zarr(partial, encoding={key: {"write_empty_chunks": True} for key in variables})
            shutil.rmtree(folder / name, ignore_errors=True)
            os.rename(partial, folder / name)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    durable.write_json(folder / f"latest-{advice.kind}.json", name)


def latest(store: Store, kind: Kind) -> Advice | None:
    """The latest of a kind."""
    folder = store.records / "advice"
    if (name := durable.read_json(folder / f"latest-{kind}.json")) is None:
        return None
    import xarray as xr

    try:
        data = xr.open_zarr(folder / name, chunks=None).load()
        arrays = {str(key): x.values for key, x in data.data_vars.items()}
        if not all(np.isfinite(x).all() for x in arrays.values()):
            raise ValueError("a part is missing")
    except (OSError, ValueError, KeyError, RuntimeError):
        command = "project" if kind == "projection" else kind
        raise StoreError(f"{folder / name} is damaged. Run `farm {command}` again.") from None
    return Advice(kind, data.attrs["settings"], data["run"].values.tolist(), arrays)
