"""A plan's runs among those that a store already has: which are the same, and why others are not."""

import contextlib
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from farm.errors import FarmError, listing
from farm.grid.design import Design
from farm.grid.expand import Plan
from farm.grid.spec import precision, rebuild, run_id
from farm.inference.settings import Sampler
from farm.store.shard import Block
from farm.store.store import Store, StoredGrid, kept_stock

_FIRST_PROGRAMS = {"", "09066b741b6ef7a901ad", "5c1e1ae7f234c18ecb45", "5788b60fcbd1cad09b5c"}
_FIRST_EFFORT = {"warmup": 140, "adapt_delta": 0.83, "max_depth": 10, "attempts": 4}
"""The first release hashed its Stan programs and these defaults into ids. Each program is its
family's revision 1."""

_MOST_COMPARED = 200


def kept_ids(store: Store, plan: Plan, catalog: Mapping[Block, list[str]]) -> dict[str, str]:
    """For each of the plan's ids that the first release stored under another, that other id."""
    wanted = {spec.id for spec in plan.specs}
    missing, found = wanted.difference(*catalog.values()), dict[str, str]()
    for run, record in _records(store, catalog, wanted) if missing else ():
        with contextlib.suppress(FarmError, KeyError):  # what cannot be read is fitted again
            if (meant := _id_today(store, plan, record)) in missing:
                found.setdefault(meant, run)
    return found


def _records(
    store: Store, catalog: Mapping[Block, list[str]], skip: set[str]
) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """What each stored run was fitted with; and then each failed run of the latest grid."""
    for block, runs in catalog.items():
        for slot, run in enumerate(runs):
            with contextlib.suppress(FarmError, FileNotFoundError):
                if run not in skip:
                    yield run, store.shard(block, slot).detail()
    with contextlib.suppress(FarmError):
        if failed := store.marked("failed") - skip:
            design = store.latest().design
            asked = {
                "sampler": _FIRST_EFFORT | design.source.get("sampler", {}),
                "grid_seed": design.source.get("seed", 1),
            }
            for entry in design.runs:
                if entry.id in failed and (failure := store.failure(entry.id)):
                    yield entry.id, {**failure, **asked, "model": entry.model, "source": "/1/"}


def _id_today(store: Store, plan: Plan, record: Mapping[str, Any]) -> str | None:
    """The id that a run of the first release would have in this plan."""
    _, revision, program = record["source"].split("/")
    if "release" in record or program not in _FIRST_PROGRAMS:
        return None
    model = rebuild(record["model"], record["settings"], kept_stock(store, record["data"]))
    # Its record does not say which effort settings were stated. A default counts as either.
    stated = plan.grid.sampler.model_fields_set
    used = {k: v for k, v in record["sampler"].items() if k in stated or v != _FIRST_EFFORT.get(k)}
    asked = precision(Sampler.read(used), record["grid_seed"], model.program is not None)
    return run_id(model, asked) if revision == str(model.revision) else None


def why_refitted(grid: StoredGrid, plan: Plan, runs: list[int]) -> list[str]:
    """Why `runs` are to be fitted, where the latest grid has stored runs at the same levels."""
    try:
        before = grid.store.latest()
    except FarmError:
        return []
    earlier, now, waiting = _by_levels(before.design), _by_levels(grid.design), set(runs)
    pairs = {run: earlier[at] for at, run in now.items() if run in waiting and at in earlier}
    reasons: Counter[str] = Counter()
    for run, old in list(pairs.items())[:_MOST_COMPARED]:
        with contextlib.suppress(FarmError, FileNotFoundError):
            reasons.update(_changes(before, old, plan, run))
    among = f" of the first {_MOST_COMPARED}" if len(pairs) > _MOST_COMPARED else ""
    return [
        f"{count:,}{among} stored run(s) must be refitted: {why}" for why, count in reasons.items()
    ]


def _by_levels(design: Design) -> dict[str, int]:
    return {json.dumps(design.levels([cell]), sort_keys=True): cell.run for cell in design.cells}


def _changes(before: StoredGrid, old: int, plan: Plan, run: int) -> Iterator[str]:
    record, spec = before.shard(old).detail(), plan.specs[run]
    if record["model"] != spec.model:
        yield f"the model was {record['model']}, and is now {spec.model}."
        return
    stock, model = before.store.stock(record["data"]), plan.model(run)
    was_model = rebuild(spec.model, record["settings"], stock)
    if own := model.differences(was_model):
        yield from own
    elif parts := _differing(stock.to_json(), spec.stock.to_json()):
        lists = plan.grid.source, before.design.source
        same = all(lists[0].get(key) == lists[1].get(key) for key in ("base", "axes"))
        cause = " The grid is the same, so a table was edited, or is now read more exactly." * same
        names = {"index": "indices", "index_se": "indices' errors", "first_year": "years"}
        yield f"the data differ, in the {listing(names.get(part, part) for part in parts)}.{cause}"
    elif keys := _differing(was_model.to_json(), model.to_json()):
        yield f"these settings differ: {listing(keys)}."
    if record["source"].split("/")[1] != str(model.revision):
        yield f"this release changes the posterior of {spec.model} runs."
    asked = plan.grid.sampler.identity(spec.program is not None) | {"seed": plan.grid.seed}
    was = Sampler.read(before.design.source.get("sampler", {})).identity(spec.program is not None)
    if keys := _differing(was | {"seed": record["grid_seed"]}, asked):
        yield f"the grid asks for another {listing(keys)}."


def _differing(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    return sorted(key for key in {*one, *other} if one.get(key) != other.get(key))
