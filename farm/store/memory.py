"""Keeping the records of a very large grid within a laptop's memory."""

import contextlib
import gc
import os
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from farm.store import durable

MOST_IN_MEMORY = 20_000
"""The sketches of more runs than this go in a temporary file. They are half of a run's record."""


class TemporaryBuffer:
    """A `farm.ensemble.sketches.SharedBuffer` in a file that lasts as long as it does."""

    def __init__(self) -> None:
        self._folder, self._lock, self._size = Path(tempfile.gettempdir()), threading.Lock(), 0
        with durable.writing(self._folder):
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, content: bytes) -> int:
        """Add to its end, and give the place."""
        with self._lock, durable.writing(self._folder):
            start = self._file.seek(self._size)
            while self._size < start + len(content):
                self._size += self._file.write(content[self._size - start :])
        return start

    def __getitem__(self, part: slice) -> bytes:
        if sys.platform != "win32":
            return os.pread(self._file.fileno(), part.stop - part.start, part.start)
        with self._lock:
            self._file.seek(part.start)
            return self._file.read(part.stop - part.start)


def with_shared_keys(record: Mapping[str, object]) -> Any:
    """The same record, whose keys are the very strings of every other's."""
    return {
        sys.intern(key): with_shared_keys(x) if type(x) is dict else x for key, x in record.items()
    }


@contextlib.contextmanager
def no_collection() -> Iterator[None]:
    """While millions of lasting objects are made, looking for garbage would take half the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
