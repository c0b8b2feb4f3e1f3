"""A store on disk, as its readers and workers use it."""

import contextlib
import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypedDict

from farm.ensemble.member import Member
from farm.errors import InputError, StoreError
from farm.grid.design import Design, index_digest
from farm.grid.spec import rebuild
from farm.inputs.stock import Stock
from farm.models.base import Family
from farm.store import durable, memory
from farm.store.shard import Block, Damaged, Shard

if TYPE_CHECKING:  # it brings in SciPy, which `farm status` need not wait for
    from farm.ensemble.record import Detail

MISSING = "its file is missing"
FORMAT = "kobe-farm"
FORMAT_VERSION = 2
"""What is written. Earlier formats are read, and become this one when they are added to."""


class Failure(TypedDict, total=False):
    """Why a run failed. One that was only `interrupted` is tried again without being asked."""

    error: str
    log: str
    interrupted: bool
    settings: dict[str, object]
    data: str
    release: str
    host: str
    job: str | None
    versions: dict[str, str]


@dataclass(frozen=True)
class Store:
    """The folder of a store, and the files in it that belong to no one grid."""

    path: Path

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> Self:
        """The place that a user means, whether or not a store is there."""
        return cls(Path(path).expanduser().absolute())

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """An existing store."""
        store = cls.at(path)
        if not store.exists():
            raise InputError(f"There is no store in {path}. `farm run GRID --store DIR` makes one.")
        return store

    @classmethod
    def create(cls, path: str | os.PathLike[str]) -> Self:
        """The store in this folder, made if the folder is new or empty."""
        store = cls.at(path)
        if not store.exists():
            attributes = {"format": FORMAT, "format_version": FORMAT_VERSION}
            root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
            with durable.new_file(store.path / "zarr.json", replace=False) as file:
                file.write(json.dumps(root).encode())
        return store

    def upgrade(self) -> None:
        """Call this before adding anything, so that an earlier release refuses to misread it."""
        root = durable.read_json(self.path / "zarr.json")
        if root["attributes"]["format_version"] != FORMAT_VERSION:
            root["attributes"]["format_version"] = FORMAT_VERSION
            durable.write_text(self.path / "zarr.json", json.dumps(root, indent=2))

    def exists(self) -> bool:
        """Whether the folder is a store. One that holds something else is an error."""
        # Listed before its root is read, since another process may be making the store.
        filled = self.path.is_file() or any(p.name[0] != "." for p in self.path.glob("*"))
        root = durable.read_json(self.path / "zarr.json")
        attributes = root.get("attributes", {}) if isinstance(root, dict) else {}
        if attributes.get("format") == FORMAT:
            if (found := attributes.get("format_version")) not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"{self.path} has store format {found}, and this kobe-farm reads formats up "
                    f"to {FORMAT_VERSION}. Upgrade kobe-farm."
                )
            return True
        if filled and (self.records / "catalog.json").exists():
            raise StoreError(
                f"{self.path / 'zarr.json'} is missing or damaged. Restore it from a copy."
            )
        if filled:
            raise InputError(f"{self.path} is not a kobe-farm store. Name a new or empty folder.")
        return False

    @property
    def records(self) -> Path:
        """The folder of everything that is not a Zarr array."""
        return self.path / "records"

    def check_space(self) -> None:
        """Raise `StoreError` unless a run's worth can be written: then no node is to blame."""
        with durable.writing(self.path), tempfile.TemporaryFile(dir=self.records) as file:
            file.write(os.urandom(4 * 2**20))
            file.flush()
            os.fsync(file.fileno())

    def shard(self, block: Block, slot: int) -> Shard:
        """A run's file."""
        return Shard(self.path / f"{block.name}/draws/c.{slot}.0.0.0", block)

    def stock(self, digest: str) -> Stock:
        """The data with this hash."""
        path = self.records / "data" / f"{digest}.json"
        with contextlib.suppress(KeyError, TypeError, ValueError):
            saved: Any = durable.visible(path) and durable.read_json(path)
            if (stock := Stock.from_json(saved)).digest == digest:
                return stock
        raise StoreError(f"{path} is missing or damaged. `farm run` writes it again.")

    def marked(self, kind: str) -> set[str]:
        """The runs that are `failed`, `damaged`, `running` or `slow`."""
        with contextlib.suppress(FileNotFoundError):
            return {name[:-5] for name in os.listdir(self.records / kind) if name.endswith(".json")}
        return set()

    def mark_path(self, kind: str, run: str) -> Path:
        """The file that marks a run as `failed`, `damaged`, `running` or `slow`."""
        return self.records / kind / f"{run}.json"

    def failure(self, run: str) -> Failure | None:
        """Why a run failed, with its log and settings."""
        try:
            found: Failure | None = durable.read_json(self.mark_path("failed", run))
        except StoreError:
            return None
        return found

    def finished(self) -> dict[str, str]:
        """The runs that have been seen stored, with their states, which format 1 leaves blank.

        A run that is here without its file has been lost.
        """
        with contextlib.suppress(FileNotFoundError):
            lines = (self.records / "finished.txt").read_text(errors="replace").split("\n")
            return {run: state for run, _, state in (x.partition(" ") for x in lines) if run}
        return {}

    def note_finished(self, states: Mapping[str, str]) -> None:
        """Add those that are stored to `finished`."""
        path = self.records / "finished.txt"
        if text := "".join(f"\n{run} {x}" for run, x in states.items() if "converged" in x):
            with durable.writing(path), path.open("ab", buffering=0) as file:
                file.write(text.encode())

    @memory.no_collection()
    def latest(self) -> "StoredGrid":
        """The latest grid."""
        saved = durable.read_json(self.records / "grid.json")
        if saved is None:
            raise InputError(f"{self.path} holds no grid yet. Run `farm run GRID --store DIR`.")
        try:
            blocks = {block["name"]: Block.from_json(block) for block in saved["blocks"]}
            places = [(blocks[name], slot) for name, slot in saved["places"]]
            design = Design.from_json(saved["design"])
        except (KeyError, TypeError, ValueError):
            raise StoreError(
                f"{self.records / 'grid.json'} is damaged. Run the grid again."
            ) from None
        if design.peels and not design.index_digests:  # format 1 does not list them
            for data in {entry.data for entry in design.runs[: design.members]}:
                design.index_digests[data] = index_digest(kept_stock(self, data))
        return StoredGrid(self, design, places)


