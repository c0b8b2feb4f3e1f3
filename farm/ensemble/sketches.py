"""A run's sketches by name, laid end to end: a large ensemble has millions of them."""

import binascii
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from farm.ensemble import quantiles

_BYTES = 4 * len(quantiles.KNOTS)


class Buffer(Protocol):
    """Bytes, or something that reads like them."""

    def __getitem__(self, part: slice, /) -> bytes: ...


class SharedBuffer(Buffer, Protocol):
    """A buffer for many runs."""

    def append(self, content: bytes) -> int:
        """Add to its end, and give the place."""
        ...


@lru_cache(maxsize=1024)
def _places(names: tuple[str, ...], only: tuple[str, ...] | None = None) -> dict[str, int]:
    return {name: i for i, name in enumerate(names) if only is None or name in only}


class Sketches(Mapping[str, NDArray[np.float32]]):
    """See `farm.ensemble.quantiles` for what a sketch is."""

    __slots__ = ("_buffer", "_places", "_start")

    def __init__(self, places: Mapping[str, int], buffer: Buffer = b"", start: int = 0) -> None:
        self._places, self._buffer, self._start = places, buffer, start

    @classmethod
    def unpack(cls, packed: Mapping[str, str], shared: SharedBuffer | None = None) -> Self:
        """From a run's record."""
        places, content = (
            _places(tuple(packed)),
            b"".join(map(binascii.a2b_base64, packed.values())),
        )
        return cls(places, shared, shared.append(content)) if shared else cls(places, content)

    def only(self, names: tuple[str, ...]) -> "Sketches":
        """Those of these names, from a run's whole set."""
        return Sketches(_places(tuple(self._places), names), self._buffer, self._start)

    def points(self, at: Mapping[str, float] = quantiles.POINTS) -> dict[str, dict[str, float]]:
        """`quantiles.points` of each, all at once."""
        count = max(self._places.values(), default=-1) + 1
        table = np.frombuffer(self._buffer[self._start : self._start + count * _BYTES], "<f4")
        below, part = _between(tuple(at.values()))
        low, high = table.reshape(count, _BYTES // 4)[:, below].astype(float).swapaxes(0, 1)
        rows = (low + part * (high - low)).tolist()
        return {
            name: {key: float(f"{x:.7g}") for key, x in zip(at, rows[i], strict=True)}
            for name, i in self._places.items()
        }

    def __getitem__(self, name: str) -> NDArray[np.float32]:
        start = self._start + self._places[name] * _BYTES
        return np.frombuffer(self._buffer[start : start + _BYTES], "<f4")

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


@lru_cache(maxsize=16)
def _between(shares: tuple[float, ...]) -> tuple[NDArray[np.intp], quantiles.Array]:
    """The knots on either side of each share, and how far it lies from the first to the second."""
    knots = quantiles.KNOTS
    first = np.minimum(np.searchsorted(knots, shares, "right") - 1, len(knots) - 2)
    return np.array([first, first + 1]), (shares - knots[first]) / np.diff(knots)[first]
