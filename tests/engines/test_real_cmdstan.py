"""One real compile, and all that is done with its executable. It needs a full CmdStan."""

import numpy as np
import pytest

from farm.engines import native, toolchain
from farm.engines.base import FitError, Request
from farm.engines.cmdstan import CmdStan
from farm.engines.program import Program
from farm.errors import InputError
from farm.inference import programs
from farm.inference.problem import Outputs
from farm.inference.settings import Sampler

pytestmark = pytest.mark.slow

SOURCE = """data { int at; vector[2] rate; }
parameters { real<lower=0> x; real a; }
model {
  real p = 0;
  x ~ gamma(10, rate[at]);
  a ~ std_normal();
  if (a > 0) p = 3;
  if (p > 2.0) target += -square(a);
}
generated quantities { real twice = 2 * x; }"""
PROGRAM, DATA = Program("gamma", SOURCE, own=True), {"at": 2, "rate": [1.0, 2.0]}


@pytest.fixture
def engine(monkeypatch):
    monkeypatch.setenv("STAN_NO_RANGE_CHECKS", "true")
    try:
        toolchain.installation()
    except InputError:
        pytest.skip("needs a full CmdStan: see `farm doctor`")
    return CmdStan(toolchain.executable(PROGRAM))


def fit(engine, alone, **sampler):
    def translate(draws):
        values = {name: draws[name] for name in ("x", "a", "twice")}
        return Outputs(values, {"x": values["x"]}, values)

    rng, inits = np.random.default_rng(1), [{"x": 3.0, "a": -0.5}]
    return programs.fit(PROGRAM, DATA, translate, Sampler(**sampler), engine, rng, inits, alone)


@pytest.mark.parametrize("alone", [False, True])
def test_it_samples_the_posterior_with_or_without_stanli(engine, alone):
    found = fit(engine, alone)
    assert found.convergence.converged
    assert found.values["twice"].mean() == pytest.approx(10, abs=0.3)
    assert (found.values["a"] > 0).mean() == pytest.approx(1 / (1 + np.sqrt(3)), abs=0.04)


def test_its_own_optimiser_gives_the_mode_and_a_normal_approximation(engine):
    found = fit(engine, True, method="mode")
    assert found.estimates["mode[x]"]["50"] == pytest.approx(9 / 2, rel=1e-3)
    logs = np.log(found.values["x"])
    assert (logs.mean(), logs.std()) == pytest.approx((np.log(5), 10**-0.5), rel=0.05)


def test_it_checks_stanli(engine):
    assert native.compare(PROGRAM, DATA) == "CmdStan"


def test_an_own_program_keeps_its_range_checks(engine):
    with pytest.raises(FitError, match=r"(?s)out of range.*gamma\.stan, line 5"):
        engine.sample(PROGRAM, DATA | {"at": 3}, Request([{}], np.empty(0), 10, 10, seed=1))
