"""Progress and time remaining: on standard error, and in the store for `farm status`."""

import contextlib
import json
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from farm.schedule.slow import slow_runs
from farm.store.store import StoredGrid

_MOST_SLOW_LINES = 20  # a minute
_LINE_SECONDS = 15  # between lines, when standard error is a file
_SAVE_SECONDS = 2


def duration(seconds: float | None) -> str:
    """A length of time, for people."""
    return "unknown" if seconds is None else str(timedelta(seconds=round(seconds)))


class Pace:
    """Time remaining, from the pace of the last ten minutes."""

    def __init__(self, total: int) -> None:
        self.total, self._marks = total, deque[tuple[float, int]]()

    def remaining(self, done: int) -> float | None:
        """Note the count, and give the seconds left if there is a pace yet."""
        now, marks = time.monotonic(), self._marks
        if done and (not marks or marks[-1][1] != done):
            marks.append((now, done))
        while len(marks) > 20 and now - marks[0][0] > 600:
            marks.popleft()
        if len(marks) < 2:
            return None
        return (self.total - done) * (now - marks[0][0]) / (done - marks[0][1])


class SlowLines:
    """Says what slow runs are doing, each time that it changes. `positions` picks some by id."""

    def __init__(self, grid: StoredGrid, positions: dict[str, int] | None = None) -> None:
        self._positions = grid.positions if positions is None else positions
        self._grid, self._looked = grid, 0.0
        self._said: set[tuple[str, str]] = set()
        self._times = deque([-60.0] * _MOST_SLOW_LINES, _MOST_SLOW_LINES)

    def tell(self) -> None:
        """Call this often."""
        grid, now = self._grid, time.monotonic()
        if now - self._looked < 1 or now - self._times[0] < 60:
            return
        self._looked = now
        for run in slow_runs(grid.store, grid.design, self._positions):
            if (run.id, run.doing) not in self._said and now - self._times[0] >= 60:
                self._said.add((run.id, run.doing))
                self._times.append(now)
                print(f"  {run}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(
    verb: str, total: int, show: bool, file: Path | None = None
) -> Iterator[Callable[[int], None]]:
    """A function to call often with the number of items done."""
    console, pace = Console(stderr=True, quiet=not show), Pace(total)
    live = show and (console.is_terminal or console.is_jupyter)
    columns = TextColumn(verb), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bar = Progress(*columns, TextColumn("{task.description}"), console=console, disable=not live)
    task, last = bar.add_task("", total=total), {"line": 0.0, "save": 0.0}

    def due(what: str, seconds: float) -> bool:
        if late := time.monotonic() - last[what] > seconds:
            last[what] = time.monotonic()
        return late

    def update(done: int) -> None:
        remaining = pace.remaining(done)
        left = "" if remaining is None else f"{duration(remaining)} left"
        bar.update(task, completed=done, description=left)
        if not live and (due("line", _LINE_SECONDS) or done == total):
            console.print(f"{verb} {done}/{total} {left}".strip(), highlight=False)
        if file and due("save", _SAVE_SECONDS):
            with contextlib.suppress(OSError):
                fresh = file.with_suffix(".new")
                fresh.write_text(json.dumps({"remaining": remaining}))
                os.replace(fresh, file)

    try:
        with bar if live else contextlib.nullcontext():
            yield update
    finally:
        if file:
            file.unlink(missing_ok=True)
