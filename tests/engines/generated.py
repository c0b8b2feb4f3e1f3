"""Seeded Stan programs with branches, loops and reassigned locals, in every block that has them.

Variables start as constants and conditions test them, which is what leads stanli astray.
"""

import json
import random
import re
import warnings
from dataclasses import dataclass
from itertools import islice

import numpy as np
import stanli

from farm.engines import httpstan, native
from farm.engines.base import Columns, FitError
from farm.engines.cmdstan import workspace
from farm.engines.executables import bracketed
from farm.engines.program import Program
from farm.engines.stanli import Density

DATA = {"N": 3, "y": [0.7, -1.0, 1.9], "k": [2, 3, 1], "c": 0.4}
POINTS = np.random.default_rng(0).normal(0, 1.2, (8, 3))
_DATA = "int N; vector[N] y; array[N] int k; real c;"
_SAMPLING = r"(c|y\[(?:[^][]|\[\d\])*\]) ~ normal\((.*?), 1\);"
_KEPT = {"transformed parameters": "t", "generated quantities": "g"}


class _Writer:
    """Writes statements that are valid and end: each integer variable stays within 1 to 3."""

    def __init__(self, rng, reals, vectors, fixed, functions, *, target=False, returns=False):
        self.rng, self.reals, self.vectors = rng, [*reals, "p", "q"], [*vectors, "v"]
        self.fixed, self.functions = fixed, functions
        self.target, self.returns = target, returns
        self.indices, self.names, self.loops = [], 0, 0

    def one(self, *choices):
        choice = self.rng.choice(choices)
        return choice() if callable(choice) else choice

    def index(self):
        return self.one(
            "1", "2", "3", "k[1]", *self.indices * 4, self.one("n", "m[2]", "2", "1", "3", "N")
        )

    def variable(self):
        return self.one(
            *self.reals * 2,
            lambda: f"{self.one(*self.vectors)}[{self.index()}]",
            lambda: self.one(f"w[{self.index()}]", f"M[{self.index()}, {self.index()}]"),
        )

    def real(self, depth=2):
        if depth == 0 or self.rng.random() < 0.3:
            return self.one(
                *("0.0", "1.0", "3.0", "c", self.variable, self.variable, self.variable),
                lambda: f"a[{self.index()}]",
                lambda: self.one(*self.fixed, f"y[{self.index()}]", self.index()),
            )

        def x():
            return self.real(depth - 1)

        return self.one(
            lambda: f"({x()} {self.one('+', '-')} {x()})",
            lambda: f"({x()} * tanh({x()}))",
            lambda: f"{self.one('sin', 'inv_logit', 'log1p_exp')}({x()})",
            lambda: f"{self.one('fmin', 'fmax')}({x()}, {self.limit()})",
            lambda: f"({self.condition(0)} ? {x()} : {x()})",
            lambda: self.one(f"step({x()} - 0.537)", f"(({self.condition(0)}) * {x()})"),
            lambda: f"{self.one('sum', 'mean')}({self.one(*self.vectors, 'w')}) / 4",
            lambda: f"{self.one(*self.functions)}({x()}, a, y, k)" if self.functions else x(),
        )

    def observed(self):
        return self.one("c", f"y[{self.index()}]")

    def limit(self):
        return self.one("-0.513", "0.0137", "0.537", "1.371", "2.013")

    def condition(self, depth=1):
        return self.one(
            *[lambda: f"{self.variable()} {self.one('>', '<')} {self.limit()}"] * 4,
            *[lambda: f"a[{self.index()}] {self.one('>', '<=')} {self.limit()}"] * 3,
            lambda: f"y[{self.index()}] > 0",
            lambda: f"{self.one('n', 'm[1]', 'm[2]', *self.indices)} {self.one('==', '!=', '>')} 2",
            lambda: f"{self.real(depth)} > {self.limit()}",
            lambda: (
                f"({self.condition(0)} {self.one('&&', '||')} {self.condition(0)})"
                if depth
                else "c > 0"
            ),
        )

    def simple(self):
        effects = []
        if self.target:
            effects += [lambda: f"target += {self.real()} * a[{self.index()}];"] * 3
            effects += [lambda: f"{self.observed()} ~ normal({self.variable()}, 1);"] * 2
            effects += [lambda: f"target += normal_lpdf({self.observed()} | {self.real(1)}, 2);"]
            effects += [lambda: f"target += poisson_log_lpmf(k[{self.index()}] | sin(p));"]
        if self.loops:
            effects += [lambda: f"if ({self.condition()}) {self.one('break', 'continue')};"]
        if self.returns:
            effects += [lambda: f"if ({self.condition()}) return {self.real()};"]
        return self.one(
            *[lambda: f"{self.variable()} {self.one('=', '=', '+=', '-=')} {self.real()};"] * 4,
            *[lambda: f"{self.variable()} {self.one('=', '+=')} {self.one('1', '3', '-2')};"] * 3,
            lambda: f"{self.one('n', 'n', 'm[1]', 'm[2]')} = {self.index()};",
            lambda: self.one(
                "n = n % 3 + 1;",
                f"{self.one(*self.vectors)} = {self.one('a', 'y', 'v / 2', 'reverse(v)', 'M[:, 2]')};",
                f"v[1:2] = {self.one('a', 'y', 'v')}[2:3];",
                f"M[{self.index()}] = v';",
                f"M[:, {self.index()}] = {self.one('a', 'y', 'v')};",
                f"n = {self.one('max', 'min')}({self.index()}, 2);",
                f"m[1] = 1 + ({self.condition(0)});",
            ),
            *effects,
        )

    def statement(self, depth):
        if depth == 0 or self.rng.random() < 0.3:
            return self.simple()
        return self.one(
            *[lambda: f"if ({self.condition()}) {self.body(depth)}"] * 3,
            lambda: f"if ({self.condition()}) {{ {self.body(depth)} }} else {self.body(depth)}",
            *[lambda: self.loop(depth)] * 2,
            lambda: self.local(depth),
        )

    def body(self, depth):
        parts = [self.statement(depth - 1) for _ in range(self.rng.randint(1, 2))]
        return parts[0] if len(parts) == 1 else "{\n" + "\n".join(parts) + "\n}"

    def local(self, depth):
        self.names += 1
        name, start = f"u{self.names}", self.one("0", self.real)
        self.reals.append(name)
        body = f"{self.body(depth)}\n{self.body(depth)}"
        self.reals.pop()
        return f"{{ real {name} = {start};\n{body} }}"

    def loop(self, depth):
        self.names += 1
        i, long = f"i{self.names}", 4 if self.loops else self.one(40, 70)
        head, tail, index = self.one(
            *[(f"for ({i} in 1:N) ", "", i)] * 3,
            (f"for ({i} in k) ", "", i),
            (f"for ({i} in 1:{self.index()}) ", "", i),
            (f"for ({i} in 1:{long}) ", "", f"{i} % 3 + 1"),
            (f"{{ int {i} = 0; while ({i} < 3 && {self.condition()}) {{ {i} += 1; ", " } }", i),
        )
        self.indices.append(f"({index})" if "%" in index else index)
        self.loops += 1
        body = self.body(depth)
        self.indices.pop()
        self.loops -= 1
        return head + body + tail

    def block(self):
        start = [
            *(f"real {x} = {self.one('0', '0', '1', 'c', 'a[1]')};" for x in "pq"),
            f"vector[3] v = {self.one('rep_vector(0, 3)', 'y', 'a')};",
            "array[3] real w = {0.0, 1.0, 3.0}; matrix[3, 3] M = rep_matrix(1, 3, 3);",
            "int n = 1; array[2] int m = {1, 3};",
        ]
        return "\n".join(start + [self.statement(2) for _ in range(self.rng.randint(2, 4))])


