import numpy as np
import pytest

from tests.support import STARTER, fit_here, flat, model_of


def sampler_of(found):
    return found.log[-1].split(": ")[1].split(",")[0]


def test_split_hmc_agrees_with_nuts():
    model = model_of(STARTER)
    quick, nuts = fit_here(model, draws=2000), fit_here(model, draws=2000, max_depth=10)
    assert (sampler_of(quick), sampler_of(nuts)) == ("split HMC", "NUTS")
    for name in ("K", "r", "process_sd", "B_Bmsy", "F_Fmsy"):
        ours, theirs = (
            np.log(flat(x.values)[name]).reshape(8000, -1)[:, -1] for x in (quick, nuts)
        )
        gaps = np.diff([np.quantile(x, [0.05, 0.5, 0.95]) for x in (ours, theirs)], axis=0)
        assert np.abs(gaps).max() < 0.25 * theirs.std(), name


@pytest.mark.parametrize("stated", [{"warmup": 140}, {"adapt_delta": 0.9}, {"max_depth": 8}])
def test_a_setting_of_nuts_is_never_ignored(stated):
    found = fit_here(model_of(STARTER), draws=50, attempts=1, **stated)
    assert sampler_of(found) == "NUTS" and "split" not in " ".join(found.log)


def test_a_stock_that_may_collapse_is_left_to_the_other_samplers():
    early = {"indices": [{"name": "cpue", "years": [1995, 1998]}]}
    vague = {"K": {"median": 9000, "log_sd": 1}, "r": {"median": 0.3, "log_sd": 0.6}}
    found = fit_here(model_of(STARTER | early | vague), attempts=1)
    assert "split HMC" in found.log[1] and sampler_of(found) == "NUTS"


def test_a_fit_that_only_just_meets_the_rule_is_made_again_by_nuts():
    model = model_of(STARTER)
    first = fit_here(model).convergence
    found = fit_here(model, min_ess=0.9 * min(first.ess, first.ess_tail), attempts=1)
    assert found.log[1].endswith("converged") and sampler_of(found) == "NUTS"
