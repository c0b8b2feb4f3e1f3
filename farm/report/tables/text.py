"""A table as people read it, whatever it is printed on."""

from collections.abc import Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    """Cells of text. The first `text_columns` are words, and the rest are figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    note: str = ""
