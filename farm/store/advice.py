"""Projections and evaluations in the store. Each keeps its runs apart, so any weights can pool it."""

import os
import shutil
import uuid
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from farm.advice import projection, strategy
from farm.advice.mse import performance
from farm.ensemble.pooling import Ensemble
from farm.ensemble.quantiles import Array
from farm.errors import StoreError
from farm.grid.status import StatusDefinition
from farm.inputs.stock import content_hash
from farm.store import durable
from farm.store.store import Store

Kind = Literal["projection", "mse"]
COMMANDS: dict[Kind, str] = {"projection": "farm project", "mse": "farm mse"}
_EARLIER = (
    "This advice was stored by release 0.1, which could count a catch that cannot be taken as "
    "green, and left unreported catch out of the status quo. Run `{}` again."
)
_DIMS: dict[str, Mapping[str, tuple[str, ...]]] = {
    "projection": projection.DIMS,
    "mse": performance.DIMS,
}


@dataclass(frozen=True)
class Advice:
    """What was asked, of which runs and under which status, and the arrays that came of it, by run.

    Format 1 has no `status`. `weights` are the runs' in each group, if a rule set catches by them.
    """

    kind: Kind
    settings: dict[str, Any]
    runs: list[str]
    arrays: dict[str, Array]
    status: dict[str, Any] | None = None
    weights: list[dict[str, float]] | None = None

    @property
    def definition(self) -> StatusDefinition:
        """Its definition of status."""
        return StatusDefinition.read(self.status or {})

    def pooled(self, ensembles: Sequence[Ensemble]) -> dict[str, Any] | None:
        """The result under these ensembles' weights, unless it does not cover them."""
        places = {run: row for row, run in enumerate(self.runs)}
        needed = {run: one.design.runs[run].id for one in ensembles for run in one.weights}
        covered = (
            needed
            and places.keys() >= set(needed.values())
            and all(len(one.last_years) == 1 for one in ensembles)
            and self.definition.colours_alike(ensembles[0].definition)
            and (self.weights is None or all(weights_of(one) in self.weights for one in ensembles))
        )
        if not covered:
            return None
        rows = {run: places[name] for run, name in needed.items()}
        if self.kind == "mse":
            found = performance.pooled(self.settings, ensembles, self.arrays, rows)
        else:
            asked = projection.Projection.read(self.settings)
            found = strategy.pooled(asked, ensembles, self.arrays, rows)
        if self.status is None:
            found["warnings"] = [*found.get("warnings", []), _EARLIER.format(COMMANDS[self.kind])]
        return found


def weights_of(ensemble: Ensemble) -> dict[str, float]:
    """The weights by run id, rounded so that equal ones compare equal."""
    return {ensemble.design.runs[run].id: round(w, 10) for run, w in ensemble.weights.items()}


def save(store: Store, advice: Advice) -> None:
    """Keep it as a Zarr group of its own, and make it the latest of its kind."""
    import xarray as xr

    folder = store.records / "advice"
    attributes = {"settings": advice.settings, "status": advice.status, "weights": advice.weights}
    order = list(advice.settings.get("procedures", []))
    name = f"{advice.kind}-{content_hash([attributes, order, advice.runs])}.zarr"
    variables = {key: (("run", *_DIMS[advice.kind][key]), x) for key, x in advice.arrays.items()}
    data = xr.Dataset(variables, {"run": np.array(advice.runs, dtype=object)}, attributes)
    store.upgrade()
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
        raise StoreError(f"{folder / name} is damaged. Run `{COMMANDS[kind]}` again.") from None
    runs, kept = data["run"].values.tolist(), data.attrs
    return Advice(kind, kept["settings"], runs, arrays, kept.get("status"), kept.get("weights"))
