"""One run as one file: a Zarr shard of its draws, with its record after the last chunk.

    shard index | chunks of 5 columns | detail (JSON) | head (JSON) | trailer

Zarr readers follow the index and pass over the rest. Keeping both in one file makes a run whole or
absent, and means that a record can never belong to other draws than those beside it. Zarr's own
writer cannot add the record, sync the file or let the first writer win, so the bytes are laid here.
A run that keeps fewer draws than its array has room for is padded with NaN.
"""

import json
import math
import os
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Self, TypedDict, cast

import google_crc32c
import numpy as np
from numcodecs import blosc
from numpy.typing import NDArray

from farm.ensemble.member import Head
from farm.errors import StoreError
from farm.store import durable

if TYPE_CHECKING:
    from farm.ensemble.record import Detail

CHUNK = 5
_MAGIC = b"kobefarm"
_TRAILER = struct.Struct("<QIIII8s")  # file size, then length and checksum of detail and of head
_BLOSC = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle", "typesize": 4, "blocksize": 0}


class Damaged(StoreError):
    """A run's file is truncated or corrupt."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(path, problem)
        self.path, self.problem = path, problem

    def __str__(self) -> str:
        return f"{self.path} is {self.problem}. Run `farm verify`, and then `farm run` to refit it."


class SavedBlock(TypedDict):
    """A `Block` as JSON."""

    name: str
    model: str
    chains: int
    draws: int
    variables: Sequence[tuple[str, str | None, Sequence[Any]]]


@dataclass(frozen=True)
class Block:
    """The runs of one shape, which share a Zarr array. A variable is (name, dimension, labels)."""

    name: str
    model: str
    chains: int
    draws: int
    variables: tuple[tuple[str, str | None, tuple[Any, ...]], ...]

    @classmethod
    def from_json(cls, saved: SavedBlock) -> Self:
        """The inverse of `to_json`."""
        variables = tuple((name, dim, tuple(labels)) for name, dim, labels in saved["variables"])
        return cls(saved["name"], saved["model"], saved["chains"], saved["draws"], variables)

    def to_json(self) -> SavedBlock:
        """The block as the store keeps it."""
        return cast(SavedBlock, {key: getattr(self, key) for key in self.__dataclass_fields__})

    @cached_property
    def columns(self) -> list[str]:
        """The name of each column, such as `K` or `B_Bmsy[1990]`."""
        return [
            column
            for name, dim, labels in self.variables
            for column in ([f"{name}[{label}]" for label in labels] if dim else [name])
        ]

    @cached_property
    def places(self) -> dict[str, int | slice]:
        """The columns of each variable."""
        places: dict[str, int | slice] = {}
        start = 0
        for name, dim, labels in self.variables:
            places[name] = slice(start, start + len(labels)) if dim else start
            start += len(labels) if dim else 1
        return places

    @property
    def chunks(self) -> int:
        """The number of chunks in a shard."""
        return math.ceil(len(self.columns) / CHUNK)

    def array_metadata(self, runs: int) -> dict[str, object]:
        """The zarr.json of the draws."""
        little, checked = (
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "crc32c"},
        )
        sharding = {
            "chunk_shape": [1, self.chains, self.draws, CHUNK],
            "codecs": [little, {"name": "blosc", "configuration": _BLOSC}, checked],
            "index_codecs": [little, checked],
            "index_location": "start",
        }
        shard = [1, self.chains, self.draws, self.chunks * CHUNK]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [runs, self.chains, self.draws, len(self.columns)],
            "dimension_names": ["run", "chain", "draw", "column"],
            "data_type": "float32",
            "fill_value": "NaN",
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shard}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
            "attributes": {},
        }


def _checked(content: bytes) -> bytes:
    return content + struct.pack("<I", google_crc32c.value(content))


@dataclass(frozen=True)
class Shard:
    """The file of one run."""

    path: Path
    block: Block

    def write(self, values: Any, detail: "Detail", head: Callable[[], Head]) -> None:
        """Store a run, unless it is stored already."""
        self.commit(self.draft(values, detail, head))

    def commit(self, draft: str) -> None:
        """Make a draft the run's file, unless it has one. This waits for the disk."""
        durable.commit(self.path.with_name(draft), self.path, replace=False)

    def draft(self, values: Any, detail: "Detail", head: Callable[[], Head]) -> str:
        """Write a run under another name, and give it. `head` is called last, to count all the cost."""
        block = self.block
        table = np.zeros((block.chains, block.draws, block.chunks * CHUNK), dtype="<f4")
        kept = next(iter(values.values())).shape[1]
        table[:, kept:] = np.nan
        for name, place in block.places.items():
            table[:, :kept, place] = values[name]
        blosc.use_threads = False
        chunks = [
            _checked(blosc.compress(table[..., i : i + CHUNK].copy(), b"zstd", 1, blosc.SHUFFLE))
            for i in range(0, table.shape[2], CHUNK)
        ]
        sizes = np.array([len(chunk) for chunk in chunks])
        starts = 16 * len(chunks) + 4 + np.cumsum(sizes) - sizes
        with durable.drafting(draft := durable.draft_of(self.path), self.path) as file:
            file.write(_checked(np.stack([starts, sizes], axis=1).astype("<u8").tobytes()))
            file.writelines(chunks)
            marks: list[int] = []
            for record in (detail, head()):
                text = json.dumps(record, separators=(",", ":"), allow_nan=False).encode()
                file.write(text)
                marks += [len(text), google_crc32c.value(text)]
            file.write(_TRAILER.pack(file.tell() + _TRAILER.size, *marks, _MAGIC))
        return draft.name

    def head(self) -> Head:
        """The part of the record that a summary needs. Raises FileNotFoundError if it is absent."""
        return cast(Head, self._record(detail=False))

    def detail(self) -> "Detail":
        """The rest of the record: settings, versions, log and series."""
        return cast("Detail", self._record(detail=True))

    def read(
        self, names: list[str] | None = None, years: slice = slice(None)
    ) -> dict[str, NDArray[np.float32]]:
        """Draws by variable, each by chain and draw. A fill value is never returned."""
        block = self.block
        places = {name: block.places[name] for name in (block.places if names is None else names)}
        for name, dim, _ in block.variables:
            if dim == "year" and isinstance(place := places.get(name), slice):
                columns = range(place.start, place.stop)[years]
                places[name] = slice(columns.start, columns.stop)
        wanted = np.zeros(block.chunks * CHUNK, dtype=bool)
        for place in places.values():
            wanted[place] = True
        table = np.empty((len(wanted), block.chains, block.draws), dtype="<f4")
        try:
            with self._open() as file:
                index = np.frombuffer(self._piece(file, 0, 16 * block.chunks + 4), dtype="<u8")
                for i in np.flatnonzero(wanted.reshape(-1, CHUNK).any(axis=1)):
                    content = blosc.decompress(
                        self._piece(file, *map(int, index[2 * i : 2 * i + 2]))
                    )
                    chunk = np.frombuffer(content, dtype="<f4").reshape(
                        block.chains, block.draws, CHUNK
                    )
                    table[i * CHUNK : (i + 1) * CHUNK] = np.moveaxis(chunk, 2, 0)
        except FileNotFoundError:
            raise Damaged(self.path, "missing") from None
        if wanted.any():
            table = table[..., : block.draws - np.isnan(table[wanted.argmax(), 0]).sum()]
        return {
            name: np.moveaxis(table[place], 0, 2)
            if isinstance(place, slice)
            else table[place].copy()
            for name, place in places.items()
        }

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        try:
            with open(self.path, "rb", buffering=0) as file:
                yield file
        except FileNotFoundError:
            raise
        except OSError as error:
            raise StoreError(f"Cannot read {self.path}: {error.strerror}.") from None

    def _piece(self, file: IO[bytes], start: int, size: int) -> bytes:
        file.seek(start)
        content = file.read(size)
        if len(content) < size or _checked(content[:-4]) != content:
            raise Damaged(self.path, "truncated" if len(content) < size else "corrupt")
        return content[:-4]

    def _record(self, *, detail: bool) -> object:
        with self._open() as file:
            size = os.fstat(file.fileno()).st_size
            file.seek(max(size - _TRAILER.size, 0))
            written, *marks, magic = _TRAILER.unpack(file.read().rjust(_TRAILER.size))
            if magic != _MAGIC or written != size:
                raise Damaged(self.path, "truncated")
            length, checksum = marks[:2] if detail else marks[2:]
            file.seek(max(size - _TRAILER.size - marks[2] - (length if detail else 0), 0))
            text = file.read(min(length, size))
        if google_crc32c.value(text) != checksum or not text:
            raise Damaged(self.path, "corrupt")
        return json.loads(text)