_ALL = "p + 0.7 * q + dot_product(v, y) + w[1] - w[2] + 0.3 * (w[3] + sum(M) + n + m[1] - m[2])"


@dataclass(frozen=True)
class Case:
    """The text of its functions, and of the statements in each later block."""

    seed: int
    functions: str
    bodies: dict[str, str]

    @classmethod
    def of(cls, seed):
        rng, functions, text, bodies = random.Random(seed), [], "", {}
        if rng.random() < 0.4:
            body = _Writer(rng, [], [], ["x"], [], returns=True).block()
            body = re.sub(r"\bN\b", "3", re.sub(r"\bc\b", "0.4", body))
            functions = [f"f{seed}"]
            text = f"real f{seed}(real x, vector a, vector y, array[] int k) {{\n{body}\n"
            text += f"return tanh({_ALL}); }}"
        for block in ("transformed parameters", "model", "generated quantities"):
            x = _KEPT.get(block)
            fixed = ["c"] if x == "t" else ["t", "ts[2]"]
            if x is None:
                body = _Writer(rng, [], [], fixed, functions, target=True).block()
                bodies[block] = f"{body}\nif (t > 0.537) target += a[2];\ntarget += sin({_ALL});"
            elif rng.random() < 0.5:
                body = _Writer(rng, [x], [f"{x}s"], fixed, functions).block()
                bodies[block] = f"{body}\n{x}s[3] += {_ALL};"
            else:
                bodies[block] = ""
        return cls(seed, text, bodies)

    @property
    def program(self):
        return _program(f"case{self.seed}", _DATA, self.functions, self.bodies)

    def interpreted(self, point):
        """The log density, `ts` and `gs`, with no compiler: stanli runs transformed data one
        statement at a time, with every value known, so the fault cannot reach it."""
        model = re.sub(_SAMPLING, r"lp -= square(\1 - \2) / 2;", self.bodies["model"])
        bodies = self.bodies | {"model": model.replace("target +=", "lp +=")}
        blocks = "".join(f"{_start(block)} {{ {body} }}" for block, body in bodies.items())
        source = (
            f"functions {{ {self.functions} }} data {{ {_DATA} vector[3] a; }} transformed data "
            f"{{ real lp = 0; {blocks} }} parameters {{ real z; }} generated quantities "
            "{ vector[7] found = append_row(lp, append_row(ts, gs)); }"
        )
        density = Density(Program("interpreted", source), DATA | {"a": point})
        return density.outputs(np.zeros(1))["found"]


