"""What the engines tell users: Stan's own messages, and that a slow step is under way."""

import logging
import re

from farm.engines.program import Program

PROGRESS = logging.getLogger("farm.engines")
"""Its messages are warnings, which Python shows unless the caller has set logging up otherwise."""
USE_CMDSTAN = 'Or fit it with CmdStan: set engine = "cmdstan" in [sampler], and see `farm doctor`.'

_PLACE = re.compile(r"'[^'\n]*', line (\d+), column \d+(?: to (?:line \d+, )?column \d+)?")
_EXCERPT = re.compile(r"^ *-{20,}\n.*?^ *-{20,}\n+", re.DOTALL | re.MULTILINE)


def located(program: Program, message: str) -> str:
    """Stan's message with the user's files and lines. Stan counts lines with includes written out."""
    lines = program.source.split("\n")

    def excerpt(_: re.Match[str]) -> str:
        place = _PLACE.search(message)
        return f"    {lines[min(int(place[1]), len(lines)) - 1].strip()[:200]}\n" if place else ""

    shortened = _EXCERPT.sub(excerpt, message)
    return _PLACE.sub(lambda place: program.where(int(place[1])), shortened).strip()
