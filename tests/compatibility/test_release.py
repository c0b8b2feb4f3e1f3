"""What release 0.1.0 wrote and showed, against today's. See record.py for its archive."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import pytest

import farm
from tests.compatibility import record
from tests.ensemble.test_status import assert_as_by_hand

CORRECTED = (
    # RMSE counted parameters differently by family. Production's is as it was.
    r".*/(members/[34]/diagnostics/rmse_percent|runs/rmse_percent/[34])",
    # The recent catch left out the hidden catch of the second run.
    r"/commands/relative/rows/\d/(?!year|group).*",
    r"/script/mse/performance/2/aav",
    # A run that cannot be scored was not named.
    r"/commands/summary/warnings",
    # The default is now the status's limit, and 0.5 where it has none.
    r"/python/project/limit/default",
)


def differences(old, new, at=""):
    """Where something recorded is now missing or different. More keys are no difference."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(value, new.get(key, "missing"), f"{at}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{at}/{place}")
    elif new != (pytest.approx(old, rel=1e-5, abs=1e-9) if isinstance(old, float) else old):
        corrected = any(re.fullmatch(pattern, at) for pattern in CORRECTED)
        if new == "missing" or not corrected:
            yield f"{at}: was {old!r}, and is {new!r}"


def changes(old, new, at=""):
    return list(differences(old, json.loads(json.dumps(new, default=str)), at))


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("release_0.1.0.tar.xz"), tmp_path, filter="data")
    return tmp_path


@pytest.fixture
def old(folder):
    return json.loads((folder / "record.json").read_text())


@pytest.fixture
def grid(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return tomllib.loads((folder / "grid.toml").read_text())


def test_its_store_plans_as_nothing_to_fit(folder, grid, old):
    members = old["outputs"]["script"]["summary"]["members"]
    plan = farm.plan(grid | {"diagnostics": {}}, "store")
    assert repr(plan) == "5 runs: 5 already stored, 0 to fit."
    assert list(plan.runs["id"]) == [member["id"] for member in members]
    # That release ignored `peels` for CMSY, whose two are therefore new.
    assert repr(farm.plan(grid, "store")).endswith("13 already stored, 2 to fit.")
    del grid["axes"]["family"]["catch_only"]
    assert repr(farm.plan(grid, "store")).endswith("12 already stored, 0 to fit.")


def test_another_posterior_is_not_taken_for_a_stored_one(grid):
    grid["diagnostics"], levels = {}, grid["axes"]["family"]
    assert farm.plan(grid | {"seed": 2}, "store").counts.stored == 0
    levels["schaefer"]["impaired_below"] = 0.2
    levels["hidden_catch"]["shape"] = {"m": 1, "hybrid": True}
    levels["delay"]["brody"] = 0.81
    assert farm.plan(grid, "store").counts.stored == 2


def test_running_its_grid_again_keeps_its_ids_and_draws(grid, old, fit):
    summary, was = fit(grid, "store").summary(), old["outputs"]["script"]["summary"]
    assert summary["refits"]["converged"] == 10
    assert "default windows" in summary["warnings"][0]
    assert not changes({key: was[key] for key in was.keys() - {"refits", "warnings"}}, summary)
    assert farm.plan(grid, "store").counts.to_fit == 0
    found = farm.verify("store")
    assert (found.whole, found.runs, found.other) == (15, {}, [])


def test_its_summary_and_projections_are_unchanged(folder, old, client):
    shutil.rmtree(folder / "store/records/advice")
    results, was = farm.open(folder / "store"), old["outputs"]["script"]
    assert not changes(was["summary"], results.summary())
    ahead = results.project([0, 20], 3, interim=10, limit=0.4, client=client, progress=False)
    assert not changes(was["catch"], ahead)


def test_every_status_figure_on_its_store_is_the_sum_done_by_hand(folder):
    results = farm.open(folder / "store")
    last = int(results.posterior.year[-1])
    recent = {"biomass_years": [last - 3, last], "fishing_years": [last - 4, last - 1]}
    for stated in (
        {"overfished_below": {"B_Bmsy": 1.4}, "intervals": [90]},
        recent | {"overfished_below": {"B_K": 0.6}, "overfishing_above": {"F_Fmsy": 0.5}},
        {"limit": {"B_K": 0.5}, "fishing_limit": {"F_Fmsy": 0.6}},
        recent | {"biomass_at": "end", "limit": {"B_Bmsy": 1.5}},
    ):
        assert_as_by_hand(results, stated)


def test_its_commands_flags_arguments_and_settings_remain(old):
    now, was = json.loads(json.dumps(record.interface())), old["interface"]
    assert not changes({part: was[part] for part in ("commands", "python")}, now)
    for name, table in was["settings"].items():  # whose classes' names are not public
        nearest = min((changes(table, one) for one in now["settings"].values()), key=len)
        assert not nearest, name
    for name, options in now["commands"].items():
        added = options.keys() - was["commands"].get(name, options).keys()
        assert not [flag for flag in added if options[flag]["required"]]


@pytest.mark.slow
def test_its_script_json_exports_and_plots_give_what_they_gave(folder, old):
    now = record.outputs(folder)
    assert not changes(old["outputs"], now)
    was = old["outputs"]["commands"]["relative"]["rows"][0]["catch"]
    assert now["commands"]["relative"]["rows"][0]["catch"] > was  # not its stored projection
