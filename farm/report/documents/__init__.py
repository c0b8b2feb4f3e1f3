"""The report, as one file."""

from collections.abc import Sequence
from pathlib import Path

from farm.errors import InputError
from farm.report import files
from farm.store.snapshot import Snapshot


def write(
    snapshot: Snapshot,
    path: Path,
    figures: Path | None = None,
    runs: Sequence[str] = (),
    colours: int = 4,
    units: str | None = None,
) -> Path:
    """Write the kind of report that the name's ending asks for, and any folder of its figures."""
    if colours not in (3, 4):
        raise InputError(f"--colours takes 4 or 3, not {colours}.")
    path = files.checked(path, (".html", ".htm"))
    folder = None if figures is None else files.folder(figures)
    from farm.report.documents.page import Report

    made = Report(snapshot, runs, colours, units)
    made.write(path)
    if folder:
        made.save_figures(folder)
    return path
