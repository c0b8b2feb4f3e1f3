"""What every family must do, on each engine. CmdStan's turn needs a full CmdStan."""

import json

import numpy as np
import pytest

from farm.advice.future import Terms
from farm.advice.mse.loop import evaluate
from farm.advice.mse.procedures import Evaluation
from farm.advice.projection import Projection, project
from farm.engines import toolchain
from farm.engines.cmdstan import CmdStan
from farm.ensemble.record import as_stored, make_record
from farm.errors import InputError
from farm.grid.spec import rebuild
from farm.models import FAMILIES
from tests.models.age_example import SETTINGS as AGED
from tests.models.test_cmsy import CMSY
from tests.models.test_delay_difference import SPINY
from tests.support import STARTER, fit_here, flat, model_of

EXAMPLES = {
    "production": STARTER | {"shape": {"m": 1.2, "log_sd": 0.3}, "catch_error": {"log_sd": 0.1}},
    "delay_difference": SPINY | {"M": {"median": 0.3, "log_sd": 0.1}},
    "cmsy": CMSY,
    "age_structured": AGED,
}
FITS = [
    (name, way)
    for name in EXAMPLES
    for way in (["stanli"] if FAMILIES[name].catch_only else ["stanli", "mode", "cmdstan"])
]


@pytest.fixture(scope="module", params=FITS, ids="-".join)
def fitted(request):
    name, way = request.param
    model, engine = model_of(EXAMPLES[name]), None
    if way == "cmdstan":
        try:
            engine = CmdStan(toolchain.executable(model.program))
        except InputError:
            pytest.skip("needs a full CmdStan: see `farm doctor`")
    method = "mode" if way == "mode" else "nuts"
    found = fit_here(model, engine=engine, draws=200, attempts=1, method=method)
    return model, found, {name: x[::10] for name, x in flat(found.values).items()}


def test_gives_the_variables_that_it_declares(fitted):
    model, found, _ = fitted
    shapes = {
        name: (4, 200, *([len(labels)] if dim else [])) for name, dim, labels in model.variables()
    }
    assert {name: x.shape for name, x in found.values.items()} == shapes
    head, _ = make_record(model, found, as_stored(found.values))
    assert head["sketches"].keys() >= {"B_Bmsy", "F_Fmsy", "B_K", "MSY", "Bmsy", "Fmsy", "K"}
    assert ("rmse_percent" in head["diagnostics"]) != model.catch_only


def test_resolved_settings_come_back_from_json_and_resolve_to_themselves(fitted):
    model = fitted[0]
    again = rebuild(model.name, json.loads(json.dumps(model.to_json())), model.stock)
    assert again.to_json() == model.to_json() == again.refitted_to(model.stock).to_json()


def test_the_last_state_gives_the_last_status(fitted):
    model, _, v = fitted
    now = model.population(v)
    assert now.biomass / v["Bmsy"] == pytest.approx(v["B_Bmsy"][:, -1], rel=1e-6)
    catch = v["F_Fmsy"][:, -1] * v["Fmsy"] * now.exploitable
    assert np.median(catch) == pytest.approx(model.stock.catch[-1], rel=0.05)


def settled(model, v, rate):
    now = model.population(v)
    for _ in range(300):
        now = now.step(rate, None)
    return now


def test_300_years_at_fmsy_reach_bmsy_and_msy_and_no_other_rate_yields_more(fitted):
    model, _, v = fitted
    v = v | {"B_Bmsy": np.maximum(v["B_Bmsy"], 0.5)} if model.catch_only else v  # above its taper
    now = settled(model, v, v["Fmsy"])
    assert now.biomass == pytest.approx(v["Bmsy"], rel=1e-3)
    assert now.exploitable * v["Fmsy"] == pytest.approx(v["MSY"], rel=1e-3)
    for factor in (0.9, 1.1):
        rate = np.minimum(factor * v["Fmsy"], now.most_harvest)
        assert (settled(model, v, rate).exploitable * rate <= v["MSY"] * 1.0001).all()


def test_300_years_without_catch_reach_K(fitted):
    model, _, v = fitted
    assert settled(model, v, 0 * v["K"]).biomass == pytest.approx(v["K"], rel=1e-3)


def test_no_catch_and_five_times_msy_give_finite_projections(fitted):
    model, _, v = fitted
    catch = 5 * float(np.median(v["MSY"]))
    found = project(
        model, v, Projection(catch=[0, catch], years=30, interim=[1], autocorrelation=0.5), Terms(1)
    )
    assert all(np.isfinite(x).all() for x in found.values())
    assert found["p_crashed"][:, -1] == pytest.approx([0, 1], abs=0.05)
    assert found["realised_catch"][1, -1] < catch / 3
    assert (found["B_Bmsy"][0, :2] == found["B_Bmsy"][1, :2]).all()  # until the options take effect
    assert (found["F_Fmsy"][0, 0] == found["F_Fmsy"][1, 0]).all()
    assert (found["B_Bmsy"][0, 2] > found["B_Bmsy"][1, 2]).all()


@pytest.mark.parametrize("seed", range(3))
def test_more_catch_is_never_greener_and_a_catch_that_cannot_be_taken_never_green(fitted, seed):
    model, _, v = fitted
    rng, most = np.random.default_rng(seed), model.population(v).most_harvest
    # Reference points that the cap sets, rounded either way as the store may round them.
    v = v | {"Fmsy": v["Fmsy"] * 0 + most * (1 + 1e-7), "Bmsy": v["Bmsy"] / 50} if seed else v
    catches = np.sort(np.median(v["MSY"]) * np.exp(rng.uniform(-2, 4.5, 12))).tolist()
    found = project(model, v, Projection(catch=catches, years=8, target=0.5), Terms(seed))
    assert (np.diff(found["p_green"], axis=0) <= 0).all() and found["p_green"][0].any()
    green = (found["largest_green_catch"][:, None] >= catches).mean(axis=0)
    assert green == pytest.approx(found["p_green"][:, -1], abs=1e-9)
    rules = {str(x): {"rule": "constant", "catch": x} for x in catches}
    asked = Evaluation.read({"procedures": rules, "years": 8, "replicates": 20})
    paths = evaluate(model, v, asked, Terms(seed))
    short = paths["catch"] < np.array(catches)[:, None, None] * 0.9999
    assert short.any() and not paths["green"][short].any()


def test_with_perfect_knowledge_and_no_noise_fishing_at_fmsy_settles_at_bmsy(fitted):
    model, _, v = fitted
    rule = {"estimator": "perfect", "limit": 0, "target": 0.25 if model.catch_only else 0}
    asked = Evaluation.read(
        {"procedures": {"msy": rule}, "years": 300, "replicates": 5, "process_error": False}
    )
    assert evaluate(model, v, asked, Terms(1))["B_Bmsy"][0, -1] == pytest.approx(1, rel=1e-3)


def test_serves_as_an_operating_model_for_the_estimator(fitted):
    model, _, v = fitted
    found = evaluate(
        model, v, Evaluation.read({"procedures": {"a": {}}, "years": 3, "replicates": 4}), Terms(1)
    )
    assert all(np.isfinite(x).all() for x in found.values())
    assert found["fits"] == 12 > found["failed_fits"]


def test_its_own_figures_have_their_columns(fitted):
    model, _, v = fitted
    figures = model.figures(v)
    assert figures
    for figure in figures:
        for table in filter(None, (figure.lines, figure.points)):
            assert len({len(column) for column in table.values()}) == 1
            assert np.isfinite([table[figure.x], table[figure.y]]).all()
