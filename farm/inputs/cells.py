"""What one cell means: a number, a year, or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "#n/d", "#nv", "<na>", "nan", "null", "none"}
    | {"nd", "n.d.", "n/d", "missing", "no data", "?"}
    | {"-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "\u2026"}
)
YEAR_WORDS = frozenset(
    {"year", "years", "yr", "yrs", "yyyy", "season", "fishingyear", "fishyear", "fyear", "yearc"}
    | {"fishingseason", "calendaryear", "annee", "an", "saison", "ano", "anno", "any", "jahr"}
    | {"jaar", "ar", "aar", "rok", "vuosi", "yil", "tahun", "temporada", "год", "年", "年度"}
)
LARGEST = 1e30
"""Anything larger is a slip or a code for a missing value, and would overflow a model."""

GAPS = " '\u2019\u00a0\u202f\u2009"
# Full-width digits and signs only: Unicode's own folding would make a footnote's ² a digit.
_TO_ASCII = {0xFEE0 + code: code for code in b"0123456789+-.,/"} | {0x2212: ord("-")}
_YEAR = re.compile(rf"'?([12])[,.{GAPS}]?(\d{{3}})(?:[.,]0+)?", re.ASCII)
_SEASON = re.compile(r"(\d{4}) ?[/\-\u2013_] ?(\d{4}|\d{2})", re.ASCII)
# What starts with a digit and is no quantity: an area such as 3Ps or 27.4.a, or a date.
_CODE = re.compile(r"\d[\d.]*+(?!(?:t|mt|kt|kg|lbs?)$)[A-Za-z][\w.+/ -]*|\d+([-/.])\w+\1\d.*")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands}{GAPS}])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    plain = rf"(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|(?:{grouped}{lakhs})(?:[{decimal}]\d*)?)", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", "," + GAPS), ",": str.maketrans(",", ".", "." + GAPS)}


def spelling(name: str) -> str:
    """A name without its case, accents and punctuation, which programs change as they save it."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def word(header: str) -> str:
    """A header's spelling, without the units in brackets after it."""
    return spelling(re.sub(r"[(\[].*", "", header))


def is_missing(cell: str) -> bool:
    """Whether a cell is blank, or has one of the usual marks for a missing value."""
    return cell.casefold() in MISSING


def plain_time(cell: str) -> str:
    """A year or a fractional one in ASCII, without the exponent that R and NumPy may write."""
    cell = cell.translate(_TO_ASCII)
    return f"{float(cell):f}" if re.fullmatch(r"[12](\.\d+)?[eE]\+?0*3", cell) else cell


@lru_cache(maxsize=4096)
def parse_year(cell: str) -> int | None:
    """The year that a cell names. A season such as 2019/20 is the year in which it starts."""
    cell = plain_time(cell)
    if found := _YEAR.fullmatch(cell):
        year = int(found[1] + found[2])
    elif (found := _SEASON.fullmatch(cell)) and str(int(found[1]) + 1).endswith(found[2]):
        year = int(found[1])
    else:
        return None
    return year if 1500 <= year <= 2500 else None


def parse_number(cell: str, decimal: str) -> float | None:
    """The number in a cell: NaN when it is marked as missing, None when it is no number."""
    if is_missing(cell):
        return math.nan
    text = (cell if cell.isascii() else cell.translate(_TO_ASCII)).removeprefix("'")
    if len(text) > 100 or not _NUMBER[decimal].fullmatch(text):
        return None
    value = float(text.translate(_TO_PYTHON[decimal])) + 0.0  # which turns -0 into 0
    return value if abs(value) < LARGEST else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not is_missing(cell) and any(parse_number(cell, mark) is not None for mark in ".,")


def is_whole(cell: str) -> bool:
    """Whether a cell is a plain whole number."""
    return bool(re.fullmatch(r"\d{1,9}([.,]0)?", cell, re.ASCII))


def are_text(column: Iterable[str]) -> bool:
    """Numbers with a unit, as in '12 t', and a spreadsheet's errors are faults instead of text."""
    text = {cell for cell in column if not is_missing(cell)}
    return bool(text) and not any(
        re.match(r"\W*\d|[=#]", cell) and (is_number(cell) or not _CODE.fullmatch(cell))
        for cell in text
    )


def are_words(column: Sequence[str]) -> bool:
    """Whether a column has words, and numbers in at most half of its cells."""
    numbers = {cell for cell in set(column) if is_number(cell)}
    worded = any(not is_missing(cell) for cell in set(column) - numbers)
    return worded and sum(cell in numbers for cell in column) <= len(column) / 2


def are_labels(column: Sequence[str]) -> bool:
    """Whether a column holds words, or whole numbers that repeat as codes do."""
    distinct = set(column)
    coded = all(is_whole(cell.removeprefix("-")) for cell in distinct)
    return (coded and len(distinct) <= len(column) / 2) or are_words(column)


def reads_two_ways(cell: str) -> bool:
    """Whether a cell, like 1.234, is a thousand times larger under one mark than the other."""
    point, comma = parse_number(cell, "."), parse_number(cell, ",")
    return point is not None and comma is not None and point != comma and not is_missing(cell)
