import numpy as np
import pytest

from farm.cpue.trend import align
from farm.inputs.stock import Stock


def test_indices_in_any_units_and_spans_are_put_on_the_true_trend():
    rng = np.random.default_rng(1)
    truth = np.exp(np.cumsum(rng.normal(-0.04, 0.07, 32)))
    index = truth[:, None] * [1e-3, 50, 2] * np.exp(rng.normal(0, 0.1, (32, 3)))
    index[:2], index[20:, 0], index[:12, 1] = np.nan, np.nan, np.nan
    found = align(Stock(1990, np.ones(32), ("a", "b", "c"), index))
    assert found.converged
    assert found.years == range(1992, 2022)
    assert np.log(found.band[1] / truth[2:]).std() < 0.06
    offsets = np.nanmean(np.log(found.aligned / truth[2:, None]), axis=0)
    assert offsets == pytest.approx(offsets.mean(), abs=0.05)
