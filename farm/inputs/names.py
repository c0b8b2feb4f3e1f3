"""What a column's name says that it holds, and how names in two places are matched."""

import re
from collections.abc import Iterable
from typing import Literal

from farm.inputs import cells

Role = Literal["catch", "index", "index_se"]
Meaning = Role | Literal["other"]


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_WORDS: dict[Meaning, frozenset[str]] = {  # the first that fits a name is its meaning
    "index_se": _set("se sd cv logse selog logsd sdlog stderr error err sigma"),
    "other": _set(
        "effort unit units note notes comment comments remarks source lcl ucl lci uci lwr upr "
        "price tac month quarter date variance dollar dollars usd euros revenue revenues valeur "
        "esfuerzo esforco sforzo aufwand precio preco prix"
    ),
    "index": _set("cpue lpue index abundance biomass rate per bt"),
    "catch": _set(
        "catch catches totalcatch landings yield ct capture captures captura capturas catture "
        "debarquements desembarque desembarques desembarcos sbarchi fang anlandungen"
    ),
}
_OTHER_ALONE = _set("lower upper quota n id ci")
_NEVER = _set(
    "seas season qtr week day doy timing area areacode stratum sex depth lat lon latitude "
    "longitude temp temperature sst var assessmentyear samplesize nobs rhat neff tsn"
)
_SUSPECT = _set(
    "code id flag year yr time seas month version use status fbar min max median quantile "
    "percentile pct percent prop share ratio pred predicted fit fitted expected resid residual "
    "smooth smoothed cum cumulative value valor worth income cost eur euro gbp nok quota abc acl "
    "ofl advice limit temp temperature sst var depth recruitment"
)
_SUSPECT_AS = {"catch": _set("ssb recruits mean count"), "index": _set("nominal raw")}
_SUSPECT_ALONE = re.compile(r"f|hooks|boats|vessels|target|age\d+|(n|no|num)(hooks|boats|vessels)")
_COUNTS = _set("sets tows hauls trips days hours stations samples")
_GEARS = _set(
    "trawl trawls trawler trawlers longline longlines line lines ll ps seine gillnet gillnets net "
    "nets pot pots trap traps dredge handline troll harpoon commercial recreational sport rec comm "
    "artisanal industrial subsistence research foreign domestic inshore offshore north south east "
    "west discard discards bycatch unreported iuu illegal other others fleet fishery survey "
    "acoustic spring summer autumn fall winter nord sud ouest norte sur este oeste chalut palangre "
    "casier filet campagne arrastre cerco linea nasa"
)
_BOUND = re.compile(
    r"(?<![a-z])(?:(?:[qx]|(?-i:p))[._]?(?:0?2\.?5|0?5|10|25|50|75|90|95|97\.?5)|[lu]b|lwr|upr"
    r"|(?:l|u|lo|hi|ci)[._]?9[05]|[lu]c[li])(?![a-z\d])|\d ?%|conf.(?:low|high)"
    r"|^(?:low|high|lower|upper|(?-i:lo|hi))\d*$",
    re.IGNORECASE,
)
_CODES = _OTHER_ALONE | _set("se sd cv bt ct per tac source unit lwr upr")
_FILLERS = _set("log ln of std standard")
_ENDS = _set("lower upper low high lo hi")
_LIMITS = _set("ci cl limit bound conf confidence pct percent") | {""}
_GROUPINGS = _set("fleet gear fishery sector metier survey series")
TOTALS = _set(
    "total totals sum grandtotal totalgeneral mean average allyears totale totaal summe gesamt "
    "somme suma итого 合計 合计"
)
_WHOLES = TOTALS | _set("subtotal tot totalcatch all")
_SPELLINGS = {
    "tonnes": "t mt tonne tonnes ton tons qtlw tonnesliveweight metricton metrictons metrictonnes "
    "tonelada toneladas",
    "kg": "kg kgs kilo kilos kilogram kilograms",
    "pounds": "lb lbs pounds",
    "thousand tonnes": "kt 000t 1000t x1000t kilotonnes thousandtonnes thousandtons 000tonnes "
    "1000tonnes",
    "numbers": "number numbers qno1",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def tokens(name: str) -> list[str]:
    """The words of a name, in their plain spelling: JPN_logSE gives jpn, log and se."""
    name = re.sub(r"(?<![a-z])std?[\W_]?dev(?![a-z])", "sd", name, flags=re.IGNORECASE)
    parts = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name)
    return [plain for part in parts if (plain := cells.spelling(part))]


