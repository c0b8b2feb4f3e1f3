"""A run needs only B/Bmsy and F/Fmsy. The other series are given where its draws allow."""

import numpy as np
import pytest

from farm.ensemble.series import by_year
from farm.ensemble.status import StatusRule

RATIOS = {"B_Bmsy": np.array([[[2.0, 0.5], [1.0, 1.5]]]), "F_Fmsy": np.full((1, 2, 2), 0.5)}


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({}, {}),
        ({"K": 10}, {}),
        ({"Bmsy": 4, "Fmsy": 0.2}, {"B": 2, "F": 0.1}),
        ({"Bmsy": 4, "K": 10}, {"B": 2, "B_K": 0.2}),
    ],
)
def test_series_follow_from_the_reference_points_that_a_run_has(more, expected):
    found = by_year(RATIOS | {name: np.full((1, 2), x) for name, x in more.items()})
    last = {name: x[0, 0, -1] for name, x in found.items()}
    assert last == pytest.approx({"B_Bmsy": 0.5, "F_Fmsy": 0.5} | expected)


def test_a_stored_series_of_depletion_is_used_as_it_is():
    values = RATIOS | {"B_K": RATIOS["B_Bmsy"] / 4}
    assert by_year(values, years=0)["B_K"].tolist() == [[0.5, 0.25]]
    assert set(StatusRule().status(RATIOS).sketches) == {"B_Bmsy", "F_Fmsy"}
