"""Each built-in program, with the data that real fits give it, by stanli and by native Stan."""

import numpy as np
import pytest

from farm.cpue import posterior, standardize
from farm.cpue.logbook import Columns, LogbookSource, read_logbook
from farm.cpue.trend import align
from farm.engines import native
from farm.engines.stanli import Stanli
from tests.models.age_example import SETTINGS as AGED
from tests.models.age_example import tristan
from tests.models.reference import PAIRS
from tests.models.test_revisions import RUNS, TABLES
from tests.support import GRIDS, ROOT, STARTER, fit_here, model_of


class _SamplingBeganError(Exception):
    """Its arguments are the program, the data and the inits."""


def first_call(fit, *arguments):
    def stop(self, program, data, request):
        raise _SamplingBeganError(program, data, request.inits)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(_SamplingBeganError) as stopped:
        patch.setattr(Stanli, "sample", stop)
        patch.delattr(Stanli, "split")  # so that NUTS gets the data, whitened
        fit(*arguments)
    return stopped.value.args


def every_parameterisation(family):
    for settings in RUNS[family].values():
        pair = PAIRS[family](model_of(settings))
        for one in pair.parameterisations(np.random.default_rng(1)):
            problem = one.problem
            yield problem.program, problem.data, [problem.density.named(one.modes[0].point)]
    yield first_call(fit_here, model_of(settings))


def standardisations():
    terms = [("area", "fixed"), ("soak_time", "continuous"), ("vessel", "random")]
    source = LogbookSource(file=str(GRIDS / "logbook/simulated_logbook.csv"))
    for family in ("gamma", "lognormal"):
        plan = standardize.plan(read_logbook(source, Columns(terms=terms)), family, select=False)
        rng = np.random.default_rng(1)
        yield first_call(posterior.sample, plan.design, family, None, Stanli(), rng)


CASES = {
    "production": lambda: every_parameterisation("production"),
    "delay_difference": lambda: every_parameterisation("delay_difference"),
    "age_structured": lambda: [first_call(fit_here, model_of(x)) for x in (AGED, tristan())],
    "standardize": standardisations,
    "trend": lambda: [first_call(align, model_of(STARTER).stock)],
}


def test_no_program_is_left_out():
    assert set(CASES) == {path.stem for path in (ROOT / "stan").glob("*.stan")}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_native_stan_gives_the_same_density_gradient_and_outputs(
    name, httpstan, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for table, text in TABLES.items():
        (tmp_path / f"{table}.csv").write_text(text)
    with np.errstate(all="ignore"):
        for program, data, inits in CASES[name]():
            assert program.name == name
            assert native.compare(program, data, inits) == "httpstan"
