"""Writing a user's files, so that a failure never leaves half of one."""

import contextlib
import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from farm.errors import InputError


def checked(path: Path, suffixes: Sequence[str]) -> Path:
    """The name of a file to write, refused now if it is of the wrong kind or cannot be written."""
    path = path.expanduser()
    if path.is_dir():
        raise InputError(
            f"{path} is a folder. Name a file, such as {path / 'results'}{suffixes[0]}."
        )
    if path.suffix.lower() not in suffixes:
        raise InputError(f"The name '{path.name}' must end in {' or '.join(suffixes)}.")
    folder(path.parent)
    return path


def folder(path: Path) -> Path:
    """A folder to write in, made if it is new."""
    path = path.expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {path} as a folder: {error.strerror}.") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"Cannot write in {path}. Name another folder.")
    return path


@contextlib.contextmanager
def output(path: Path) -> Iterator[Path]:
    """A file to fill, which takes the place of `path` once it is whole."""
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        yield partial
        os.replace(partial, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Close it if another program has it "
            "open, and check the space on the disk."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
