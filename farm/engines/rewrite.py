"""The edit that keeps stanli 0.24 from using a value that a variable no longer has.

While it builds a model, stanli notes each variable whose value it knows, and settles conditions and
indices from those notes. A branch or loop that it must leave until run time does not clear the
notes of the variables that it assigns to. An assignment does, so `p = p;` after such a statement
mends the fault. It means nothing in Stan, so the edit cannot change a program.
"""

from collections.abc import Iterator

from farm.engines.statements import Statement, blocks

_RUN_ONCE = ("data", "transformed data", "parameters")


def with_fresh_values(source: str) -> str:
    """The source with those assignments, and with every line where it was; or `ValueError`."""
    parts, done = [], 0
    for name, block in blocks(source).items():
        for at, text in () if name in _RUN_ONCE else _insertions(block):
            parts += [source[done:at], text]
            done = at
    return "".join(parts) + source[done:]


def _insertions(parent: Statement) -> Iterator[tuple[int, str]]:
    for statement in parent.body:
        # The arm of a branch ends where the branch does, so the assignments after that serve both.
        controls = statement.kind in ("if", "for", "while") and parent.kind != "if"
        names = _changed_by(statement) if controls else []
        braces = bool(names) and parent.kind in ("for", "while")
        if braces:
            yield statement.start, "{"
        yield from _insertions(statement)
        if names:
            yield statement.end, "".join(f" {name} = {name};" for name in names) + "}" * braces


def _changed_by(statement: Statement) -> list[str]:
    """The variables from outside that it assigns to. In Stan, no inner name can hide an outer one."""
    assigned = {name for part in statement for name in part.assigns}
    return sorted(assigned - {name for part in statement for name in part.declares})
