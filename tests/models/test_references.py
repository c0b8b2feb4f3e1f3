"""Agreement with JABBA, CMSY+ and the published tables, on real stocks."""

import json

import numpy as np
import pytest

from farm.inputs.files import read_toml

JABBA = [
    *("albacore_schaefer", "bet_fox", "bum_shared_q_var", "hake_pella_m", "hake_plim_bprior"),
    *("iotc_bsh_schaefer", "iotc_swo_fox"),
]


@pytest.fixture
def case(shared, fit, monkeypatch):
    def run(name, folder="cases", **sections):
        monkeypatch.chdir(shared / folder)
        with open(f"{name}.json") as reference:
            return fit(read_toml(shared / folder / f"{name}.toml") | sections), json.load(reference)

    return run


def agreeing(results, reference, quantities):
    (member,) = results.summary()["members"]
    assert member["state"] == "converged"
    for quantity in quantities:
        theirs = reference["quantities"][quantity]
        for point, allowed in (("10", 0.3), ("50", 0.2), ("90", 0.3)):
            gap = np.log(member["quantities"][quantity][point] / theirs[point]) / theirs["log_sd"]
            assert abs(gap) < allowed, (quantity, point)
    assert member["kobe"] == pytest.approx(reference["kobe"], abs=0.06)
    return member


def test_the_delay_difference_model_agrees_with_an_independent_fit(case):
    results, reference = case("dd_albacore", "references")
    agreeing(results, reference, reference["quantities"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
def test_a_data_poor_stock_keeps_its_collapsed_tail(case, seed):
    """The reference is the exact posterior, found without MCMC."""
    results, reference = case("wmed_schaefer", "references", seed=seed)
    assert 0.02 < agreeing(results, reference, reference["quantities"])["kobe"]["red"] < 0.04


def test_gives_the_published_deep_7_assessment(shared, fit, monkeypatch):
    monkeypatch.chdir(folder := shared / "references/mhi_deep7")
    grid = read_toml(folder / "grid.toml") | {"status": {"overfished_below": {"B_Bmsy": 0.867}}}
    grid["base"]["extra_obs_sd"] = {"FRS": grid["base"]["extra_obs_sd"], "BFISH": 0}
    published = json.loads((folder / "published.json").read_text())["results"]
    (member,) = (results := fit(grid)).summary()["members"]
    medians = [member["quantities"][name]["50"] for name in ("B_Bmsy", "MSY")]
    expected = [published["B_Bmsy.cur"]["mu"], published["MSY"]["mu"] * 1e6]
    assert medians == pytest.approx(expected, rel=0.03)
    draws = results.posterior.squeeze("run")
    assert float(draws["extra_obs_sd"].sel(index="BFISH").max()) == 0
    overfished = float((draws["B_Bmsy"].isel(year=-1) < 0.867).mean())
    assert member["kobe"]["red"] + member["kobe"]["yellow"] == pytest.approx(overfished, abs=1e-6)
    assert member["kobe"]["green"] > 0.99


@pytest.mark.parametrize("name", JABBA)
def test_agrees_with_jabba(case, name):
    results, reference = case(name)
    member = agreeing(results, reference, ("K", "r", "MSY", "B_Bmsy", "F_Fmsy"))
    assert member["year"] == reference["year"]
    found = member["diagnostics"]
    assert found["rmse_percent"] == pytest.approx(reference["rmse_percent"], abs=1)
    for index, p in reference["runs_test_p"].items():
        assert 0.02 <= p <= 0.12 or (found["runs_test_p"][index] >= 0.05) == (p >= 0.05)
    if options := reference.get("projection"):
        rows = results.project([option["catch"] for option in options])["rows"]
        for key in ("year", "p_B_above_Bmsy", "p_F_below_Fmsy", "p_green"):
            theirs = [x for option in options for x in option[key]]
            assert [row[key] for row in rows] == pytest.approx(theirs, abs=0.05)


def test_retrospective_agrees_with_jabba(case):
    results, reference = case("albacore_schaefer", diagnostics={"peels": 5})
    found = results.summary()["members"][0]["diagnostics"]
    expected = reference["retrospective"]["mohns_rho"]
    assert {key: found["mohns_rho"][key] for key in expected} == pytest.approx(expected, abs=0.08)
    # Schaefer's Bmsy is half of K in every draw.
    assert found["mohns_rho"]["B_K"] == pytest.approx(found["mohns_rho"]["B_Bmsy"], abs=1e-5)
    assert found["mase"] == pytest.approx(reference["retrospective"]["mase"], abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["iotc_blue_shark_published", "iotc_swordfish_published"])
def test_gives_the_published_medians(case, name):
    results, reference = case(name)
    for member in results.summary()["members"]:
        scenario = member["levels"]["scenario"]
        allowed = 0.1 if (name, scenario) == ("iotc_swordfish_published", "S1") else 0.06
        medians = {key: member["quantities"][key]["50"] for key in reference[scenario]}
        assert member["state"] == "converged"
        assert medians == pytest.approx(reference[scenario], rel=allowed)


@pytest.mark.parametrize("name", ["albacore", "hake", "rock_lobster", "spiny_lobster"])
def test_agrees_with_cmsy(case, name):
    results, reference = case(f"cmsy_{name}")
    (member,) = results.summary()["members"]
    assert (member["state"], member["ess"], member["rhat"]) == ("converged", None, None)
    for quantity, theirs in reference["quantities"].items():
        for point, allowed in (("2.5", 0.08), ("50", 0.03), ("97.5", 0.08)):
            assert member["quantities"][quantity][point] == pytest.approx(
                theirs[point], rel=allowed
            )
    for quantity, theirs in reference["point_estimates"].items():
        assert member["quantities"][f"point_estimate[{quantity}]"]["50"] == pytest.approx(
            theirs, rel=0.03
        )
    K = results.details(member["id"])["settings"]["K"]
    assert K["median"] * np.exp(np.array([-2, 2]) * K["log_sd"]) == pytest.approx(
        reference["K_range"], rel=1e-3
    )