@dataclass(frozen=True)
class StoredGrid:
    """A grid's design, and the block and slot of each of its runs."""

    store: Store
    design: Design
    places: list[tuple[Block, int]]

    def shard(self, run: int) -> Shard:
        """The file of the run at this place in the design."""
        return self.store.shard(*self.places[run])

    def model(self, run: int) -> "Family[Any]":
        """A stored run's model."""
        entry = self.design.runs[run]
        return rebuild(
            entry.model, self.detail(run)["settings"], kept_stock(self.store, entry.data)
        )

    def detail(self, run: int) -> "Detail":
        """A stored run's settings, versions, log and series."""
        try:
            return self.shard(run).detail()
        except FileNotFoundError:
            raise StoreError(
                f"Run {self.design.runs[run].id} is not stored. Run the grid."
            ) from None

    @cached_property
    def blocks(self) -> list[Block]:
        """The blocks of the ensemble's runs."""
        return list({block.name: block for block, _ in self.places[: self.design.members]}.values())

    @property
    def variables(self) -> list[tuple[str, str | None, Any]]:
        """What the ensemble's runs store, block by block."""
        return [variable for block in self.blocks for variable in block.variables]

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each run's place in the design, by id."""
        return {entry.id: run for run, entry in enumerate(self.design.runs)}

    def subset(self, runs: Sequence[int]) -> "StoredGrid":
        """Only these runs, to read or write them. It is no ensemble."""
        design = replace(self.design, runs=[self.design.runs[run] for run in runs])
        return StoredGrid(self.store, design, [self.places[run] for run in runs])

    def present(self) -> list[bool]:
        """Whether each run has a file.

        Its folder is listed. That is quicker than asking for each file, and NFS would go on saying
        for a minute that a file is missing if it had been asked for too early.
        """
        listed: dict[str, set[str]] = {}
        for name in {block.name for block, _ in self.places}:
            try:
                listed[name] = set(os.listdir(self.store.path / name / "draws"))
            except (FileNotFoundError, NotADirectoryError):
                listed[name] = set()
            except OSError as error:
                raise StoreError(f"Cannot read {error.filename}: {error.strerror}.") from None
        return [f"c.{slot}.0.0.0" in listed[block.name] for block, slot in self.places]

    @memory.no_collection()
    def members(self, known: list[Member] | None = None) -> list[Member]:
        """Every run as it now stands. Those that were stored in `known` are not read again."""
        store = self.store
        finished = store.finished()  # before the listing, so that a new run never looks lost
        failed, damaged = store.marked("failed"), store.marked("damaged")
        members, large = [], len(self.design.runs) > memory.MOST_IN_MEMORY
        buffer = memory.TemporaryBuffer() if large else None
        for run, (entry, present) in enumerate(zip(self.design.runs, self.present(), strict=True)):
            member = known[run] if known and known[run].head else Member(entry)
            try:
                if entry.id in damaged:
                    raise Damaged(self.shard(run).path, "corrupt")
                if not member.head:
                    if not present:
                        raise FileNotFoundError
                    if (head := self.shard(run).head())["id"] != entry.id:
                        raise Damaged(self.shard(run).path, "the file of another run")
                    kept = memory.with_shared_keys(head) if large else head
                    member = Member.stored(entry, kept, buffer)
            except Damaged as error:
                member = Member(entry, error=f"its file is {error.problem}", damaged=True)
            except FileNotFoundError:
                if entry.id in failed and (failure := store.failure(entry.id)):
                    member = Member(entry, "failed", error=failure["error"])
                elif entry.id in finished:
                    member = Member(entry, error=MISSING, damaged=True)
            members.append(member)
        return members


@lru_cache(maxsize=64)
def kept_stock(store: Store, digest: str) -> Stock:
    """`Store.stock`, remembered: many runs share their data, and a digest's data never change."""
    return store.stock(digest)
