"""Follow docs/tutorial.md, then rewrite the output that it quotes and draw its pictures.

    python -m docs.scripts.tutorial

Its `sh` blocks are run, its `toml` blocks are added to the grid, and its `text` blocks quote the
command before them.
"""

import contextlib
import os
import re
import shlex
import tempfile
from pathlib import Path

from PIL import Image
from typer.testing import CliRunner

import farm
from farm.cli import app
from farm.report.documents.content import Report
from farm.report.figures import pictures
from farm.report.figures.figure import Figure

PAGE = Path(__file__).parents[1] / "tutorial.md"
_BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.S)
_FIGURE = re.compile(r"\b[0-9a-f]{8}\b|[<>]?\d[\d,.]*")


def follow(folder: Path) -> dict[str, str]:
    """Do what the page says in a folder. Gives what was printed in place of each quotation."""
    found, printed = {}, ""
    with contextlib.chdir(folder):
        for kind, block in _BLOCK.findall(PAGE.read_text("utf-8")):
            if kind == "sh":
                printed = "".join(map(_run, block.splitlines()))
            elif kind == "toml":
                with open("grid.toml", "a", encoding="utf-8") as grid:
                    grid.write(f"\n{block}")
            else:
                found[block] = _lines_like(block, printed)
    return found


def _run(line: str) -> str:
    program, *words = shlex.split(line)
    if program == "cd":
        os.chdir(*words)
        return ""
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    if program != "farm" or done.exit_code:
        raise RuntimeError(f"{line} failed:\n{done.output}")
    return done.stdout


def _lines_like(quoted: str, printed: str) -> str:
    """The printed lines that differ from the quoted ones in their figures alone."""
    wanted, seen = (
        [_FIGURE.sub("0", line).split() for line in text.splitlines()] for text in (quoted, printed)
    )
    for start in range(len(seen)):
        if seen[start : start + len(wanted)] == wanted:
            return "".join(printed.splitlines(keepends=True)[start : start + len(wanted)])
    raise LookupError(f"The tutorial quotes\n{quoted}\nbut the command prints\n{printed}")


def main() -> None:
    text = PAGE.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for quoted, printed in follow(Path(folder)).items():
            text = text.replace(quoted, printed)
        report = Report(farm.open(Path(folder) / "mystock/results")._snapshot, units="t")
        parts = [part for section in report.sections.values() for part in section]
        for name in re.findall(r"\(pictures/(\w+)\.png\)", text):
            figure = next(x for x in parts if isinstance(x, Figure) and x.name == name)
            drawn = Image.open(pictures.png(figure, 96)[0]).convert("RGB")
            small = drawn.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            small.save(PAGE.parent / f"pictures/{name}.png", optimize=True)
    PAGE.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
