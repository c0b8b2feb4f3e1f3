"""The pieces of HTML that the report and the explorer share. Jinja escapes all text in them."""

import html
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from farm.ensemble.kobe import COLOURS
from farm.report import words
from farm.report.figures.figure import KOBE

TEMPLATES = Path(__file__).with_name("templates")


@cache
def environment() -> jinja2.Environment:
    """The templates, and what they may call."""
    found = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.globals.update(words=words, KOBE=KOBE, COLOURS=COLOURS)
    return found


def part(macro: str, *arguments: Any) -> str:
    """One of the macros of parts.html."""
    return str(getattr(environment().get_template("parts.html").module, macro)(*arguments))


def notebook(
    title: str, lines: Sequence[str], warnings: Sequence[str], frames: Sequence[Any]
) -> str:
    """A result as a notebook shows it: some sentences, its warnings, and then DataFrames."""
    texts = [*lines, *(f"Warning: {warning}" for warning in warnings)]
    parts = [f"<h4>{html.escape(title)}</h4>", *(f"<p>{html.escape(x)}</p>" for x in texts)]
    shown = (x.to_html(max_rows=20, index=False, float_format=words.number) for x in frames)
    return "\n".join([*parts, *shown])
