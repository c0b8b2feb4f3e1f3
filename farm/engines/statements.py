"""A Stan program's statements as a tree: enough of its grammar to tell what assigns what."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

_TOKEN = re.compile(
    r'//[^\n]*|/\*.*?\*/|(?P<code>"[^"\n]*"|\w+|\.?[-+*/]=|[<>=!]=|&&|\|\||\S)',
    re.DOTALL | re.ASCII,
)
_TYPE = re.compile(
    r"int|real|array|tuple|(complex_)?(row_vector|vector|matrix)|complex|simplex|unit_vector"
    r"|(positive_)?ordered|cholesky_factor_co(rr|v)|(corr|cov|(row|column)_stochastic)_matrix"
    r"|sum_to_zero_(vector|matrix)"
)
_ASSIGNS = {"=", "+=", "-=", "*=", "/=", ".*=", "./="}
_PARTS_CLAUSES = {"&&", "||", "?", ":", ",", ";", "|", *_ASSIGNS}
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


@dataclass(frozen=True)
class Statement:
    """`words` are its own tokens: for a compound statement, those before its `body`.

    `start`, `end` and the `ends` of its words are offsets in the source.
    """

    words: Sequence[str]
    ends: Sequence[int]
    start: int
    end: int
    body: Sequence["Statement"] = ()

    @property
    def kind(self) -> str:
        """Its first word, such as `if` or `for`. It is `{` for a block."""
        return self.words[0]

    def __iter__(self) -> Iterator["Statement"]:
        """Itself, and every statement within it."""
        yield self
        for part in self.body:
            yield from part

    @property
    def declares(self) -> list[str]:
        """The variables that it declares."""
        if self.words[-1] != ";" or not _TYPE.fullmatch(self.kind):
            return []
        words = _outermost(self.words)
        if (bounds := _first(words, {"<", "="})) < len(words) and words[bounds] == "<":
            words = words[words.index(">") :]
        return [words[_first(words, {"=", ",", ";"}) - 1]] + [
            words[at + 1] for at, word in enumerate(words) if word == ","
        ]

    @property
    def value_start(self) -> int:
        """The offset of the `=` that gives its one declared variable a value, or else its end."""
        words = list(self.words)
        if len(self.declares) == 1:
            for at, word in enumerate(words):
                if word == "=" and words[at - 1] == self.declares[0]:
                    return self.ends[at] - 1
        return self.end

    @property
    def jumps(self) -> bool:
        """Whether it is a `break` or a `continue`."""
        return self.kind in ("break", "continue")

    @property
    def declares_integers(self) -> bool:
        """Whether it declares integers, or arrays of them."""
        return bool(self.declares) and "int" in _outermost(self.words)[:2]

    @property
    def counts(self) -> bool:
        """Whether it is a loop over a range, as against one over a container's elements."""
        head = _outermost(self.words[2:-1])
        return self.kind == "for" and head.count(":") > head.count("?")

    def clause(self, at: int) -> Sequence[str]:
        """The words of the comparison whose operator is at this place."""
        return self.words[
            self._edge(at, -1, _PARTS_CLAUSES) + 1 : self._edge(at, 1, _PARTS_CLAUSES)
        ]

    def item_end(self, at: int) -> int:
        """The place of the comma or bracket after the argument that starts at this place."""
        return self._edge(at, 1, {","})

    def _edge(self, at: int, step: int, stops: set[str]) -> int:
        depth = 0
        while 0 <= at < len(self.words):
            depth += step * _DEPTH.get(self.words[at], 0)
            if depth < 0 or (depth == 0 and self.words[at] in stops):
                break
            at += step
        return at

    @property
    def assigns(self) -> list[str]:
        """The variables that it assigns to, in whole or in part, without declaring them."""
        words = _outermost(self.words)
        operator = _first(words, _ASSIGNS)
        if operator == len(words) or self.declares or self.kind in ("target", "jacobian"):
            return []
        if self.kind != "(":
            return [self.kind]
        unpacked = self.words[: _first(self.words, _ASSIGNS)]
        return [
            word
            for at, word in enumerate(unpacked)
            if word.isidentifier() and unpacked[:at].count("[") == unpacked[:at].count("]")
        ]


def blocks(source: str) -> dict[str, Statement]:
    """The program's blocks, by names such as `transformed data`; or `ValueError`."""
    reader, found = _Reader(source), {}
    try:
        while reader.at < len(reader.tokens):
            block = reader.headed()
            found[" ".join(block.words)] = block
    except (IndexError, RecursionError):
        raise ValueError("its brackets are unbalanced, or nested too deeply") from None
    return found


def up_to_parameters(source: str) -> str:
    """The program cut off after its parameters. Its log density is then the log Jacobian."""
    later = ("transformed parameters", "model", "generated quantities")
    starts = [block.start for name, block in blocks(source).items() if name in later]
    return source[: min(starts, default=None)]


def random_variables(source: str) -> set[str]:
    """The generated quantities that random numbers can reach, through values or through control."""
    block, found = blocks(source).get("generated quantities"), set[str]()

    def is_random(statement: Statement) -> bool:
        return any(word in found or word.endswith("_rng") for word in statement.words)

    while block:
        before = len(found)
        for statement in block:
            jumps = any(part.jumps for part in statement)
            sources = statement if jumps and statement.kind in ("for", "while") else [statement]
            if any(map(is_random, sources)):
                found.update(name for part in statement for name in part.declares + part.assigns)
        if len(found) == before:
            break
    return found


class _Reader:
    def __init__(self, source: str) -> None:
        self.tokens = [token for token in _TOKEN.finditer(source) if token["code"]]
        self.at = 0

    def headed(self) -> Statement:
        """A block of the program, or a function."""
        first = self.at
        while self.tokens[self.at][0] not in ("{", ";"):
            self.at += 1
        head = self.at
        if self.tokens[head][0] == ";":
            self.at += 1
            return self._made(first, head)
        return self._made(first, head, self._braced(self.tokens[first][0] == "functions"))

    def _statement(self) -> Statement:
        first, kind = self.at, self.tokens[self.at][0]
        if kind == "{":
            return self._made(first, first + 1, self._braced())
        if kind not in ("if", "for", "while", "profile"):
            return self._made(first, self._past(";"))
        head, body = self._past(")"), [self._statement()]
        if kind == "if" and self.tokens[self.at][0] == "else":
            self.at += 1
            body.append(self._statement())
        return self._made(first, head, body)

    def _braced(self, functions: bool = False) -> list[Statement]:
        self.at += 1
        body = []
        while self.tokens[self.at][0] != "}":
            body.append(self.headed() if functions else self._statement())
        self.at += 1
        return body

    def _past(self, last: str) -> int:
        depth = 0
        while True:
            word = self.tokens[self.at][0]
            self.at, depth = self.at + 1, depth + _DEPTH.get(word, 0)
            if word == last and depth == 0:
                return self.at

    def _made(self, first: int, head: int, body: Sequence[Statement] = ()) -> Statement:
        own = self.tokens[first : max(head, first + 1)]
        words, ends = [token[0] for token in own], [token.end() for token in own]
        return Statement(words, ends, own[0].start(), self.tokens[self.at - 1].end(), body)


def _outermost(words: Sequence[str]) -> list[str]:
    """The words outside all brackets."""
    depth, found = 0, []
    for word in words:
        depth += _DEPTH.get(word, 0)
        if depth == 0 and word not in _DEPTH:
            found.append(word)
    return found


def _first(words: Sequence[str], wanted: set[str]) -> int:
    return next((at for at, word in enumerate(words) if word in wanted), len(words))
