"""The stored draws of many runs as one lazy xarray Dataset."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from farm.store.shard import Block
from farm.store.store import StoredGrid

_RUNS_A_CHUNK = 8


def _over_every_axis(reduction: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(reduction)
    def reduced(array: Any, axis: Any = None, *more: Any, **options: Any) -> Any:
        return reduction(
            array, tuple(range(array.ndim)) if axis is None else axis, *more, **options
        )

    return reduced


# Dask takes a median over any axes that are listed, but refuses `axis=None`, which is how xarray
# asks for all of them. Neither offers a hook, so that refusal is turned into the list here.
for _name in ("median", "nanmedian"):
    setattr(dask.array, _name, _over_every_axis(getattr(dask.array, _name)))


@dataclass(frozen=True)
class _Draws:
    """One variable across runs, read when it is indexed. A run that lacks it gives NaN."""

    grid: StoredGrid
    runs: Sequence[int]
    name: str
    labels: Sequence[Any] | None
    shape: tuple[int, ...]
    dtype = np.dtype("float32")

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[np.float32]:
        runs = self.runs[key[0]]
        found = np.full((len(runs), *self.shape[1:]), np.nan, self.dtype)
        for row, run in zip(found, runs, strict=True):
            shard = self.grid.shard(run)
            for name, _, labels in shard.block.variables:
                if name == self.name:
                    places = (
                        ... if self.labels is None else (..., list(map(self.labels.index, labels)))
                    )
                    row[places] = shard.read([name])[name]
        return found[(slice(None), *key[1:])]


def posterior(grid: StoredGrid, runs: Sequence[int], coords: Mapping[str, Any]) -> xr.Dataset:
    """The draws of these stored runs, with `coords` along the run dimension."""
    blocks: Sequence[Block] = grid.blocks
    dims = {name: dim for block in blocks for name, dim, _ in block.variables}
    labels: dict[str, set[Any]] = {}
    for block in blocks:
        for _, dim, own in block.variables:
            if dim:
                labels.setdefault(dim, set()).update(own)
    axes: dict[str, Any] = {
        "run": np.array([grid.design.runs[run].id for run in runs], dtype=str),
        "chain": list(range(blocks[0].chains)),
        "draw": list(range(blocks[0].draws)),
        **{dim: sorted(found) for dim, found in labels.items()},
    }
    data = xr.Dataset(coords=axes, attrs={"name": grid.design.name})
    for name, dim in dims.items():
        names = ("run", "chain", "draw", *([dim] if dim else []))
        shape = tuple(len(axes[axis]) for axis in names)
        data[name] = (
            names,
            dask.array.from_array(
                _Draws(grid, runs, name, axes[dim] if dim else None, shape),
                chunks=(_RUNS_A_CHUNK, *shape[1:]),
                name=False,
                fancy=False,
                meta=np.empty((0,) * len(shape), np.float32),
            ),
        )
    data["B"], data["F"] = data["B_Bmsy"] * data["Bmsy"], data["F_Fmsy"] * data["Fmsy"]
    data["B_K"] = data["B"] / data["K"]
    taken = set(data.variables)
    return data.assign_coords(
        {f"{name}_level" if name in taken else name: ("run", x) for name, x in coords.items()}
    )
