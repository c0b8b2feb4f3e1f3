"""What a column's name says that it holds, and how names in two places are matched."""

import re
from collections.abc import Iterable
from typing import Literal

from farm.inputs import cells

Role = Literal["catch", "index", "index_se"]
Meaning = Role | Literal["other"]

_WORDS: dict[Meaning, frozenset[str]] = {  # the first that fits a name is its meaning
    "index_se": frozenset(
        {"se", "sd", "cv", "logse", "selog", "logsd", "sdlog", "stderr", "error", "err"}
    ),
    "other": frozenset(
        {"effort", "unit", "units", "note", "notes", "comment", "comments", "remarks", "source"}
        | {"lcl", "ucl", "lci", "uci", "lwr", "upr", "price", "tac", "month", "quarter", "date"}
        | {"variance"}
    ),
    "index": frozenset({"cpue", "lpue", "index", "abundance", "biomass", "rate", "per", "bt"}),
    "catch": frozenset({"catch", "catches", "totalcatch", "landings", "yield", "ct"}),
}
_OTHER_ALONE = frozenset({"lower", "upper", "quota", "n", "id", "ci"})
_CODES = _OTHER_ALONE | {"se", "sd", "cv", "bt", "ct", "per", "tac", "source", "unit", "lwr", "upr"}
_FILLERS = frozenset({"log", "ln", "of", "std", "standard"})
_ENDS = frozenset({"lower", "upper", "low", "high", "lo", "hi"})
_LIMITS = frozenset({"ci", "cl", "limit", "bound", "conf", "confidence", "pct", "percent", ""})
_GROUPINGS = frozenset({"fleet", "gear", "fishery", "sector", "metier", "survey", "series"})
TOTALS = frozenset(
    {"total", "totals", "sum", "grandtotal", "totalgeneral", "mean", "average", "allyears"}
    | {"totale", "totaal", "summe", "gesamt", "somme", "suma", "итого", "合計", "合计"}
)
_WHOLES = TOTALS | {"subtotal", "tot", "totalcatch", "all"}
_UNITS = {
    **dict.fromkeys(("t", "mt", "tonne", "tonnes", "ton", "tons"), "tonnes"),
    **dict.fromkeys(("metricton", "metrictons", "metrictonnes", "tonelada", "toneladas"), "tonnes"),
    **dict.fromkeys(("kg", "kgs", "kilo", "kilos", "kilogram", "kilograms"), "kg"),
    **dict.fromkeys(("lb", "lbs", "pounds"), "pounds"),
    **dict.fromkeys(("kt", "000t", "1000t", "x1000t", "kilotonnes"), "thousand tonnes"),
    **dict.fromkeys(
        ("thousandtonnes", "thousandtons", "000tonnes", "1000tonnes"), "thousand tonnes"
    ),
    **dict.fromkeys(("number", "numbers"), "numbers"),
}


def tokens(name: str) -> list[str]:
    """The words of a name, in their plain spelling: JPN_logSE gives jpn, log and se."""
    name = re.sub(r"(?<![a-z])std?[\W_]?dev(?![a-z])", "sd", name, flags=re.IGNORECASE)
    parts = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name)
    return [plain for part in parts if (plain := cells.spelling(part))]


def meaning(name: str) -> Meaning | None:
    """What a name says that its series is. Most fleets' and surveys' names say nothing."""
    if cells.word(name) in _OTHER_ALONE:
        return "other"
    words = _words(name)
    if words & _ENDS and words - _ENDS and words <= _ENDS | _LIMITS:  # such as Lower 95%
        return "other"
    return next((found for found, known in _WORDS.items() if words & known), None)


def _words(name: str) -> set[str]:
    """A name's words, less its units and the numbers at their ends."""
    bare = re.sub(r"[(\[](?!(se|sd|cv)\W).*", "", name, flags=re.IGNORECASE)
    return {word.rstrip("0123456789") for word in tokens(bare)}


def is_limit_of(name: str, other: str) -> bool:
    """Whether a name may be a confidence limit of another, as cpue_lower is of cpue."""
    return bool(_words(name) & _ENDS) and _words(name) - _ENDS - _LIMITS == _words(other) - {""}


def is_sibling(name: str, other: str) -> bool:
    """Whether two names differ only in a last word, this one's being a code: catch_BT and catch_OTB."""
    (*start, last), others = tokens(name) or [""], tokens(other)
    return bool(start) and start == others[:-1] and last in _CODES and len(last) == 2


def is_grouping(name: str) -> bool:
    """Whether a column of this name may say which fleet or survey each row is of."""
    return cells.word(name) in _GROUPINGS


def is_whole_catch(name: str) -> bool:
    """Whether a name says only that it is the catch or the landings, of no fleet in particular."""
    words = set(tokens(re.sub(r"[(\[].*", "", name))) - _WHOLES - _UNITS.keys()
    return len(words) == 1 and words <= _WORDS["catch"] - {"ct"}


def may_be_a_code(name: str) -> bool:
    """Whether a name's meaning rests on letters that are codes too: SE is Sweden, BT beam trawl."""
    rest = " ".join(word for word in tokens(name) if word.rstrip("0123456789") not in _CODES)
    return meaning(name) is not None and meaning(rest) is None


def is_cv(name: str) -> bool:
    """Whether an error's name says that it is a coefficient of variation."""
    return "cv" in (word.rstrip("0123456789") for word in tokens(name))


def is_total(name: str) -> bool:
    """Whether a name says that its series is a sum of others."""
    return bool(_WHOLES.intersection(tokens(name)))


def unit(name: str) -> str | None:
    """The unit of catch that a name ends in, or has in brackets."""
    bracketed = re.search(r"[(\[](.*)[)\]]", name)
    words = [cells.spelling(bracketed[1])] if bracketed else tokens(name)[1:]
    return _UNITS.get(words[-1]) if words else None


def stem(name: str) -> str:
    """What an index's name shares with that of its SE: JPN_cpue and se.JPN both give jpn."""
    dropped = _WORDS["index_se"] | _WORDS["index"] | _FILLERS
    parts = (part for word in tokens(name) for part in re.split(r"(\d+)$", word))
    return "".join(part for part in parts if part not in dropped)


def match(name: str, known: Iterable[str]) -> str | None:
    """The one of `known` that is this name: as written, or else but for case and punctuation."""
    choices = list(known)
    if name in choices:
        return name
    alike = [other for other in choices if cells.spelling(other) == cells.spelling(name)]
    return alike[0] if len(alike) == 1 else None
