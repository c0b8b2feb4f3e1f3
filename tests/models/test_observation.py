import numpy as np
import pandas as pd
import pytest

from farm.errors import InputError
from tests.support import STARTER, fit_here, model_of, plan_of

TIGHT = {"median": 0.3, "log_sd": 0.01}


@pytest.fixture
def three(tmp_path):
    """Settings with the indices a, b and c."""
    table = pd.read_csv(STARTER["index"]).iloc[:, :2].dropna()
    noise = np.random.default_rng(1).lognormal(0, 0.2, (3, len(table)))
    columns = dict(zip("abc", table.iloc[:, 1].to_numpy() * noise, strict=True))
    pd.DataFrame({"year": table.iloc[:, 0], **columns}).to_csv(tmp_path / "i.csv", index=False)
    return STARTER | {"index": str(tmp_path / "i.csv")}


def test_each_index_has_the_extra_sd_that_it_is_given(three):
    model = model_of(three | {"extra_obs_sd": {"c": 0, "a": TIGHT}})
    a, b, c = fit_here(model, draws=200, attempts=1).values["extra_obs_sd"].reshape(-1, 3).T
    assert np.median(a) == pytest.approx(0.3, rel=0.02) and b.std() > 0.01 and not c.any()


def test_a_prior_that_every_index_has_is_one_run_however_it_is_written(three):
    spellings = [
        {"extra_obs_sd": TIGHT},
        {"extra_obs_sd": dict.fromkeys("abc", TIGHT)},
    ]
    assert len({plan_of({"base": three | one}).specs[0].id for one in spellings}) == 1


def test_indices_that_share_an_sd_share_its_prior_and_a_refit_keeps_its_own(three):
    model = model_of(three | {"extra_obs_sd": {"b": TIGHT, "c": 0.1}, "share_obs_sd": [["a", "b"]]})
    assert model.to_json()["extra_obs_sd"] == {"a": TIGHT, "b": TIGHT, "c": 0.1}
    without_c = model.refitted_to(model.stock.keeping(np.array([[True, True, False]])))
    assert without_c.to_json()["extra_obs_sd"] == TIGHT


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"extra_obs_sd": {"d": 0.1}}, "extra_obs_sd.*'d'"),
        ({"extra_obs_sd": {"a": -1}}, "for 'a', must be zero or more"),
        ({"extra_obs_sd": {"b": 0}, "fixed_obs_sd": 0}, "leaves 'b' with no observation error"),
        ({"extra_obs_sd": {"a": 0.1, "b": 0.2}, "share_obs_sd": [["a", "b"]]}, "one prior"),
    ],
)
def test_bad_sds_are_refused(three, settings, words):
    with pytest.raises(InputError, match=words):
        model_of(three | settings)
