"""The report, as one file."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from farm.errors import InputError
from farm.report import files
from farm.store.snapshot import Snapshot

if TYPE_CHECKING:
    from farm.report.documents.content import Report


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
    path = files.checked(path, (".html", ".htm", ".docx"))
    folder = None if figures is None else files.folder(figures)

    from farm.report.documents.content import Report

    report = Report(snapshot, runs, colours, units)
    content = render(report, path.suffix)
    with files.output(path) as partial:
        partial.write_bytes(content)
    if folder:
        report.save_figures(folder)
    return path


def render(report: "Report", suffix: str) -> bytes:
    """The content of a file with this ending."""
    if suffix.lower() == ".docx":
        from farm.report.documents import word

        return word.document(report)
    from farm.report.documents import page

    return page.html(report)
