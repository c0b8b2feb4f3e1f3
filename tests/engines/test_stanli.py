"""stanli's known faults: each is mended by an edit, or refused with its line."""

from dataclasses import replace

import numpy as np
import pytest
import stanli

from farm.engines.base import FitError, Request
from farm.engines.program import Program
from farm.engines.rewrite import made_safe
from farm.engines.stanli import Density, Stanli
from tests.engines import generated

DATA, POINT = {"c": 2.0, "y": [0.7, -1.0, 1.9]}, np.array([0.5, 0.3, 0.2])


def program(model, functions=""):
    source = f"functions {{ {functions} }}\ndata {{ real c; vector[3] y; }}\n"
    return Program("mine", source + f"parameters {{ vector[3] a; }}\nmodel {{\n{model}\n}}", True)


FAULTS = {
    "stale after a branch": (
        "real p = 0; if (a[1] > 0) p = 3; if (p > 2.0) target += a[1];",
        (0.5, [1, 0, 0]),
    ),
    "a count of observations": (
        "real n = 0; for (i in 1:3) if (y[i] * a[1] > 0) n += 1; if (n > 1.5) target += n * a[2];",
        (0.6, [0, 2, 0]),
    ),
    "stale within a branch": (
        "int n = 1; if (a[1] > 0) { if (a[2] > 0) n = 2; if (y[n] < 0) target += a[3]; }",
        (0.2, [0, 0, 1]),
    ),
    "a repeated density": (
        "if (a[1] > 0) for (i in 1:2) c ~ normal(a[2], 1);",
        (-2.89, [0, 3.4, 0]),
    ),
    "a repeated density in a long loop": (
        "real p = 0; for (t in 1:500) { if (a[1] > 0) p += 1; for (i in 1:2) c ~ normal(a[2], 1); }"
        "target += p;",
        (-945, [0, 1700, 0]),
    ),
    "a row": (
        "matrix[2, 3] M = rep_matrix(1, 2, 3); if (a[1] > 0) M[2] = a'; target += sum(M);",
        (4, [1, 1, 1]),
    ),
}


@pytest.mark.parametrize(("model", "truth"), FAULTS.values(), ids=FAULTS)
def test_the_edits_give_the_density_and_gradient_that_the_program_states(model, truth):
    value, gradient = Density(program(model), DATA)(POINT)
    assert [value, *gradient] == pytest.approx([truth[0], *truth[1]])


@pytest.mark.parametrize(("model", "truth"), FAULTS.values(), ids=FAULTS)
def test_stanli_still_needs_each_edit(model, truth):
    """If this fails with a newer stanli, take that edit out."""
    try:
        value = stanli.Model(stan_code=program(model).source, data=DATA).log_prob_grad(POINT)[0]
    except RuntimeError:
        value = np.nan
    assert value != pytest.approx(truth[0])


def test_a_return_in_a_while_loop_leaves_the_function():
    first = "int first(vector y) { int i = 0; while (i < 3) { i += 1; if (y[i] < 0) return i; }"
    assert Density(program("target += a[first(y)];", first + " return 3; }"), DATA)(POINT)[0] == 0.3


REFUSED = {
    "get_real": "target += a[1];\ntarget += get_real(fft(a)[1]);\ntarget += a[2];",
    "in place of `break`": "real p = 0; for (i in 1:3) { if (y[i] > 9) break; }\n"
    "for (i in 1:3) { if (a[1] > 0) p += 1; if (p > 0.5) break; }\ntarget += p;",
    "Remove this": "real p = 0; if (a[2] > 0) p = 1;\nif (a[1] > 0) { real u = 1; u += 1; }\n"
    "if (a[3] > 0) target += p;",
    "data alone": "int n = 1; if (a[1] > 0) n = 2;\nreal s = sum(a[1:n]);\ntarget += s + a[1];",
    "Check its indices": "target += a[3];\ntarget += a[4];\ntarget += a[1];",
}


@pytest.mark.parametrize("edit", REFUSED)
def test_a_refusal_names_stanli_the_line_the_edit_and_cmdstan(edit):
    with pytest.raises(FitError, match=rf"^stanli cannot run mine.stan, line 6, .*{edit}.*CmdStan"):
        Density(program(REFUSED[edit]), DATA)


def test_an_early_return_that_it_cannot_run_is_refused_at_its_line():
    f = "real f(vector a) { int i = 0; while (i < 3 && a[1] > 0) { i += 1;\nreturn a[i]; }\nreturn 7; }"
    with pytest.raises(FitError, match=r"line 2, .*early `return`"):
        Density(program("target += f(a);", f), DATA)


def test_wrong_data_are_not_blamed_on_the_program():
    with pytest.raises(FitError, match=r"^Stan refused the data: .*variable name=y"):
        Density(program("target += a;"), DATA | {"y": [1.0]})


@pytest.mark.parametrize("seed", range(30))
def test_a_generated_program_gives_its_interpreted_values_or_is_refused(seed):
    case = generated.Case.of(seed)
    assert made_safe(case.program.source).count("\n") == case.program.source.count("\n")
    try:
        density = Density(case.program, generated.DATA)
    except FitError as error:
        assert generated.is_refusal(str(error))
        return
    for point in generated.POINTS[:3]:
        written = density.outputs(point)
        found = [density(point)[0], *written["ts"], *written["gs"]]
        assert found == pytest.approx(case.interpreted(point), rel=1e-7, abs=1e-9)


def test_outputs_that_stanlis_compiled_code_miswrites_are_written_again():
    case, request = generated.Case.of(63), Request([{}], np.empty(0), 30, 60, seed=1)
    case = replace(case, bodies=case.bodies | {"model": "target += -dot_self(a) / 2;"})
    for own in (True, False):
        draws = Stanli().sample(replace(case.program, own=own), generated.DATA, request).draws
        truth = [case.interpreted(a)[4:] for a in draws["a"][0, ::5]]
        assert np.allclose(draws["gs"][0, ::5], truth) == own
