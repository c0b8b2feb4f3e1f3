"""What one cell means: a number, a year, or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "nd", "n.d.", "missing"}
    | {"-", "--", "\u2013", "\u2014", ".", "..", "?"}
)
YEAR_WORDS = frozenset(
    {"year", "years", "yr", "yrs", "yyyy", "season", "fishingyear", "fishyear", "fyear", "yearc"}
    | {"fishingseason", "calendaryear", "annee", "an", "saison", "ano", "anno", "any", "jahr"}
    | {"jaar", "ar", "aar", "rok", "vuosi", "yil", "tahun", "temporada", "год", "年", "年度"}
)

_YEAR = re.compile(r"'?([12])[,.' \u00a0\u202f]?(\d{3})(?:[.,]0+)?")
_SEASON = re.compile(r"(\d{4}) ?[/\-\u2013_] ?(\d{4}|\d{2})")
_SPACED = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def word(header: str) -> str:
    """A header without its case, accents, punctuation and bracketed units."""
    bare = unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", header).casefold())
    return "".join(letter for letter in bare if letter.isalnum())


@lru_cache(maxsize=4096)
def parse_year(cell: str) -> int | None:
    """The year that a cell names. A season such as 2019/20 is the year in which it starts."""
    if found := _YEAR.fullmatch(cell):
        year = int(found[1] + found[2])
    elif (found := _SEASON.fullmatch(cell)) and str(int(found[1]) + 1).endswith(found[2]):
        year = int(found[1])
    else:
        return None
    return year if 1500 <= year <= 2500 else None


def parse_number(cell: str, decimal: str) -> float | None:
    """The number in a cell: NaN when it is marked as missing, None when it is no number."""
    if cell.casefold() in MISSING:
        return math.nan
    text = _SPACED.sub("", cell.replace("\u2212", "-").removeprefix("'"))
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace("," if decimal == "." else ".", "")
    if decimal == "," and "e" not in text.lower() and "." in text:
        return None
    text = text.replace(decimal, ".")
    return value if _PLAIN.fullmatch(text) and math.isfinite(value := float(text)) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return cell.casefold() not in MISSING and any(
        parse_number(cell, mark) is not None for mark in ".,"
    )


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(fits) == 1:
                marks.add(fits[0])
    return marks


def reads_two_ways(cell: str) -> bool:
    """Whether a cell, like 1.234, is a thousand times larger under one mark than the other."""
    return bool(_EITHER.fullmatch(cell))
