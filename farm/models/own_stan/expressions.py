"""Arithmetic on a program's variables, draw by draw. Expressions are parsed, and never run as code.

A value is an array with the draws on its first axis, which has length 1 for data.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from farm.engines.base import Array
from farm.errors import suggest

MAX_CHARACTERS = 2000
MAX_NESTING = 50
_MAX_ELEMENTS = 1_000_000  # in one draw of an indexed value

_TOKEN = re.compile(
    r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]\w*|[<>=!]=|\.[*/^]|\*\*|\S", re.ASCII
)
_SPELLINGS = {".*": "*", "./": "/", ".^": "^", "**": "^"}
_LEVELS = (("<", "<=", ">", ">=", "==", "!="), ("+", "-"), ("*", "/"))
_FUNCTIONS = {"exp": 1, "log": 1, "sqrt": 1, "where": 3}
_OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "minus": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "where": np.where,
}


class ExpressionError(ValueError):
    """An expression that cannot be read or worked out."""


class Step(NamedTuple):
    """One step of an expression in postfix order: it takes so many earlier results, and gives one.

    `kind` is "number", "name", "operation", "index", "range", or "open" for a range's missing end.
    """

    kind: str
    text: str = ""
    takes: int = 0


Expression = tuple[Step, ...]


@lru_cache(maxsize=1024)
def parse(text: str) -> Expression:
    """The steps of an expression, or `ExpressionError`."""
    if len(text) > MAX_CHARACTERS:
        raise ExpressionError(
            f"is over {MAX_CHARACTERS:,} characters long. Move it into generated quantities."
        )
    parser = _Parser(text)
    parser.operators(0)
    parser.expect("")
    return tuple(parser.steps)


def names(expression: Expression) -> Iterator[str]:
    """The variables that an expression uses."""
    return (step.text for step in expression if step.kind == "name")


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = [(_SPELLINGS.get(x[0], x[0]), x.start()) for x in _TOKEN.finditer(text)]
        self.tokens = [("", len(text)), *reversed(self.tokens)]
        self.steps: list[Step] = []
        self.depth = 0

    def take(self, *options: str) -> str:
        return self.tokens.pop()[0] if self.tokens[-1][0] in options else ""

    def fail(self, wanted: str) -> ExpressionError:
        word, place = self.tokens[-1]
        found = f"has {word!r} at character {place + 1}" if word else "ends"
        return ExpressionError(f"{found}, where it needs {wanted}.")

    def expect(self, word: str) -> None:
        if self.tokens[-1][0] != word:
            raise self.fail(f"'{word}'" if word else "one of + - * / ^ or a comparison")
        self.tokens.pop()

    def operators(self, level: int) -> None:
        if level == len(_LEVELS):
            return self.signed()
        self.operators(level + 1)
        while operator := self.take(*_LEVELS[level]):
            self.operators(level + 1)
            self.steps.append(Step("operation", operator, 2))
            if level == 0 and self.tokens[-1][0] in _LEVELS[0]:
                raise ExpressionError("chains two comparisons. Write (a < b) * (b < c).")
        return None

    def signed(self) -> None:
        """As in Stan and R, -a^b is -(a^b), and a^b^c is a^(b^c)."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ExpressionError(f"nests over {MAX_NESTING} deep.")
        if sign := self.take("-", "+"):
            self.signed()
            self.steps += [Step("operation", "minus", 1)] * (sign == "-")
        else:
            self.atom()
            while self.take("["):
                self.steps.append(Step("index", "", 1 + self.items(self.index, "]")))
            if self.take("^"):
                self.signed()
                self.steps.append(Step("operation", "^", 2))
        self.depth -= 1

    def items(self, item: Callable[[], None], closer: str) -> int:
        count = 0
        while not count or self.take(","):
            item()
            count += 1
        self.expect(closer)
        return count

    def index(self) -> None:
        whole = self.tokens[-1][0] in (",", "]")
        self.end_of_range()
        if whole or self.take(":"):
            self.end_of_range()
            self.steps.append(Step("range", "", 2))

    def end_of_range(self) -> None:
        if self.tokens[-1][0] in (",", "]", ":"):
            self.steps.append(Step("open"))
        else:
            self.operators(0)

    def atom(self) -> None:
        word = self.tokens[-1][0]
        if self.take("("):
            self.operators(0)
            self.expect(")")
        elif re.match(r"\.?[0-9]", word):
            self.steps.append(Step("number", repr(float(self.take(word)))))
        elif not re.match("[A-Za-z_]", word):
            raise self.fail("a number, a name or '('")
        elif self.take(word) and not self.take("("):
            self.steps.append(Step("name", word))
        elif word not in _FUNCTIONS:
            raise ExpressionError(f"there is no function '{word}'. {suggest(word, _FUNCTIONS)}")
        elif self.items(lambda: self.operators(0), ")") != _FUNCTIONS[word]:
            raise ExpressionError(f"{word} takes {_FUNCTIONS[word]} argument(s).")
        else:
            self.steps.append(Step("operation", word, _FUNCTIONS[word]))


