"""A Stan program as one text, with a hash of what it computes."""

import hashlib
import re
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from farm.resources import shipped

_INCLUDE = re.compile(r"^[ \t]*#include[ \t]+(\S+)[ \t]*$", re.MULTILINE)
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)

_PARAMETERS = re.compile(r"(?:^|\})\s*parameters\s*\{([^}]*)\}")


@dataclass(frozen=True)
class Program:
    """A program with its includes written out."""

    name: str
    source: str

    @cached_property
    def digest(self) -> str:
        """A hash of the source, less comments and spacing."""
        code = " ".join(_COMMENT.sub(" ", self.source).split())
        return hashlib.sha256(code.encode()).hexdigest()[:20]

    @cached_property
    def parameters(self) -> list[str]:
        """The declared parameters. Stan's own lists leave out those of length zero."""
        block = _PARAMETERS.search(_COMMENT.sub(" ", self.source))
        return re.findall(r"(\w+)\s*;", block[1]) if block else []


@cache
def read_program(path: Path) -> Program:
    """Read a .stan file, and the files that it includes from its folder."""

    def expand(file: Path) -> str:
        return _INCLUDE.sub(lambda line: expand(path.parent / line[1]), file.read_text("utf-8"))

    return Program(path.stem, expand(path))


def shipped_program(name: str) -> Program:
    """One of the programs in stan/."""
    return read_program(shipped("stan") / f"{name}.stan")
