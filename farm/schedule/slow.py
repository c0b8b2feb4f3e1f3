"""What slow runs are doing. Workers say it through the store, so it needs no driver."""

import contextlib
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from farm.errors import StoreError
from farm.grid.design import Design
from farm.schedule import place
from farm.store import durable
from farm.store.store import Store

NOTE_SECONDS = 2.0
"""A run's progress is passed on once it has taken this long."""

SILENT_SECONDS = 60.0
"""A run that has had nothing to say is named once it has taken this long."""

_MOST_READ = 50


@dataclass(frozen=True)
class SlowRun:
    """A run that is being fitted. `name` gives its levels."""

    id: str
    name: str
    doing: str
    host: str
    seconds: float

    def __str__(self) -> str:
        return f"{self.name}: {self.doing} ({self.seconds:.0f} s so far, on {self.host})"


@contextlib.contextmanager
def noting(store: Store, run: str) -> Iterator[Callable[[str | None], None]]:
    """A function to call every second of a fit, with the latest line of progress if there is one."""
    path, start, written = store.mark_path("slow", run), time.time(), None

    def note(doing: str | None) -> None:
        nonlocal written
        due = time.time() - start >= (NOTE_SECONDS if doing else SILENT_SECONDS)
        if due and (doing := doing or "on its first attempt") != written:
            written = doing
            with contextlib.suppress(OSError):
                path.parent.mkdir(exist_ok=True)
                path.write_text(json.dumps([doing, place.host(), start]))

    try:
        yield note
    finally:
        if written:
            with contextlib.suppress(OSError):
                path.unlink()


def slow_runs(store: Store, design: Design, positions: dict[str, int]) -> list[SlowRun]:
    """Some of the grid's slow runs, the slowest first."""
    found = []
    for run in islice(sorted(store.marked("slow") & positions.keys()), _MOST_READ):
        with contextlib.suppress(StoreError, TypeError):  # it is being written, or has just ended
            doing, host, start = durable.read_json(store.mark_path("slow", run))
            name = _name(design, positions[run])
            found.append(SlowRun(run, name, doing, host, max(time.time() - start, 0)))
    return sorted(found, key=lambda one: -one.seconds)


def _name(design: Design, run: int) -> str:
    if run >= design.members:
        peeled = (of for of, peels in design.peels.items() if any(at == run for _, at in peels))
        dropped = (of for of, drops in design.drops.items() if run in drops.values())
        return f"a diagnostic refit of {_name(design, next(chain(peeled, dropped)))}"
    levels = design.levels([next(cell for cell in design.cells if cell.run == run)])
    named = ", ".join(f"{axis} = {_level(x)}" for axis, x in levels.items())
    return named or f"run {design.runs[run].id[:8]}"


def _level(level: Any) -> str:
    return f"{level:.4g}" if isinstance(level, float) else str(level)