@dataclass
class Evaluator:
    """`value` looks up a name. A vector of `across` values goes with a table's columns, not its rows.

    `uneven` collects the lengths of series that differ by one, and were joined at their start.
    """

    value: Callable[[str], Array]
    across: int = 0
    uneven: set[tuple[int, int]] = field(default_factory=set)

    def __call__(self, expression: Expression) -> Array:
        """The value of an expression, or `ExpressionError`."""
        stack: list[Array | _Range | None] = []
        for kind, text, takes in expression:
            taken = [stack.pop() for _ in range(takes)][::-1]
            arrays = [x for x in taken if isinstance(x, np.ndarray)]
            if kind == "operation":
                with np.errstate(all="ignore"):
                    stack.append(np.asarray(_OPERATIONS[text](*self._aligned(arrays)), float))
            elif kind == "index":
                stack.append(_indexed(arrays[0], taken[1:]))
            elif kind == "range":
                stack.append(
                    _Range(*(_end(x) if isinstance(x, np.ndarray) else None for x in taken))
                )
            elif kind == "open":
                stack.append(None)
            else:
                stack.append(self.value(text) if kind == "name" else np.array([float(text)]))
        result = stack.pop()
        assert isinstance(result, np.ndarray)
        return result

    def _aligned(self, values: list[Array]) -> list[Array]:
        """The values, with axes that NumPy joins as a reader would: years first."""
        shapes = " and ".join(shape_words(x.shape[1:]) for x in values if x.ndim > 1)
        vectors = {x.shape[1] for x in values if x.ndim == 2} - {1}
        rows = {x.shape[1] for x in values if x.ndim == 3} - {1}
        columns = {x.shape[2] for x in values if x.ndim == 3} - rows
        if self.across in vectors and (vectors | rows) != {self.across}:
            columns.add(self.across)
        values = [x[:, None] if x.ndim == 2 and x.shape[1] in columns else x for x in values]
        axes = max(x.ndim for x in values)
        values = [x.reshape(x.shape + (1,) * (axes - x.ndim)) for x in values]
        lengths = {x.shape[1] for x in values if axes > 1} - {1}
        if len(lengths) == 2 and max(lengths) - min(lengths) == 1:
            self.uneven.add((min(lengths), max(lengths)))
            values = [x[:, : min(lengths)] for x in values]
        try:
            np.broadcast_shapes(*(x.shape for x in values))
        except ValueError:
            raise ExpressionError(
                f"joins {shapes}, which do not match. Take a part of one, as in x[1:20] or x[, 1]."
            ) from None
        return values


class _Range(NamedTuple):
    first: int | None
    last: int | None


def shape_words(shape: tuple[int, ...]) -> str:
    """A shape as a message gives it."""
    return f"{' by '.join(map(str, shape))} values" if shape else "a single number"


def _whole(index: Array) -> Array:
    if (
        len(index) > 1
        or index.ndim > 2
        or not np.all(np.isfinite(index) & (index == index.round()))
    ):
        raise ExpressionError(
            "an index must be a whole number, or an array of them, from the data."
        )
    return np.asarray(index[0])


def _end(index: Array) -> int:
    if (found := _whole(index)).ndim:
        raise ExpressionError("each end of a range must be one number.")
    return int(found)


def _indexed(value: Array, indices: list[Array | _Range | None]) -> Array:
    """Stan's indexing: from 1, and with both ends of a range."""
    if len(indices) >= value.ndim:
        raise ExpressionError(f"has {len(indices)} index(es) for {shape_words(value.shape[1:])}.")
    for axis, index in reversed(list(enumerate(indices, 1))):
        assert index is not None
        size = value.shape[axis]
        if isinstance(index, _Range):
            ends = [
                1 if index.first is None else index.first,
                size if index.last is None else index.last,
            ]
            if ends[0] > ends[1]:
                raise ExpressionError(f"the range {ends[0]}:{ends[1]} is empty.")
        else:
            ends = _whole(index).ravel().tolist()
        if outside := [at for at in ends if not 1 <= at <= size]:
            raise ExpressionError(f"the index {outside[0]:g} is outside 1 to {size}.")
        places = np.arange(ends[0], ends[1] + 1) if isinstance(index, _Range) else _whole(index)
        if value[0].size // max(size, 1) * places.size > _MAX_ELEMENTS:
            raise ExpressionError(f"picks over {_MAX_ELEMENTS:,} values.")
        value = value.take(places.astype(int) - 1, axis)
    return value
