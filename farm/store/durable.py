"""Writing files so that a crash leaves the old one or the new one, and never a part."""

import contextlib
import errno
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from farm.errors import StoreError

PARTIAL = ".partial"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a message that says what to do."""
    try:
        yield
    except OSError as error:
        advice = "Check that the folder can be written to"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = "The disk is full, or your quota is used up. Free some space"
        raise StoreError(
            f"Cannot write {path}: {error.strerror or error}. {advice}, and run the same command "
            "again. Finished runs are safe."
        ) from None


def draft_of(path: Path) -> Path:
    """A new name beside a file, under which it is written until it is whole."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}{PARTIAL}")


@contextlib.contextmanager
def drafting(draft: Path, path: Path, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """Write the draft of `path`. It is removed if the block fails."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                yield file
        except BaseException:
            draft.unlink(missing_ok=True)
            raise


def commit(draft: Path, path: Path, *, replace: bool = True) -> None:
    """Wait until a draft is on disk, and put it in place. Without `replace`, the first one wins."""
    with writing(path):
        try:
            with open(draft, "rb+") as file:
                os.fsync(file.fileno())
            if replace:
                os.replace(draft, path)
            else:
                _link(draft, path)
            _sync_folder(path.parent)
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def new_file(path: Path, *, replace: bool = True, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """A file that appears at `path` once it is whole. Without `replace`, the first writer wins."""
    with drafting(draft := draft_of(path), path, mode) as file:
        yield file
    commit(draft, path, replace=replace)


def _link(partial: Path, path: Path) -> None:
    try:
        os.link(partial, path)
    except FileExistsError:
        pass
    except OSError:  # some file systems, such as those of memory sticks, have no hard links
        if not path.exists():
            os.replace(partial, path)


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # not every system lets a folder be opened
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def visible(path: Path) -> bool:
    """Whether a file exists, even if NFS remembers it as missing: opening its folder ends that."""
    if path.exists():
        return True
    with contextlib.suppress(OSError):
        os.scandir(path.parent).close()
    return path.exists()


def write_text(path: Path, text: str) -> None:
    """Replace a file, unless it already holds this text."""
    content = text.encode()
    with contextlib.suppress(OSError):
        if path.read_bytes() == content:
            return
    with new_file(path) as file:
        file.write(content)


def write_json(path: Path, value: Any) -> None:
    """Replace a JSON file."""
    write_text(path, json.dumps(value, separators=(",", ":")))


def read_json(path: Path) -> Any:
    """A JSON file of the store, or None if there is none."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        raise StoreError(f"{path} is damaged: it is not valid JSON.") from None
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror}.") from None