def meaning(name: str) -> Meaning | None:
    """What a name says that its series is. Most fleets' and surveys' names say nothing."""
    if cells.word(name) in _OTHER_ALONE | _NEVER or len(re.findall("[$€£¥]", name)) == 1:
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


def is_bound(name: str) -> bool:
    """Whether a name may be that of a bound or a quantile: lower, cpue_u95, q2.5 or 97.5%."""
    return bool(_BOUND.search(name) or _words(name) & _ENDS)


def suspect_word(name: str, role: Role) -> str | None:
    """The part of a name that more often marks a code, money, a count or a model's result."""
    if found := _BOUND.search(name):
        return found[0]
    if cells.word(name) in _UNITS or (
        _SUSPECT_ALONE.fullmatch(cells.word(name)) and "+" not in name
    ):
        return name
    if role == "catch" and name.casefold().startswith("survey"):
        return "survey"
    words = set(tokens(name))
    suspect = words & (_SUSPECT | _SUSPECT_AS[role])
    if meaning(name) != "index":  # where effort is what the catch is divided by
        suspect |= words & _COUNTS
        if name.islower() and not is_gear(name):
            suspect |= {"n", "no", "num"} & set(tokens(name)[:1])
    return min(suspect, default=None)


def is_gear(name: str) -> bool:
    """Whether a name has a word for a fleet, a survey or a part of the catch."""
    return bool(_words(name) & _GEARS) and not heads_fleets(name)


def heads_fleets(name: str) -> bool:
    """Whether a name is the bare word over a column of fleets, and so names none of them."""
    return cells.word(name) in ("fleet", "fishery")


def is_species(name: str) -> bool:
    """Whether a name looks like that of a species, a genus or a family, in Latin."""
    binomial = r"(a|[aeiu]s|um|on|x)[ ._][a-z]+(a|[aeiu]s|um|ae|i|x)"
    return bool(re.fullmatch(rf"[A-Z][a-z]+({binomial}|[ ._]spp?\.?|idae)", name)) and not is_gear(
        name
    )


def says_log(name: str) -> bool:
    """Whether an error's name says that it is on the log scale."""
    return is_logged(name) or bool(_words(name) & {"logse", "selog", "logsd", "sdlog"})


def is_logged(name: str) -> bool:
    """Whether a name may say that its values are logarithms, as emmeans' are after a log link."""
    return bool({"log", "ln", "log10", "logcpue", "lncpue", "emmean", "lsmean"} & set(tokens(name)))


def starts_as_error(name: str) -> bool:
    """Whether a name may be se or sd with an index's initial: ses for a summer survey."""
    return bool(re.fullmatch(r"s[ed][a-z\d]", name, re.IGNORECASE))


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


def is_total_alone(name: str) -> bool:
    """Whether a name says that its rows are totals, and no more."""
    return cells.spelling(name) in _WHOLES | {"allareas", "allfleets", "allgears", "coastwide"}


def stated_unit(cell: str) -> str | None:
    """The unit of catch in a cell that is meant to hold one."""
    counted = re.search(r"\b(fish|individuals|pieces|numbers?)\b", cell, re.IGNORECASE)
    return (
        _UNITS.get(cells.spelling(cell)) or unit(f"in {cell}") or ("numbers" if counted else None)
    )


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
