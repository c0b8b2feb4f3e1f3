"""The catch and CPUE blocks of Stock Synthesis 3.30's own files, cut out as tables."""

import re

from farm.inputs import cells
from farm.inputs.files import Rows

_REPORTS = {"catch": "CATCH", "index": "INDEX_2"}
_END = "-9999"


def block(text: str, kind: str) -> tuple[Rows, list[str]] | None:
    """The header and rows of the "catch" or "index" block, and the fleets left out of it.

    None if the text is neither a data file nor Report.sso.
    """
    if _END not in text and "\nINDEX_2" not in text:
        return None
    lines = list(enumerate(text.split("\n"), 1))
    if re.search(r"^INDEX_2\b", text, re.MULTILINE):
        return _reported(lines, _REPORTS[kind]), []
    rows = [(n, words) for n, line in lines if (words := line.partition("#")[0].split())]
    ends = [i for i, (_, words) in enumerate(rows) if words[0] == _END]
    fleets = [
        words
        for _, words in rows[: ends[0] if ends else 0]
        if len(words) == 6 and _numbers(words[:5]) and not cells.is_number(words[5])
    ]
    if len(ends) < 2 or not fleets:
        return None
    names = {str(i): words[5] for i, words in enumerate(fleets, 1)}
    if kind == "catch":  # a fleet's line gives its type, timing, area and unit
        header, found = ["year", "seas", "fleet", "catch", "catch_se", "unit"], rows[: ends[0]]
        units = {"1": "tonnes", "2": "numbers"}
        used = {i: [units.get(w[3], "")] for i, w in zip(names, fleets, strict=True) if w[0] != "3"}
    else:  # then a line for each gives what its index measures, and its error's distribution
        header, start = ["year", "month", "fleet", "obs", "se_log"], ends[0] + 1 + len(fleets)
        kinds, found = [w for _, w in rows[ends[0] + 1 : start]], rows[start : ends[1]]
        used = {w[0]: [] for w in kinds if w[1:2] in (["0"], ["1"], ["30"]) and w[2:3] != ["-1"]}
    data = [(n, w) for n, w in found if len(w) >= 5 and _numbers(w[:5]) and w not in fleets]
    data = [(n, w) for n, w in data if w[2] in names and abs(float(w[0])) > len(fleets)]
    table = [(n, [*w[:2], names[w[2]], *w[3:5], *used[w[2]]]) for n, w in data if w[2] in used]
    return [(0, header), *table], sorted({names[w[2]] for _, w in data if w[2] not in used})


def _numbers(words: list[str]) -> bool:
    return all(cells.parse_number(word, ".") is not None and "," not in word for word in words)


def _reported(lines: list[tuple[int, str]], title: str) -> Rows:
    """The table under a title of Report.sso, which ends at a blank line."""
    rows, inside = Rows(), False
    for number, line in lines:
        words = line.split()
        if rows and len(words) < len(rows[0][1]):
            break
        if rows or (inside and words[:1] == ["Fleet"]):
            rows.append((number, words[: len(rows[0][1])] if rows else words))
        inside = inside or words[:1] == [title]
    return rows
