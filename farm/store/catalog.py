"""Entering a grid in a store. Only the driver does this, so slots are never given out twice."""

import contextlib
import json
import time
from dataclasses import replace
from pathlib import Path

from farm.errors import FarmError, StoreError
from farm.grid.expand import Plan
from farm.store import claim, durable
from farm.store.earlier import kept_ids
from farm.store.shard import Block
from farm.store.store import Store, StoredGrid

Catalog = dict[Block, list[str]]
"""Every run that was ever planned: the ids in each block, in the order of their slots."""


MOST_RUNS_A_BLOCK = 10_000
"""A block's runs share a folder, and shared file systems are slow with very large folders."""


def read_catalog(store: Store) -> Catalog:
    """The store's catalog."""
    path = store.records / "catalog.json"
    saved = durable.read_json(path)
    if saved is None and any(store.path.glob("*/draws")):
        raise StoreError(f"{path} is missing. Restore it from a copy, or use a new store.")
    return {Block.from_json(block): block["runs"] for block in saved or []}


def allot(store: Store, plan: Plan) -> tuple[StoredGrid, Catalog]:
    """Where the plan's runs are or would be, and the catalog that has them all. Writes nothing."""
    catalog, sampler = read_catalog(store), plan.grid.sampler
    shapes = {(b.model, b.chains, b.draws, b.variables): b for b in catalog}
    places = {
        run: (block, slot) for block, runs in catalog.items() for slot, run in enumerate(runs)
    }
    targets: dict[tuple[str, int], tuple[Block, list[str]]] = {}
    kept = kept_ids(store, plan, catalog)
    entries = [e._replace(id=kept[e.id]) if e.id in kept else e for e in plan.design.runs]
    for spec, entry in zip(plan.specs, entries, strict=True):
        if entry.id in places:
            continue
        key = spec.model, id(spec.variables)  # equal variables are one object
        if key not in targets or len(targets[key][1]) >= MOST_RUNS_A_BLOCK:
            variables = tuple((name, dim, tuple(labels)) for name, dim, labels in spec.variables)
            shape = (spec.model, sampler.chains, sampler.most_draws, variables)
            if shape not in shapes or len(catalog[shapes[shape]]) >= MOST_RUNS_A_BLOCK:
                shapes[shape] = Block(f"{spec.model}_{len(catalog) + 1}", *shape)
            block = shapes[shape]
            targets[key] = block, catalog.setdefault(block, [])
        block, runs = targets[key]
        places[spec.id] = block, len(runs)
        runs.append(spec.id)
    design = replace(plan.design, runs=entries)
    return StoredGrid(store, design, [places[entry.id] for entry in entries]), catalog


def takeover(store: Store, plan: Plan) -> str | None:
    """A note for a user who is about to put a grid in front of one with another name."""
    with contextlib.suppress(FarmError):
        if (name := store.latest().design.name) != plan.design.name:
            return (
                f"{store.path} showed the grid '{name}', and will now show this one. The earlier "
                "runs stay stored: run that grid again to see them, or give each grid its own store."
            )
    return None


def register(store: Store, plan: Plan) -> StoredGrid:
    """Make the plan the store's latest grid. Each step leaves a store that opens."""
    grid, catalog = allot(store, plan)
    store.upgrade()
    for digest, stock in {spec.stock.digest: spec.stock for spec in plan.specs}.items():
        durable.write_json(store.records / "data" / f"{digest}.json", stock.to_json())
    for program in {spec.program for spec in plan.specs if spec.program}:
        path = store.records / "programs" / f"{program.name}-{program.digest}.stan"
        durable.write_text(path, program.source)
    saved = [{**block.to_json(), "runs": runs} for block, runs in catalog.items()]
    durable.write_json(store.records / "catalog.json", saved)
    for block, runs in catalog.items():
        group = {"zarr_format": 3, "node_type": "group", "attributes": {"model": block.model}}
        durable.write_json(store.path / block.name / "zarr.json", group)
        metadata = json.dumps(block.array_metadata(len(runs)), indent=1)
        durable.write_text(store.path / block.name / "draws" / "zarr.json", metadata)
    durable.write_json(store.records / "grid.json", _described(grid))
    return grid


def is_latest(grid: StoredGrid) -> bool:
    """Whether `register` has entered this very grid, and nothing since."""
    with contextlib.suppress(StoreError):
        saved = durable.read_json(grid.store.records / "grid.json")
        for digest in {entry.data for entry in grid.design.runs} if saved else ():
            grid.store.stock(digest)
        return bool(saved == json.loads(json.dumps(_described(grid))))
    return False


def _described(grid: StoredGrid) -> dict[str, object]:
    return {
        "design": grid.design.to_json(),
        "blocks": [block.to_json() for block in {b.name: b for b, _ in grid.places}.values()],
        "places": [(block.name, slot) for block, slot in grid.places],
    }


def tidy(store: Store) -> None:
    """Remove what dead writers left: partial files, and the marks of runs in progress."""
    if claim.parts(store):
        return
    records = store.records
    leftovers: list[Path] = [*records.glob("running/*"), *records.glob("slow/*")]
    leftovers += records.glob("progress*")
    for folder in (store.path, *store.path.glob("*/draws"), records, *records.glob("*/")):
        leftovers += folder.glob(f".*{durable.PARTIAL}") if folder.name != "parts" else ()
    for path in records.glob("parts/*.json"):
        with contextlib.suppress(OSError):
            leftovers += [path] * (time.time() - path.stat().st_mtime > claim.LAPSE_SECONDS)
    for path in leftovers:
        with contextlib.suppress(OSError):
            path.unlink()
