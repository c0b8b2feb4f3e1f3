"""Why stanli cannot build a valid program, and at which line: its own messages give none."""

import bisect
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from farm.engines.messages import USE_CMDSTAN, located
from farm.engines.program import Program
from farm.engines.statements import Statement, blocks

_RUN_TIME = "a branch or loop that depends on a parameter"


class _Kind(NamedTuple):
    message: str
    suspect: Callable[[Statement], bool]
    edit: str


_KINDS = (
    _Kind(
        "(break|continue) outside a loop",
        lambda part: part.jumps or part.kind == "return",
        "Put what it skips under an `if`, in place of `break`, `continue` or an early `return`.",
    ),
    _Kind(
        "produces nothing",
        lambda part: part.kind in ("if", "while"),
        "Remove this statement, since it changes nothing that is used later.",
    ),
    _Kind(
        "element assignment from a container",
        lambda part: bool(part.assigns) and part.words[1] == "[",
        f"In {_RUN_TIME}, assign to a row as M[i, :], not M[i].",
    ),
    _Kind(
        "size expression|structured slice|finite capacity",
        lambda part: ":" in part.words or ("[" in part.words and bool(part.declares)),
        f"Make its sizes and ranges depend on the data alone, and not on {_RUN_TIME}.",
    ),
    _Kind(
        "known at compile time|integer function",
        lambda part: "[" in part.words or part.kind == "for",
        "Make its integers depend on the data alone, as the variable of a plain `for` loop does.",
    ),
    _Kind(
        "mismatch|incompatible",
        lambda part: part.words[-1] == ";",
        "Check that the sizes in this statement match.",
    ),
    _Kind(
        "out of (bounds|range)",
        lambda part: "[" in part.words,
        "Check its indices against the sizes in the data. stanli checks both arms of a branch that "
        "depends on a parameter.",
    ),
)


def explained(program: Program, message: str, problem_of: Callable[[str], str | None]) -> str:
    """What to tell the user. `problem_of` gives stanli's message for another source, if any."""
    if not (program.own and message.startswith("stanli compile")):
        return f"Stan refused the data: {located(program, message)}"
    reason = message.partition(":")[2].strip().rstrip(".")
    found = blocks(program.source).items()
    parts = [part for name, block in found if name != "data" for part in list(block)[1:]]
    kind = next((kind for kind in _KINDS if re.search(kind.message, reason)), None)
    named = re.search(r"unsupported function:? (\w+?)(_l[up]\w+)?\b", reason)
    if kind:
        suspects, edit = list(filter(kind.suspect, parts)), kind.edit
    elif named and (uses := [x for x in parts if {named[1], named[0].split()[-1]} & {*x.words}]):
        suspects, edit = uses, f"Write it without {named[1]}."
    else:
        suspects = [part for part in parts if part.words[-1] == ";"]
        edit = f"Write this statement in simpler steps, and if you can, outside {_RUN_TIME}."
    place = f"{program.name}.stan"
    if culprit := _first_to_fail(program.source, suspects, lambda x: problem_of(x) == message):
        line = program.source.count("\n", 0, culprit.start)
        text = program.source[culprit.start :].partition("\n")[0].strip()[:200]
        place = f"{program.where(line + 1)}, `{text}`"
    return f"stanli cannot run {place}: {reason}. {edit} {USE_CMDSTAN}"


def _first_to_fail(
    source: str, suspects: Sequence[Statement], fails: Callable[[str], bool]
) -> Statement | None:
    """The first suspect with which the program fails, when all later ones are left out."""
    functions = blocks(source).get("functions")
    last_returns = {x.body[-1].end for x in (functions.body if functions else ()) if x.body}

    def fails_with(last: int) -> bool:
        parts, done = [], 0
        for part in suspects[last + 1 :]:
            if part.start >= done and part.end not in last_returns:
                kept = "{}"
                if part.declares:  # later statements need the name, but not its value
                    value = part.value_start
                    kept = source[part.start : value] + ";" * (value < part.end)
                parts += [source[done : part.start], kept]
                done = part.end
        return fails("".join(parts) + source[done:])

    at = bisect.bisect_left(range(len(suspects) - 1), True, key=fails_with)
    return suspects[at] if suspects else None
