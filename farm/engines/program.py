"""A Stan program as one text, with a hash of what it computes."""

import bisect
import hashlib
import os
import re
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from farm.engines import syntax
from farm.errors import InputError
from farm.resources import shipped

MAX_INCLUDES = 1000
MAX_INCLUDE_DEPTH = 20

Origin = tuple[int, str, int]
"""A line of the source at which a stretch of one file begins, that file, and its own line."""


@dataclass(frozen=True)
class Program:
    """A program with its includes written out. `own` marks a user's, as against a family's."""

    name: str
    source: str
    own: bool = False
    origins: tuple[Origin, ...] = ()

    @cached_property
    def digest(self) -> str:
        """A hash of the source, less comments and spacing."""
        return hashlib.sha256(syntax.code(self.source).encode()).hexdigest()[:20]

    @cached_property
    def declarations(self) -> list[syntax.Declaration]:
        """The variables of its blocks."""
        return syntax.declarations(self.source)

    @cached_property
    def parameters(self) -> list[str]:
        """The declared parameters. Stan's own lists leave out those of length zero."""
        return [one.name for one in self.declarations if one.block == "parameters"]

    def where(self, line: int) -> str:
        """The file and line that a line of the source came from, as "model.stan, line 12"."""
        origins = self.origins or ((1, f"{self.name}.stan", 1),)
        start, file, first = origins[max(bisect.bisect(origins, line, key=lambda x: x[0]) - 1, 0)]
        return f"{file}, line {first + line - start}"


class _Includes:
    """Writes out a program's includes, and notes where each line came from."""

    def __init__(self, main: Path) -> None:
        self.main = main
        self.parts: list[str] = []
        self.origins: list[Origin] = []
        self.lines, self.characters, self.files = 1, 0, 0
        self._expand(main, ())

    def _expand(self, path: Path, within: tuple[Path, ...]) -> None:
        text, label = _text(path), Path(os.path.relpath(path, self.main.parent)).as_posix()
        self.characters, self.files = self.characters + len(text), self.files + 1
        if self.characters > syntax.MAX_CHARACTERS or self.files > MAX_INCLUDES:
            raise InputError(
                f"{self.main.name}: with its includes, a program may have "
                f"{syntax.MAX_CHARACTERS:,} characters and {MAX_INCLUDES:,} files at most."
            )
        within, start, line = (*within, path.resolve()), 0, 1
        for found in syntax.TOKEN.finditer(text):
            if found["include"]:
                line = self._add(text[start : found.start()], label, line)
                start, place = found.end(), f"{label}, line {line}"
                included = self._find(
                    found[0].removeprefix("#include").strip(" \t\"'<>"), path, place
                )
                if included.resolve() in within:
                    raise InputError(f"{place}: {included.name} includes itself. Remove this line.")
                if len(within) > MAX_INCLUDE_DEPTH:
                    raise InputError(f"{place}: includes nest over {MAX_INCLUDE_DEPTH} deep.")
                self._expand(included, within)
        self._add(text[start:], label, line)

    def _add(self, text: str, label: str, line: int) -> int:
        """Append a stretch of a file on lines of its own, and give the file's line at its end."""
        self.origins.append((self.lines, label, line))
        self.parts.append(text)
        self.lines += text.count("\n") + 1
        return line + text.count("\n")

    def _find(self, name: str, beside: Path, place: str) -> Path:
        """R packages write /include/a.stan for a path that starts at the program's folder."""
        relative = name.replace("\\", "/").lstrip("/")
        for path in (
            self.main.parent / relative,
            beside.parent / relative,
            self.main.parent / name,
        ):
            if os.path.isfile(path):
                return path
        raise InputError(
            f"{place}: the included file {name} is not there. Its path starts at the program's "
            f"folder, {self.main.parent.absolute()}."
        )


def _text(path: Path) -> str:
    try:
        if not os.path.isfile(path):
            raise InputError(f"There is no file {path}.")
        with path.open("rb") as file:
            content = file.read(4 * syntax.MAX_CHARACTERS + 4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    # Only comments and strings may hold more than ASCII, so a wrong guess changes nothing.
    text = content.decode("utf-16" if content[:2] == b"\xff\xfe" else "utf-8-sig", "replace")
    if "\0" in text:
        raise InputError(f"{path} is not text. Name the .stan file, not a compiled program.")
    return re.sub(r"\r\n?", "\n", text)


@cache
def read_program(path: Path) -> Program:
    """Read a family's .stan file, and the files that it includes."""
    found = _Includes(path)
    return Program(path.stem, "\n".join(found.parts), False, tuple(found.origins))


def read_own_program(path: Path) -> Program:
    """Read a user's program as it is now on disk, in today's syntax; or raise `InputError`."""
    found, name = _Includes(path), re.sub(r"\W|^(?=\d)", "_", path.stem, flags=re.ASCII)
    written = Program(name, "\n".join(found.parts), True, tuple(found.origins))
    try:
        return Program(name, syntax.modernised(written.source), True, written.origins)
    except syntax.StanSyntaxError as error:
        raise InputError(f"{written.where(error.line)}: {error}") from None


def shipped_program(name: str) -> Program:
    """One of the programs in stan/."""
    return read_program(shipped("stan") / f"{name}.stan")
