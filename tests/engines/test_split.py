"""Split HMC against closed forms, under normal approximations that are wrong on purpose."""

import os
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from farm.engines import forks
from farm.engines.base import FitError, SplitRequest
from farm.engines.program import Program
from farm.engines.stanli import Density, Stanli

SKEWED = Program(
    "skewed",
    """parameters { vector[3] u; }
    transformed parameters { real x = exp(u[1]); }
    model { target += 5 * u[1] - x; u[2] ~ normal(u[1], 0.5); u[3] ~ student_t(8, 0, 1); }""",
)
WALLED = Program(
    "walled",
    """parameters { vector[1] u; }
    model { u ~ std_normal(); 1 ~ normal(1, 1 - u[1]); target += log(1 - u[1]); }""",
)
ANGLES = (2.0, 2.8)
ROUGH = np.array([[0.3, 0.15, 0], [0.15, 0.4, 0], [0, 0, 1.5]])
REQUEST = SplitRequest(np.ones((4, 3)), np.array([1.7, 1.4, 0.2]), ROUGH, 2, ANGLES, 0.6, 6000, 1)


def split(program, request, threads=1):
    return Stanli(threads).split(Density(program, {}), request)


def test_draws_follow_the_posterior_and_not_the_approximation():
    draws = split(SKEWED, REQUEST).draws
    u, shares = draws["u"], [0.01, 0.1, 0.5, 0.9, 0.99]
    for x, truth in [
        (draws["x"], stats.gamma(5)),
        (u[..., 1] - u[..., 0], stats.norm(0, 0.5)),
        (u[..., 2], stats.t(8)),
    ]:
        found = np.array([(x < truth.ppf(p)).mean() for p in shares])
        assert stats.norm.ppf(found) == pytest.approx(stats.norm.ppf(shares), abs=0.12)


def test_under_its_own_normal_no_orbit_is_refused():
    program = Program("normal", "parameters { vector[9] u; } model { u ~ normal(2, 3); }")
    request = SplitRequest(np.zeros((2, 9)), np.full(9, 2.0), 9 * np.eye(9), 3, ANGLES, 1.1, 300, 1)
    assert np.diff(split(program, request).draws["u"], axis=1).all()


def test_an_orbit_that_stan_rejects_is_refused_and_counted_divergent():
    """The density is a standard normal's, but Stan rejects all above 1."""
    chains = split(
        WALLED, SplitRequest(np.zeros((4, 1)), np.zeros(1), np.eye(1), 1, ANGLES, 0.5, 5000, 1)
    )
    u = chains.draws["u"][..., 0]
    assert u.max() < 1 and chains.divergent.any()
    assert not np.diff(u)[chains.divergent[:, 1:]].any()
    assert (u < 0).mean() == pytest.approx(0.5 / stats.norm.cdf(1), abs=0.025)


@pytest.mark.parametrize("threads", [2, 3, 9])
def test_draws_are_the_same_however_the_chains_are_shared_out(threads):
    request = replace(REQUEST, draws=300)
    one, many = split(SKEWED, request), split(SKEWED, request, threads)
    assert np.array_equal(one.draws.values, many.draws.values)
    assert len(np.unique(one.draws["x"][:, -1])) == 4


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux makes copies")
class TestCopies:
    def test_each_share_has_a_process_of_its_own(self):
        ids = forks.shared_zeros((4,))
        forks.side_by_side(lambda share: ids.put(share, os.getpid()), 4, 2)
        assert ids[0] == ids[2] == os.getpid() and 0 < ids[1] == ids[3] != ids[0]

    def test_a_copy_that_fails_fails_the_fit(self):
        with pytest.raises(FitError, match="ended with the status 1"):
            forks.side_by_side(lambda share: 1 / (1 - share.start), 2, 2)

    def test_with_no_process_to_spare_the_work_is_done_here(self, monkeypatch):
        def refuse():
            raise BlockingIOError

        monkeypatch.setattr(os, "fork", refuse)
        done = []
        forks.side_by_side(done.extend, 4, 2)
        assert sorted(done) == [0, 1, 2, 3]
