"""Reading every byte of a store, to find runs that are missing, truncated or corrupt."""

import contextlib
from dataclasses import dataclass, field

import numpy as np

from farm.errors import StoreError
from farm.store import durable
from farm.store.catalog import read_catalog
from farm.store.shard import Damaged, Shard
from farm.store.store import Store


@dataclass
class Findings:
    """How many runs are whole, what is wrong with each of the others, and any other damage."""

    whole: int = 0
    runs: dict[str, str] = field(default_factory=dict)
    other: list[str] = field(default_factory=list)


def verify(store: Store) -> Findings:
    """Check the runs of every grid that the store has held, and mark the damaged for refitting."""
    found, finished, digests = Findings(), store.finished(), set()
    store.latest()
    for block, runs in read_catalog(store).items():
        for slot, run in enumerate(runs):
            shard, mark = store.shard(block, slot), store.mark_path("damaged", run)
            try:
                digests.add(_check(shard, run))
                found.whole += 1
                with contextlib.suppress(OSError):
                    mark.unlink(missing_ok=True)  # its file has been restored
            except FileNotFoundError:
                if run in finished and not store.failure(run):
                    found.runs[run] = f"{shard.path} is missing"
            except Damaged as error:
                found.runs[run] = f"{shard.path} is {error.problem}"
                with contextlib.suppress(
                    StoreError
                ):  # a store that is read-only can be checked too
                    durable.write_json(mark, error.problem)
    for digest in sorted(digests):
        try:
            store.stock(digest)
        except StoreError as error:
            found.other.append(str(error))
    return found


def _check(shard: Shard, run: str) -> str:
    if (head := shard.head())["id"] != run:
        raise Damaged(shard.path, "the file of another run")
    found = shard.read().values()
    if not all(np.isfinite(x).all() and x.shape[0] * x.shape[1] == head["draws"] for x in found):
        raise Damaged(shard.path, "corrupt")
    return str(shard.detail()["data"])
