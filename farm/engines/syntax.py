"""Stan's text as tokens: what a program declares, and today's spelling of what Stan 2.33 removed.

Nothing here decides whether a program is valid. What is not recognised is left for the compiler.
"""

import re
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

MAX_CHARACTERS = 1_000_000
MAX_NESTING = 100

TOKEN = re.compile(
    r"""(?P<include>\#include(?:[ \t]*(?:"[^"\n]*"|'[^'\n]*'|<[^<>\n]*>)|[ \t]+[^\s"'<]\S*))
    |(?P<comment>(?://|\#)[^\n]*|/\*.*?(?:\*/|\Z))
    |"[^"\n]*"?|\w+|\S""",
    re.DOTALL | re.VERBOSE,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SCALARS = {"int", "real", "complex"}
_TYPES = _SCALARS | set(
    """vector row_vector matrix complex_vector complex_row_vector complex_matrix simplex ordered
    positive_ordered unit_vector sum_to_zero_vector sum_to_zero_matrix cov_matrix corr_matrix
    cholesky_factor_cov cholesky_factor_corr row_stochastic_matrix column_stochastic_matrix
    tuple""".split()  # noqa: SIM905
)
_DISCRETE = re.compile(
    r"(bernoulli|binomial|categorical|multinomial)(_logit)?|beta_binomial|hypergeometric"
    r"|poisson(_log)?|neg_binomial(_2(_log)?)?|ordered_(logistic|probit)|discrete_range"
)
_CONTINUOUS = re.compile(
    r"(std_|skew_|exp_mod_|log)?normal|student_t|cauchy|(double_)?exponential|logistic|gumbel"
    r"|((scaled_)?inv_)?chi_square|(inv_)?(gamma|wishart)|weibull|frechet|rayleigh|wiener|uniform"
    r"|pareto(_type_2)?|beta(_proportion)?|von_mises|dirichlet|lkj_(corr(_cholesky)?|cov)"
    r"|multi_(normal(_prec|_cholesky)?|student_t|gp(_cholesky)?)|gaussian_dlm_obs"
)
_RENAMED = {
    "increment_log_prob": "target += ",
    "get_lp": "target",
    "fabs": "abs",
    "multiply_log": "lmultiply",
    "binomial_coefficient_log": "lchoose",
    "cov_exp_quad": "gp_exp_quad_cov",
}


class StanSyntaxError(ValueError):
    """Text that is past a limit, or whose brackets do not pair."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


class Declaration(NamedTuple):
    """A variable at the top level of a block. `axes` counts the indices of one element.

    `sizes` are as they are written, so a square matrix may have one for its two axes.
    """

    name: str
    block: str
    type: str
    axes: int
    line: int
    sizes: tuple[str, ...]


class _Tokens:
    """The tokens of a text, less its comments, with each bracket's partner."""

    def __init__(self, source: str) -> None:
        if len(source) > MAX_CHARACTERS:
            raise StanSyntaxError(1, f"the program is over {MAX_CHARACTERS:,} characters long.")
        self.words: list[str] = []
        self.gaps: list[str] = []
        self.lines: list[int] = []
        gap, end, line = list[str](), 0, 1
        for found in TOKEN.finditer(source):
            line += source.count("\n", end, found.end())
            gap.append(source[end : found.start()])
            word, end = found[0], found.end()
            if found["comment"]:
                gap.append("//" + word[1:] if word[0] == "#" else word)
            else:
                self.words.append(word)
                self.gaps.append("".join(gap))
                self.lines.append(line)
                gap = []
        self.tail = "".join(gap) + source[end:]
        self.partner: dict[int, int] = {}
        self.depth: list[int] = []
        self._pair()

    def _pair(self) -> None:
        opened: list[int] = []
        for at, word in enumerate(self.words):
            if word in _CLOSERS.values():
                if not opened or _CLOSERS[self[opened[-1]]] != word:
                    raise StanSyntaxError(self.lines[at], f"this '{word}' closes no bracket.")
                self.partner[opened.pop()] = at
            self.depth.append(len(opened))
            if word in _CLOSERS:
                opened.append(at)
            if len(opened) > MAX_NESTING:
                raise StanSyntaxError(self.lines[at], f"brackets nest over {MAX_NESTING} deep.")
        if opened:
            last = opened[-1]
            raise StanSyntaxError(self.lines[last], f"this '{self[last]}' is never closed.")

    def __getitem__(self, at: int) -> str:
        return self.words[at] if 0 <= at < len(self.words) else ""

    def after(self, at: int) -> int:
        """The place after a token, or after all that it brackets."""
        return self.partner.get(at, at) + 1

    def level(self, start: int, end: int) -> Iterator[int]:
        """The places in a span that are inside none of its brackets."""
        while start < end:
            yield start
            start = self.after(start)

    def commas(self, opener: int) -> list[int]:
        """The places of the commas and bars that part a bracket's items."""
        return [at for at in self.level(opener + 1, self.partner[opener]) if self[at] in (",", "|")]

    def items(self, opener: int) -> list[str]:
        """The text of each item in a bracket."""
        marks = [opener, *self.commas(opener), self.partner[opener]]
        return ["".join(self.words[start + 1 : end]) for start, end in pairwise(marks)]

    def after_type(self, at: int) -> int:
        """The place after the type that starts here, with its bounds and sizes."""
        kind, at = self[at], at + 1
        if self[at] == "<":
            while self[at] not in (">", ";", "") and self[at] not in _TYPES:
                at = self.after(at)
            at += self[at] == ">"
        return self.after(at) if self[at] in ("[", "(") and kind not in _SCALARS else at

    def blocks(self) -> Iterator[tuple[str, int]]:
        """Each block's name, and the place of its brace."""
        start = 0
        for at in self.level(0, len(self.words)):
            if self[at] == "{":
                yield " ".join(self.words[start:at]), at
                start = self.after(at)


def code(source: str) -> str:
    """The text less its comments and spacing."""
    return " ".join(found[0] for found in TOKEN.finditer(source) if not found["comment"])


def declarations(source: str) -> list[Declaration]:
    """The variables of a program in today's syntax, but for the locals of its model block."""
    tokens, found = _Tokens(source), list[Declaration]()
    for block, brace in tokens.blocks():
        at, end = brace + 1, tokens.partner[brace]
        while at < end and block not in ("functions", "model"):
            sizes: list[str] = []
            if tokens[at] == "array" and tokens[at + 1] == "[":
                sizes, at = tokens.items(at + 1), tokens.after(at + 1)
            if (kind := tokens[at]) not in _TYPES:
                at = tokens.after(at)
                continue
            two = kind.endswith("matrix") or kind.startswith("cholesky")
            axes = len(sizes) + (0 if kind in (*_SCALARS, "tuple") else 1 + two)
            first = tokens.after_type(at)
            brackets = [i for i in tokens.level(at, first) if tokens.after(i) == first > i + 1]
            sizes += tokens.items(brackets[0]) if brackets and axes > len(sizes) else []
            at = first
            while at < end and tokens[at] != ";":
                if at == first or tokens[at - 1] == ",":
                    line = tokens.lines[at]
                    found.append(Declaration(tokens[at], block, kind, axes, line, tuple(sizes)))
                at = tokens.after(at)
    return found


def random_data(source: str) -> int | None:
    """The first line at which transformed data calls a random number generator, if it does."""
    tokens = _Tokens(source)
    braces = [brace for name, brace in tokens.blocks() if name == "transformed data"]
    inside = (at for brace in braces for at in range(brace, tokens.partner[brace]))
    return next(
        (
            tokens.lines[at]
            for at in inside
            if tokens[at].endswith("_rng") and tokens[at + 1] == "("
        ),
        None,
    )


def modernised(source: str) -> str:
    """The program in today's syntax, with everything on the line where it was."""
    tokens = _Tokens(source)
    new = list(tokens.words)
    _calls(tokens, new)
    _arrows(tokens, new)
    _arrays(tokens, new)
    return "".join(gap + word for gap, word in zip(tokens.gaps, new, strict=True)) + tokens.tail


def _arrays(tokens: _Tokens, new: list[str]) -> None:
    """`real x[T]` to `array[T] real x`, and a function's `real[,] x` to `array[,] real x`."""
    for at, word in enumerate(tokens.words):
        if word not in _TYPES:
            continue
        sizes = at + 1
        unsized = tokens[sizes] == "[" and tokens[sizes + 1] in (",", "]")
        if not unsized:
            name = tokens.after_type(at)
            sizes = name + 1
            if not (tokens[name].isidentifier() and tokens[sizes] == "["):
                continue
        span = range(sizes, tokens.after(sizes))
        moved = "".join(" " * bool(tokens.gaps[i] and i > sizes) + new[i] for i in span)
        new[at] = f"array{moved} {word}"
        for i in span:
            new[i] = ""
        new[span[-1]] = " " * (unsized and not tokens.gaps[min(span.stop, len(new) - 1)])


def _arrows(tokens: _Tokens, new: list[str]) -> None:
    """`x <- 1;` to `x = 1;`. Anywhere but after the start of a statement, it is `x < -1`."""
    statements = [(brace + 1, tokens.partner[brace]) for _, brace in tokens.blocks()]
    while statements:
        starts = True
        for at in tokens.level(*statements.pop()):
            word = tokens[at]
            if word == "{" and starts:
                statements.append((at + 1, tokens.partner[at]))
            elif starts and word.isidentifier():
                arrow = at + 1
                while tokens[arrow] == "[":
                    arrow = tokens.after(arrow)
                if (tokens[arrow], tokens[arrow + 1]) == ("<", "-") and not tokens.gaps[arrow + 1]:
                    new[arrow : arrow + 2] = "=", ""
            starts = word in (";", "else", "(") or (word == "{" and starts)


def _calls(tokens: _Tokens, new: list[str]) -> None:
    """Functions that were renamed, and densities that now take a bar after their first argument."""
    words = tokens.words
    calls = [at - 1 for at, word in enumerate(words) if word == "(" and tokens[at - 1]]
    functions = next((brace for name, brace in tokens.blocks() if name == "functions"), 0)
    inside = range(functions, tokens.partner.get(functions, 0))
    definitions = {at for at in calls if at in inside and tokens.depth[at] == 1}
    defined = {words[at]: at for at in definitions}
    sampled = {words[at] for at in calls if tokens[at - 1] == "~"}
    statement = list(accumulate(word == ";" for word in words))
    dividing = {statement[at] for at, word in enumerate(words) if word == "/"}
    for at in calls:
        name, commas = words[at], tokens.commas(at + 1)
        stem = name.removesuffix("_log")
        if tokens[at - 1] == "~":
            continue
        if name in defined:
            if (
                stem != name
                and stem in sampled
                and not {f"{stem}_lpdf", f"{stem}_lpmf"} & {*defined}
            ):
                first = defined[name] + 2
                first += tokens[first] == "data"
                first = tokens.after(first + 1) if tokens[first] == "array" else first
                new[at] = f"{stem}_lpmf" if tokens[first] == "int" else f"{stem}_lpdf"
        elif name == "fabs" and statement[at] in dividing:  # abs keeps an integer an integer
            new[at], new[tokens.partner[at + 1]] = "abs(1.0 * ", "))"
        elif name in _RENAMED:
            new[at] = _RENAMED[name]
        elif name == "if_else" and len(commas) == 2:  # which was real, even between integers
            new[at], new[commas[0]], new[commas[1]] = "(", ") ? 1.0 * (", ") : ("
            new[tokens.partner[at + 1]] = "))"
        elif name.endswith(("_cdf_log", "_ccdf_log")):
            new[at] = "{0}_l{2}".format(*stem.rpartition("_"))
        elif stem != name and _DISCRETE.fullmatch(stem):
            new[at] = f"{stem}_lpmf"
        elif stem != name and _CONTINUOUS.fullmatch(stem):
            new[at] = f"{stem}_lpdf"
        barred = new[at].endswith(("_lpdf", "_lpmf", "_cdf", "_lcdf", "_lccdf"))
        if barred and commas and at not in definitions and tokens[commas[0]] == ",":
            new[commas[0]] = " |"
