import numpy as np
import pytest

from farm.engines.base import FitError
from farm.errors import InputError
from farm.models.cmsy import windows
from tests.support import STARTER, fit_here, model_of

CMSY = {"model": "cmsy", "catch": STARTER["catch"], "r": {"resilience": "medium"}}


def test_smoothing_keeps_a_constant_and_spreads_a_spike_by_the_kernel():
    assert windows.smoothed(np.full(12, 3.0)) == pytest.approx(3)
    spike = windows.smoothed(np.eye(21)[10])
    assert spike[11] / spike[10] == pytest.approx(np.exp(-0.5 / 1.112**2), rel=1e-4)
    assert spike[14] > 0 == spike[15]


@pytest.mark.parametrize(
    ("knots", "expected"),
    [
        ([1, 50, 100, 95], ([0.9, 1], [0.5, 0.9], [0.4, 0.8])),
        ([90, 100, 80, 70], ([0.2, 0.6], [0.2, 0.6], [0.2, 0.6])),
        ([40, 100, 10, 3], ([0.4, 0.8], [0.01, 0.4], [0.01, 0.1])),
        ([15, 100, 30, 30], ([0.8, 1], [0.5, 0.9], [0.01, 0.3])),
    ],
)
def test_default_windows_follow_the_shape_of_the_catch(knots, expected, tmp_path):
    catch = np.interp(range(31), [2, 10, 20, 30], knots)
    (tmp_path / "catch.csv").write_text(
        "year,catch\n" + "".join(f"{1980 + i},{c}\n" for i, c in enumerate(catch))
    )
    found = model_of(CMSY | {"catch": str(tmp_path / "catch.csv")}).to_json()
    assert (
        found["initial_window"],
        found["middle_window"]["range"],
        found["final_window"],
    ) == expected


@pytest.mark.parametrize(
    ("stock", "window"), [("pol_albacore", [0.4, 0.8]), ("wmed_spiny_lobster", [0.2, 0.6])]
)
def test_a_distant_middle_window_does_not_hold_the_last_one_down(shared, stock, window):
    assert (
        model_of(
            CMSY | {"catch": str(shared / "stocks" / stock / "catch.csv")}
        ).settings.final_window
        == window
    )


def test_every_draw_passes_the_windows_and_the_tapered_ratio_stands_beside_the_plain_one():
    middle = {"year": 2010, "range": [0.3, 0.5]}
    model = model_of(CMSY | {"middle_window": middle, "final_window": [0.01, 0.4]})
    v = fit_here(model).values
    P = v["B_Bmsy"] / 2
    assert 0.3 <= P[..., 15].min() < P[..., 15].max() <= 0.5 + 1e-7
    assert P[..., -1].max() <= 0.4 + 1e-7
    assert v["F_Fmsy"] == pytest.approx(model.stock.catch / (P * (v["K"] * v["r"] / 2)[..., None]))
    low = P[..., -1] < 0.25
    assert (v["F_Fmsy_tapered"] * 4 * P[..., -1])[low] == pytest.approx(v["F_Fmsy"][..., -1][low])
    assert (
        np.quantile(v["F_Fmsy"][..., -1] * v["Fmsy"], 0.99) < 1.5
    )  # none collapses under the last catch


def test_a_window_that_nothing_can_meet_is_named():
    with pytest.raises(FitError, match=r"middle_window \[1.3, 1.4\] rejects 100"):
        fit_here(model_of(CMSY | {"middle_window": {"year": 1997, "range": [1.3, 1.4]}}))


def test_few_survivors_leave_a_run_unconverged_after_more_pairs_are_drawn():
    settings = {
        "initial_window": [0.1, 0.9],
        "middle_window": {"year": 1996, "range": [0.5, 0.5001]},
    }
    convergence = fit_here(model_of(CMSY | settings)).convergence
    assert (convergence.converged, convergence.attempts) == (False, 4)
    assert "middle_window" in convergence.advice


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"r": 0.3}, "must be a range"),
        ({"final_window": [20, 60]}, "is on B/K"),
        ({"final_window": [0.6, 0.2]}, "lower one first"),
    ],
)
def test_impossible_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        model_of(CMSY | settings)
