"""Edits that mean nothing in Stan, and keep stanli 0.24 from computing a wrong density.

stanli settles what it can while it builds a model, and leaves until run time each branch or loop
that depends on a parameter. Most of its faults are at that border:

- After such a statement, a variable that it assigns to seems to keep the constant that it started
  with. An assignment clears that, so `p = p;` follows for each.
- Within one, so do the reals that are compared, as in `y[n] > 0`. Adding a zero that is not data,
  `y[n] > zero[1] + 0`, leaves the comparison until run time.
- A density that is the same on every pass of a loop is multiplied by the number of passes, and the
  product is rounded to an integer. `if (1 < 0) continue;` keeps the loop as it is.
- It cannot assign to a row as `M[i]` there, but can as `M[i, :]`.
- A `return` in a `while` loop only leaves the loop, unless that is all of a `for` loop's body.

What a program writes out has further faults, which `stanli.Density.checked` deals with.
"""

import re
from collections.abc import Iterator

from farm.engines.statements import Statement, blocks

_Insertion = tuple[int, str]
_COMPARISONS = {"<", "<=", ">", ">=", "==", "!="}
_TESTS = re.compile(r"is_nan|is_inf|int_step|logical_\w+")
_ADDS_TO_TARGET = re.compile(r"~|target|jacobian|\w+_(lp|jacobian)")
_INTEGER_WORDS = {"if", "while", "int", "return", "size", "rows", "cols", "num_elements"}


def made_safe(source: str, every_edit: bool = True) -> str:
    """The source with those edits, and with each line where it was; or `ValueError`.

    A built-in program is tested against native Stan, and is spared the edits that cost time.
    """
    program, parts, done = blocks(source), [], 0
    editor = _Editor(program)
    for name, block in program.items():
        if name in ("data", "transformed data", "parameters"):
            continue
        editor.every_edit = every_edit and name != "generated quantities"
        editor.in_function = name == "functions"
        for at, text in editor.insertions(block, editor.in_function):
            parts += [source[done:at], text]
            done = at
    return "".join(parts) + source[done:]


class _Editor:
    """It knows a name's type only if every declaration of that name agrees."""

    every_edit = in_function = False

    def __init__(self, program: dict[str, Statement]) -> None:
        self.integers, self.changing = set(_INTEGER_WORDS), set[str]()
        reals, matrices, others = set[str](), set[str](), set[str]()
        for name, block in program.items():
            for part in block:
                (matrices if part.kind == "matrix" else others).update(part.declares)
                if part.kind == "for":
                    (self.integers if part.counts else reals).add(part.words[2])
                    self.changing.update([] if part.counts else [part.words[2]])
                elif part.declares_integers:
                    self.integers.update(part.declares)
                    self.changing.update([] if name.endswith("data") else part.declares)
                else:
                    reals.update(part.declares)
        for function in program["functions"].body if "functions" in program else ():
            words = [*function.words, "("]
            self.changing.add(words[words.index("(") - 1])
            for at, word in enumerate(words[:-1]):
                if words[at + 1] in (",", ")") and word.isidentifier():
                    (self.integers if words[at - 1] == "int" else reals).add(word)
        self.integers -= reals
        self.matrices = matrices - others

    def insertions(self, parent: Statement, at_run_time: bool) -> Iterator[_Insertion]:
        """In order of place. `at_run_time` says that the parent's body may be left until then."""
        for statement in parent.body:
            zero = f"farm_zero{statement.start}"
            zeros = self._zeros(statement, zero, at_run_time or statement.kind == "while")
            before = "if (1 < 0) continue; " * (self.every_edit and _repeats_a_density(parent))
            before += f"vector[1] {zero} = [0]'; " * bool(zeros)
            # An arm ends where its branch does, so the assignments after the branch serve both.
            controls = statement.kind in ("if", "for", "while") and parent.kind != "if"
            names = _changed_by(statement) if controls else []
            alone = bool(names) and parent.kind in ("for", "while")
            braces = alone or (bool(before) and not statement.declares)
            if statement.kind == "while" and any(part.kind == "return" for part in statement):
                before += f"for (farm_once{statement.start} in 1:1) "
            yield statement.start, "{" * braces + before
            yield from sorted(zeros + self._rows(statement, at_run_time), key=lambda x: x[0])
            jumps = statement.kind == "for" and any(part.jumps for part in statement)
            later = at_run_time or jumps or statement.kind in ("if", "while")
            yield from self.insertions(statement, later)
            yield statement.end, "".join(f" {name} = {name};" for name in names) + "}" * braces

    def _zeros(self, statement: Statement, zero: str, at_run_time: bool) -> list[_Insertion]:
        words, found = statement.words, list[_Insertion]()
        # A function's arguments stand for its callers' expressions, so any of them may change.
        changes = self.in_function or not self.changing.isdisjoint(words)
        for at, word in enumerate(words if self.every_edit and at_run_time and changes else ()):
            if word in _COMPARISONS and not all(map(self._is_integer, statement.clause(at))):
                found.append((statement.ends[at], f" {zero}[1] + "))
            elif _TESTS.fullmatch(word) and words[at + 1] == "(":
                last = statement.item_end(at + 2) - 1
                found += [(statement.ends[at + 1], f"{zero}[1] + ("), (statement.ends[last], ")")]
        return found

    def _rows(self, statement: Statement, at_run_time: bool) -> list[_Insertion]:
        words = statement.words
        if self.every_edit and at_run_time and statement.kind in self.matrices and words[1] == "[":
            end = statement.item_end(2)
            if words[end] == "]" and words[end + 1].endswith("=") and end > 2:
                return [(statement.ends[end - 1], ", :")]
        return []

    def _is_integer(self, word: str) -> bool:
        return word in self.integers or word.isdigit() or not re.match(r"\w|\.$", word)


def _changed_by(statement: Statement) -> list[str]:
    """The variables from outside that it assigns to. In Stan, no inner name can hide an outer one."""
    assigned = {name for part in statement for name in part.assigns}
    return sorted(assigned - {name for part in statement for name in part.declares})


def _repeats_a_density(loop: Statement) -> bool:
    """Whether it is a loop that adds to the target in a statement without the loop's variable."""
    return loop.kind == "for" and any(
        loop.words[2] not in part.words and any(map(_ADDS_TO_TARGET.fullmatch, part.words))
        for part in loop
    )
