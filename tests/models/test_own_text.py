"""The two things that read a user's text: the expression parser and the syntax rewriter."""

import random

import numpy as np
import pytest

from farm.engines import syntax
from farm.engines.program import Program, read_own_program
from farm.engines.stanli import Density
from farm.errors import InputError
from farm.models.own_stan import expressions
from farm.models.own_stan.expressions import Evaluator, ExpressionError, parse
from tests.models.own_example import NORMAL, PUBLISHED

VALUES = {
    "a": np.array([2.0, 3.0]),
    "n": np.array([2.0]),
    "x": np.array([[1.0, 2, 4], [3, 5, 9]]),
    "m": np.arange(12.0).reshape(2, 3, 2),
}


def value(text):
    def look_up(name):
        if name not in VALUES:
            raise ExpressionError(name)
        return VALUES[name]

    return Evaluator(look_up)(parse(text))


def generated(rng, depth):
    """An expression whose operators bind as Python's do."""
    if not depth:
        return rng.choice(["a", "n", "2.", "0.5", "1.5e0", ".25"])
    one, other = generated(rng, depth - 1), generated(rng, rng.randrange(depth))
    forms = [f"{one} {op} {other}" for op in "+-*/"]
    forms += [f"-{one}", f"({one})", f"sqrt({one})", f"log({one})", f"({one})^-n^2.", f"-a^({one})"]
    return rng.choice([*forms, f"where({one} < {other}, {one}, a)"])


def test_generated_expressions_have_the_value_that_python_gives_them():
    rng, names = random.Random(1), VALUES | {k: getattr(np, k) for k in ("sqrt", "log", "where")}
    for text in (f"a * {generated(rng, 4)}" for _ in range(500)):
        with np.errstate(all="ignore"):
            try:
                expected = eval(text.replace("^", "**"), dict(names))
            except (ZeroDivisionError, OverflowError):
                continue
        np.testing.assert_allclose(value(text), expected, 1e-12, err_msg=text)


@pytest.mark.parametrize(
    ("text", "first_draw"),
    [
        ("x[n]", 2),
        ("x[2:] / x[:n]", [2, 2]),
        ("m[, 2]", [1, 3, 5]),
        ("m[3][1]", 4),
        ("m[2:3, 1] .* a", [4, 8]),
        ("m * x", [[0, 1], [4, 6], [16, 20]]),
    ],
)
def test_indexing_is_stans(text, first_draw):
    assert value(text)[0].tolist() == first_draw


def test_a_fuzzed_expression_gives_a_value_or_an_error():
    rng, outcomes = random.Random(1), set()
    pieces = [
        *"axmn()[]:,+-*/^<=.1203 _'\"\\\0é²",
        "exp(",
        "where(",
        "1e999",
        "9" * 400,
        "x[",
        "m[",
    ]
    for _ in range(6000):
        text = rng.choice(["", "x[1:n] * m[, 2][1:2]", "where(x > a, m[n, 1], x[:])", "m[x[1]:n]"])
        for _ in range(rng.randint(1, 4)):
            at = rng.randint(0, len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randint(0, 1) :]
        try:
            outcomes.add(type(value(text)))
        except ExpressionError:
            outcomes.add("refused")
    assert outcomes == {np.ndarray, "refused"}


def test_an_expression_has_limits_of_size_and_nesting():
    for opener, closer in (("(", ")"), ("-", ""), ("exp(", ")"), ("a^", ""), ("x[", "]")):
        deep = expressions.MAX_NESTING
        parse(opener * (deep - 1) + "1" + closer * (deep - 1))
        with pytest.raises(ExpressionError, match="nests over 50 deep"):
            parse(opener * deep + "1" + closer * deep)
    assert value("1" + "+1" * 999) == 1000
    with pytest.raises(ExpressionError, match="over 2,000 characters"):
        parse("1" + "+1" * 1000)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("real<lower=0, upper=f(a[1])> x[T, 2];", "array[T, 2] real<lower=0, upper=f(a[1])> x;"),
        ("vector[N] v[T + 1] = w;", "array[T + 1] vector[N] v = w;"),
        ("real[] f(int[,] k, vector[] v)", "array[] real f(array[,] int k, array[] vector v)"),
        ("x[1] <- 2; if (x[1]<-2) y <- a<-1;", "x[1] = 2; if (x[1]<-2) y = a<-1;"),
        ("increment_log_prob(normal_log(y, 0, 1));", "target += (normal_lpdf(y | 0, 1));"),
        ("a = poisson_log(n, 2) + fabs(b);", "a = poisson_lpmf(n | 2) + abs(b);"),
        ("n ~ poisson_log(2); // real x[2];", "n ~ poisson_log(2);"),
        ('print("real x[2]; a <- 1");', 'print("real x[2]; a <- 1");'),
    ],
)
def test_removed_syntax_gets_todays_spelling(old, new):
    def block(text):
        return f"model {{\n{text}\n}}"

    assert syntax.code(syntax.modernised(block(old))) == syntax.code(block(new))


def test_a_rewritten_program_has_the_density_that_it_states():
    source = """parameters { real a[2]; } model { real b; b <- if_else(a[1] > 0, 1, 2) / 2;
    increment_log_prob(b * a[2] + fabs(-3) / 2 * a[1]); }"""
    density = Density(Program("p", syntax.modernised(source)), {})
    assert density(np.array([1.0, 1.0]))[1] == pytest.approx([1.5, 0.5])


def test_a_fuzzed_program_keeps_its_lines_or_gives_an_error():
    rng, outcomes = random.Random(1), set()
    pieces = [*'()[]{}<>,;|~#"\n', "<-", "/*", "*/", "//", "real", "array", "tuple", "matrix", "[]"]
    pieces += [
        "()",
        "[,]",
        "if_else(a,\nb, c)",
        "fabs()",
        "f_log(a)",
        "~ f()",
        "functions",
        "é",
        "",
    ]
    for _ in range(1500):
        words = rng.choice([PUBLISHED, NORMAL]).replace("[", " [").split(" ")
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(words))
            words[at : at + rng.randint(0, 1)] = [rng.choice(pieces)]
        source = " ".join(words)
        try:
            new = syntax.modernised(source)
            syntax.declarations(new), syntax.random_data(new)
            outcomes.add(new.count("\n") == source.count("\n"))
        except syntax.StanSyntaxError as error:
            assert 1 <= error.line <= source.count("\n") + 1
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"0": "model {" + "(" * 100}, "nest over 100 deep"),
        ({"0": " " * 1_000_001}, "1,000,000 characters"),
        ({str(i): f"#include {i + 1}.stan" for i in range(30)}, "includes nest over 20 deep"),
        ({str(i): f"#include {i + 1}.stan\n" * 4 * (i < 9) for i in range(10)}, "1,000 files"),
        ({"0": "\0"}, "is not text"),
    ],
)
def test_a_program_has_limits_of_size_and_nesting(files, words, tmp_path):
    for name, text in files.items():
        (tmp_path / f"{name}.stan").write_text(text)
    with pytest.raises(InputError, match=words):
        read_own_program(tmp_path / "0.stan")