def _start(block):
    x = _KEPT.get(block)
    return f"real {x} = 0; vector[3] {x}s = rep_vector(0, 3);" if x else ""


def _program(name, data, functions, bodies):
    source = f"functions {{\n{functions}\n}}\ndata {{ {data} }}\nparameters {{ vector[3] a; }}\n"
    source += "".join(f"{x} {{ {_start(x)} {{\n{body}\n}} }}\n" for x, body in bodies.items())
    return Program(name, source, own=True)


def batch(cases):
    """One program that is any of the cases, as its data `which` says. It costs one compile."""
    bodies = {
        block: "\n".join(f"if (which == {x.seed}) {{ {x.bodies[block]} }}" for x in cases)
        for block in cases[0].bodies
    }
    return _program("batch", _DATA + " int which;", "\n".join(x.functions for x in cases), bodies)


def is_refusal(message):
    """Whether it names stanli, the line, a reason, an edit and CmdStan."""
    return bool(re.match(r"stanli cannot run \S+, line \d+, `.*`: .+\. .+\. Or .*CmdStan", message))


def outcomes(cases):
    """For each case beside native Stan: "agrees", "refused", or how it differs."""
    program = batch(cases)
    asked = [{"point": x.tolist(), "data": {"which": case.seed}} for case in cases for x in POINTS]
    with workspace(DATA | {"which": -1}) as work:
        (work / "points.json").write_text(json.dumps(asked))
        reply = httpstan.evaluate(program, httpstan.compiled(program), work, 600)
    names, rows = bracketed(reply["names"]), iter(reply["rows"])
    for case in cases:
        theirs = [
            native.Evaluation(
                x["value"], np.array(x["gradient"]), Columns(names, np.array(x["outputs"]))
            )
            for x in islice(rows, len(POINTS))
        ]
        try:
            density = Density(case.program, DATA)
        except FitError as error:
            yield "refused" if is_refusal(str(error)) else str(error)
        else:
            yield native.first_difference(case.program, density, POINTS, theirs) or "agrees"


def is_wrong_unedited(case):
    """Whether stanli, given the case as it is written, computes another log density."""
    try:
        edited = Density(case.program, DATA)
        with warnings.catch_warnings(action="ignore"):
            plain = stanli.Model(stan_code=case.program.source, data=DATA)
        return not np.allclose(
            *np.array([(plain.log_prob_grad(x)[0], edited(x)[0]) for x in POINTS]).T
        )
    except (FitError, RuntimeError):
        return False
