"""The project says what a thing is, in the field's words. docs/development.md has the glossary."""

import re

from tests.support import ROOT

PRIVATE = re.compile(
    r"ladders?|rungs?|verdicts?|judg(es?|ed|ing)|climb(s|ed|ing)?|rivals?|guided|leans?|lifted|wary"
    r"|embedded|exhibits?|shelf|workforce|doubts",
    re.IGNORECASE,
)
# These have everyday uses too, so only their private ones are looked for.
PHRASES = re.compile(
    r"\b(class (Walk|Launch|Reading|Frame|Guide)\b|quiet[ _]years?|n_quiet|\.heights\b|peak's height)"
)
# The stored key and the public method, which must stay.
KEPT = re.compile(r"""["'`]verdict["'`]|^    verdict: |\bexhibit[(`"]""")
FOLDERS = ("farm", "stan", "tests", "docs", "grids", "cluster", "reports")
KINDS = (".py", ".stan", ".md", ".toml", ".html", ".sh")


def private(line):
    """The private words of a line, with names split at underscores and capitals."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", KEPT.sub("", line))
    return [*filter(PRIVATE.fullmatch, words), *(x[0] for x in PHRASES.findall(line))]


def test_a_private_word_is_found_inside_a_name():
    assert private("def climb_to(LadderStep, MOST_RIVALS):") == ["climb", "Ladder", "RIVALS"]
    assert not private('clean(head["verdict"], plot.exhibit("r_K"))')


def test_no_private_word_remains():
    paths = [ROOT / "README.md", *(p for name in FOLDERS for p in (ROOT / name).rglob("*"))]
    found = [
        f"{path.relative_to(ROOT)}:{number}: {word}"
        for path in paths
        if path.suffix in KINDS and path.name != "test_words.py"
        for number, line in enumerate(path.read_text("utf-8").splitlines(), 1)
        for word in private(line)
    ]
    assert not found
