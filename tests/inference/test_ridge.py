import numpy as np
import pytest

from farm.engines.program import Program
from farm.engines.stanli import Density
from farm.inference.ridge import Ridge
from farm.resources import shipped


@pytest.fixture(scope="module")
def points():
    """A hyperbola that is five times as wide at one end as at the other, and widens across too."""
    place, other, noise = np.random.default_rng(1).standard_normal((3, 4000))
    first = (
        np.hypot(1, place)
        + 0.5 * other
        + 0.1 * 5 ** (np.tanh(place) / 2) * 3 ** (np.tanh(other) / 2) * noise
    )
    return np.column_stack([first, place, other])


@pytest.fixture(scope="module")
def ridge(points):
    return Ridge.learnt(points, np.eye(3)[1:])


def test_a_learnt_ridge_comes_out_straight_and_evenly_wide(points, ridge):
    straight = ridge.straightened(points)
    off = straight[:, 0] - 0.5 * straight[:, 2]
    parts = [off[(low < x) & (x < low + 1)] for low in (-2, -0.5, 1) for x in points.T[1:]]
    assert np.ptp([part.mean() for part in parts]) < 0.03
    assert [part.std() for part in parts] == pytest.approx([0.1] * 6, rel=0.2)
    assert ridge.bent(straight) == pytest.approx(points)


def test_stan_bends_as_python_does(points, ridge):
    functions = (shipped("stan") / "functions/ridge.stan").read_text()
    source = f"""functions {{ {functions} }}
    data {{ matrix[2, 4] ridge_places; vector[4] ridge_line, ridge_curve; vector[2] ridge_narrowing; }}
    parameters {{ vector[3] u; }}
    transformed parameters {{
      vector[3] bent = learnt_ridge(u, ridge_places, ridge_line, ridge_curve, ridge_narrowing);
    }}
    model {{ target += learnt_ridge_log_det(u, ridge_places, ridge_narrowing); }}"""
    density = Density(Program("ridge", source), ridge.stan_data())
    found = density.outputs(points[:5])
    widths = (ridge.bent(points[:5] + np.eye(3)[0]) - ridge.bent(points[:5]))[:, 0]
    assert [density(point)[0] for point in points[:5]] == pytest.approx(np.log(widths))
    assert found["bent"] == pytest.approx(ridge.bent(points[:5]))
