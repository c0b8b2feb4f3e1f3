"""Which decimal mark a column uses: whether 1.234 is about one, or about a thousand."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from farm.inputs import cells


@dataclass(frozen=True)
class Choice:
    """A decimal mark, with the cell that rests on it most, if the user should hear of one.

    When the choice is not `safe`, that cell is refused.
    """

    mark: str
    example: str | None = None
    safe: bool = True


def proven(text: Iterable[str]) -> set[str]:
    """The decimal marks that some cell, like 0.5 or 1.234,5, can only be read with."""
    marks = set()
    for cell in set(text):
        if not cell.isdecimal():
            fits = [mark for mark in ".," if cells.parse_number(cell, mark) is not None]
            marks.update(fits if len(fits) == 1 else [])
    return marks


def choose(text: Sequence[str], separator: str, elsewhere: set[str]) -> Choice:
    """The mark that a column proves, else the one proven `elsewhere`, else what its form shows."""
    usual, own = "," if separator == ";" else ".", proven(text)
    ambiguous = [cell for cell in text if not cell.isdecimal() and cells.reads_two_ways(cell)]
    if len(own) == 2:  # the cells with the rarer mark will be refused
        return Choice(max(".,", key=lambda mark: sum(mark in cell for cell in text)))
    if not ambiguous:
        return Choice(next(iter(own), usual))
    if not own and len(elsewhere) != 1:
        return _by_form(text, ambiguous, separator, usual)
    (mark,) = own or elsewhere
    if grouped := [cell for cell in ambiguous if mark not in cell]:
        return Choice(mark, grouped[0], safe=not _stray(text, grouped, mark))
    if not own and _looks_grouped(text, ambiguous):  # the proof may be a code, such as area 27.4
        return Choice(mark, ambiguous[0], safe=False)
    return Choice(mark)


def _by_form(text: Sequence[str], ambiguous: list[str], separator: str, usual: str) -> Choice:
    first, grouped = ambiguous[0], _looks_grouped(text, ambiguous)
    if odd := [cell for cell in ambiguous if usual not in cell]:
        alike = len(odd) == len(ambiguous) and not _stray(text, odd, usual)
        return Choice(usual, odd[0], safe=alike and (grouped or separator == ","))
    if separator == ",":
        return Choice(usual, first, safe=not grouped)
    whole = _whole(text)
    customary = separator in (";", " ")  # tabs and workbooks are used with either mark
    return Choice(usual, first, safe=max(whole, default=0) >= 1000 or (customary and not whole))


def _whole(text: Sequence[str]) -> list[float]:
    return [float(cell) for cell in text if cell.isdecimal() and float(cell)]


def _looks_grouped(text: Sequence[str], ambiguous: list[str]) -> bool:
    """950 beside 1.200: a program that writes a decimal's last zeros would write 950.000."""
    return 100 <= max(_whole(text), default=0) < 1000 and any(c.endswith("0") for c in ambiguous)


def _stray(text: Sequence[str], grouped: list[str], mark: str) -> bool:
    """1,234 among 1.05 and 0.98 is a decimal typed with the other mark, not a thousand."""
    suspects = set(grouped)
    others = [abs(x) for c in text if c not in suspects and (x := cells.parse_number(c, mark))]
    others = [x for x in others if x == x]
    least = min(abs(cells.parse_number(cell, mark) or 0) for cell in suspects)
    return len(others) > len(grouped) and least > 100 * max(others)
