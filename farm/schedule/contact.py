"""How workers find their driver: through files in the store that only their owner can read."""

import contextlib
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from farm.store import durable
from farm.store.store import Store

if TYPE_CHECKING:
    from distributed import Security

LOOPBACK = "127.0.0.1"


class Contact(NamedTuple):
    """A driver. One without an `address` has handed over to another, which has yet to start."""

    token: str
    address: str | None
    release: str


def contact_path(store: Store) -> Path:
    """Where the driver is named."""
    return store.records / "keys" / "driver.json"


def key_file(store: Store, token: str, part: str) -> Path:
    """Where a driver's workers find its TLS `cert` or `key`."""
    return store.records / "keys" / f"{token}.{part}.pem"


def read_contact(store: Store) -> Contact | None:
    """This user's driver. A worker runs whatever its driver sends, so it joins no one else's."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        if durable.visible(path := contact_path(store)):
            with path.open() as file:
                found = os.fstat(file.fileno())
                # Some file systems show one owner for every file, and root reads any.
                if found.st_uid == os.getuid() or (os.getuid() and not found.st_mode & 0o077):
                    return Contact(*json.load(file))
    return None


def forget_keys(store: Store) -> None:
    """Remove the keys that earlier drivers left."""
    for path in (store.records / "keys").glob("*.pem"):
        with contextlib.suppress(OSError):
            path.unlink()


def security_of(ca_file: str, cert: str, key: str) -> "Security":
    """The same keys for client, scheduler and worker."""
    from distributed import Security

    files = {
        f"tls_{role}_{part}": path
        for role in ("client", "scheduler", "worker")
        for part, path in (("cert", cert), ("key", key))
    }
    return Security(require_encryption=True, tls_ca_file=ca_file, **files)
