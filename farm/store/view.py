"""Labels and a table of runs, for those who open the store with plain xarray.

All of it is derived from the records and written anew by each driver. The farm never reads it.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import zarr

from farm.resources import versions
from farm.store import durable
from farm.store.catalog import read_catalog
from farm.store.store import StoredGrid


def write_view(grid: StoredGrid, table: Mapping[str, Sequence[Any]]) -> None:
    """Label each block's runs and columns, and put `table`, by run, at the root."""
    path = grid.store.path
    with durable.writing(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about consolidated metadata, and the records folder
        root = zarr.open_group(path, mode="r+", use_consolidated=False)
        for block, runs in read_catalog(grid.store).items():
            group = zarr.open_group(path / block.name, mode="r+", use_consolidated=False)
            _put(group, "run", "run", runs)
            _put(group, "column", "column", block.columns)
        for name, column in table.items():
            _put(root, name, "run", column)
        root.update_attributes({"name": grid.design.name, "versions": versions()})
        zarr.consolidate_metadata(path)


def update_view(grid: StoredGrid, table: Mapping[str, Sequence[Any]]) -> None:
    """Replace some columns of the table."""
    with durable.writing(grid.store.path), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        root = zarr.open_group(grid.store.path, mode="r+", use_consolidated=False)
        for name, column in table.items():
            _put(root, name, "run", column)
        zarr.consolidate_metadata(grid.store.path)


def _put(group: zarr.Group, name: str, dim: str, values: Sequence[Any]) -> None:
    text = isinstance(values[0], str)
    data = np.array(values, dtype=np.dtypes.StringDType() if text else None)
    group.create_array(name, data=data, chunks=data.shape, dimension_names=[dim], overwrite=True)
