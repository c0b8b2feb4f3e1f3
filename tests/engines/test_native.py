"""The comparison with native Stan: what it passes, and what it catches."""

from dataclasses import replace

import numpy as np
import pytest

from farm.engines import native, stanli
from farm.engines.base import FitError
from farm.engines.program import Program
from farm.engines.stanli import Density
from tests.engines import generated

SOURCE = """parameters { real a; }
model { a ~ normal(0, 1); }
generated quantities { real twice = 2 * a; real noise = normal_rng(0, 1); }"""
IDIOM = Program(
    "idiom",
    """parameters { real a; simplex[3] s; }
    model { real p = 0; if (a > 0) p = 3; if (p > 2.0) target += a; s ~ dirichlet([2, 3, 4]'); }""",
    own=True,
)


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ("a ~", "target += 7; a ~", None),
        ("rng(0", "rng(5", None),
        ("normal(0, 1)", "normal(0, 1.0001)", "log density changes by|gradient"),
        ("a ~", "if (a > 0) target += 0.001; a ~", "log density changes by"),
        ("a ~", 'if (a > 1) reject("no"); a ~', "only native Stan rejects"),
        ("2 * a", "2.0001 * a", "twice (p.stan, line 3)"),
    ],
)
def test_only_a_real_difference_is_reported(old, new, difference):
    program, points = Program("p", SOURCE), np.array([[-1.0], [0.3], [1.5]])
    other = Density(replace(program, source=SOURCE.replace(old, new)), {})
    theirs = [native.Evaluation(*other(x), other.outputs(x)) for x in points]
    found = native.first_difference(program, Density(program, {}), points, theirs)
    assert any(x in found for x in difference.split("|")) if difference else found is None


def test_with_no_native_stan_a_program_is_unchecked(monkeypatch):
    monkeypatch.setattr(native, "at_hand", list)
    assert native.compare(IDIOM, {}) is None


@pytest.mark.slow
def test_native_stan_passes_the_edited_program_and_catches_the_unedited(httpstan, monkeypatch):
    assert native.compare(IDIOM, {}) == "httpstan"
    monkeypatch.setattr(stanli, "made_safe", lambda source, _: source)
    monkeypatch.setattr(stanli, "translate", stanli.translate.__wrapped__)
    with pytest.raises(FitError, match=r"stanli and httpstan disagree on idiom.stan.*CmdStan"):
        native.compare(IDIOM, {})


@pytest.mark.slow
def test_generated_programs_that_stanli_alone_gets_wrong_give_native_stans_values(httpstan):
    cases = [generated.Case.of(seed) for seed in (4, 46, 70, 87, 114, 186)]
    assert all(map(generated.is_wrong_unedited, cases))
    assert set(generated.outcomes(cases)) == {"agrees"}
