"""The stored draws of many runs as one lazy xarray Dataset."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from farm.ensemble.series import SERIES, by_year, sources
from farm.store.status import at_end, steps_forward
from farm.store.store import StoredGrid

_RUNS_A_CHUNK = 8
_AT_END = {"B_Bmsy_end": "B_Bmsy", "B_K_end": "B_K"}
_Kind = tuple[str, str | None]
"""A variable's name and its dimension."""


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
    """One variable across runs, read when it is indexed. What a run lacks is NaN."""

    grid: StoredGrid
    runs: Sequence[int]
    name: str
    dim: str | None
    labels: Sequence[Any] | None
    shape: tuple[int, ...]
    dtype = np.dtype("float32")

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[np.float32]:
        found = np.array([self._of_run(run) for run in self.runs[key[0]]], self.dtype)
        return found.reshape(-1, *self.shape[1:])[(slice(None), *key[1:])]

    def _of_run(self, run: int) -> NDArray[np.float32]:
        shard, found = self.grid.shard(run), np.full(self.shape[1:], np.nan, self.dtype)
        own = {name: labels for name, _, labels in shard.block.variables}
        x: Any = None
        if any(one[:2] == (self.name, self.dim) for one in shard.block.variables):
            x, labels = shard.read([self.name])[self.name], own[self.name]
        elif self.name in SERIES and (way := sources(self.name, own)):
            x, labels = by_year(shard.read(list(way)), [self.name])[self.name], own[way[0]]  # type: ignore[arg-type]
        elif self.name in _AT_END and steps_forward(shard.block.model):
            x = at_end(self.grid, run)[_AT_END[self.name]]
        if x is not None:
            places = () if self.labels is None else (list(map(self.labels.index, labels)),)
            found[:, : x.shape[1], *places] = x
        return found


def _distinct(kinds: list[_Kind], taken: set[str]) -> dict[_Kind, str]:
    """A name for each variable. Where runs give one name different dimensions, it stays with a
    dimension that variables share, or else a single number. The others' names say what they are."""
    found = dict.fromkeys(kinds, "")
    for name, dim in sorted(found, key=lambda x: (str(x[1]).startswith(f"{x[0]}_"), x[1] is None)):
        shown, suffix = name, f"_by_{dim.removeprefix(f'{name}_')}" if dim else "_single"
        while shown in taken or (shown != name and any(shown == other for other, _ in found)):
            shown += suffix
        taken.add(shown)
        found[name, dim] = shown
    return found


def posterior(grid: StoredGrid, runs: Sequence[int], coords: Mapping[str, Any]) -> xr.Dataset:
    """The draws of these stored runs, with `coords` along the run dimension."""
    blocks = grid.blocks
    kinds = [(name, dim) for block in blocks for name, dim, _ in block.variables]
    kinds += [(name, "year") for name in SERIES if any(sources(name, b.places) for b in blocks)]
    kinds += [(name, None) for name in _AT_END if any(steps_forward(b.model) for b in blocks)]
    labels: dict[str, set[Any]] = {}
    for block in blocks:
        for _, dim, own in block.variables:
            if dim:
                labels.setdefault(dim, set()).update(own)
    longest = max((grid.shard(run).head()["draws"] for run in runs), default=0) // blocks[0].chains
    axes: dict[str, Any] = {
        "run": np.array([grid.design.runs[run].id for run in runs], dtype=str),
        "chain": list(range(blocks[0].chains)),
        "draw": list(range(longest or blocks[0].draws)),
        **{dim: sorted(found) for dim, found in labels.items()},
    }
    variables = {}
    for (name, dim), shown in _distinct(kinds, set(axes)).items():
        names = ("run", "chain", "draw", *([dim] if dim else []))
        shape = tuple(len(axes[axis]) for axis in names)
        draws = _Draws(grid, runs, name, dim, axes[dim] if dim else None, shape)
        meta, chunks = np.empty((0,) * len(shape), np.float32), (_RUNS_A_CHUNK, *shape[1:])
        variables[shown] = (
            names,
            dask.array.from_array(draws, chunks, False, fancy=False, meta=meta),
        )
    data = xr.Dataset(variables, axes, {"name": grid.design.name})
    taken = set(data.variables)
    return data.assign_coords(
        {f"{name}_level" if name in taken else name: ("run", x) for name, x in coords.items()}
    )
