import json

import pytest

import farm
from tests.support import GRIDS, STARTER, cli, small_grid, write_grid


def test_a_newcomer_can_init_plan_and_estimate(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    assert cli("init", tmp_path).returncode == 2
    done = cli("plan", tmp_path / "grid.toml", "--estimate")
    for words in (
        "catch.csv, 1995 to 2024, pots + nets",
        "survey, 2010 to 2024, 15 observations",
        "4 to fit",
        "core-hours",
    ):
        assert words in done.stdout
    assert {path.name for path in tmp_path.iterdir()} == {"grid.toml", "catch.csv", "index.csv"}


def test_a_second_run_fits_nothing_and_plan_knows_what_is_stored(copied_store, tmp_path):
    done = cli("run", write_grid(tmp_path / "grid.toml", small_grid()), "--store", copied_store)
    assert (done.returncode, "Fitting" in done.stderr) == (0, False)
    assert done.stdout.strip().endswith("overfished and overfishing")
    wider = write_grid(tmp_path / "grid.toml", small_grid(axes={"shape": ["fox", {"m": 1.5}]}))
    assert (
        "2 runs: 1 already stored, 1 to fit." in cli("plan", wider, "--store", copied_store).stdout
    )


def test_summary_json_has_the_promised_keys(small_store):
    found = json.loads(
        cli("summary", small_store, "--json", "--weights", "equal", "--only", "shape=fox").stdout
    )
    assert found == farm.open(small_store).select(weights="equal", only={"shape": "fox"}).summary()
    assert found["runs"] == {
        "planned": 2,
        "converged": 2,
        "unconverged": 0,
        "failed": 0,
        "pending": 0,
    }
    (ensemble,), member = found["ensembles"], found["members"][0]
    assert ensemble.keys() >= {"group", "year", "kobe", "quantities"}
    assert list(ensemble["quantities"]["B_Bmsy"]) == ["2.5", "10", "50", "90", "97.5"]
    assert member.keys() >= {
        "id",
        "model",
        "levels",
        "state",
        "weight",
        "kobe",
        "ess",
        "rhat",
        "divergences",
        "cpu_seconds",
    }
    assert member["quantities"].keys() >= {
        "B_Bmsy",
        "F_Fmsy",
        "B_K",
        "MSY",
        "Bmsy",
        "Fmsy",
        "K",
        "r",
        "process_sd",
    }
    assert member["diagnostics"].keys() >= {"rmse_percent", "runs_test_p"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"intial_depletion": 1}, "Did you mean 'initial_depletion'?"),
        ({"r": {"range": [0.8, 0.2]}}, "[base] r: range must be"),
        ({"catch": "nowhere.csv"}, "nowhere.csv: there is no such file"),
        ({"indices": ["cpu"]}, "no index 'cpu'"),
        ({"catch": "gap.csv"}, "2000"),
    ],
)
def test_bad_input_exits_2_names_the_cause_and_starts_nothing(change, words, tmp_path):
    lines = (GRIDS / "starter/catch.csv").read_text().splitlines()
    (tmp_path / "gap.csv").write_text(
        "\n".join(line for line in lines if not line.startswith("2000"))
    )
    done = cli(
        "run",
        write_grid(tmp_path / "my.toml", {"base": STARTER | change}),
        "--store",
        tmp_path / "store",
    )
    assert (done.returncode, done.stdout, (tmp_path / "store").exists()) == (2, "", False)
    assert "my.toml" in done.stderr
    assert words in done.stderr


def test_a_grid_with_nothing_converged_exits_1_and_names_its_runs(fit, tmp_path):
    run = fit({"base": STARTER, "sampler": {"draws": 20, "attempts": 1}}, tmp_path).runs.id[0]
    done = cli("summary", tmp_path)
    assert done.returncode == 1
    for words in (f"{run[:8]} (unconverged)", "Raise `draws`", "status of the stock is unknown"):
        assert words in done.stdout


def test_verify_and_status_exit_1_on_damage(copied_store):
    assert cli("verify", copied_store).returncode == 0
    next(copied_store.glob("*/draws/c.*")).unlink()
    for name in ("verify", "status"):
        done = cli(name, copied_store)
        assert (done.returncode, "missing" in done.stdout) == (1, True)
    assert cli("summary", copied_store / "nowhere").returncode == 2


def test_project_and_mse(copied_store, tmp_path):
    rows = json.loads(
        cli("project", copied_store, "--catch", "100,150", "--years", 3, "--json").stdout
    )["rows"]
    assert [(row["catch"], row["year"]) for row in rows] == [
        (c, y) for c in (100, 150) for y in (2025, 2026, 2027)
    ]
    assert rows[0].keys() >= {"p_B_above_Bmsy", "p_F_below_Fmsy", "p_green", "realised_catch"}
    assert "Probability of green" in cli("project", copied_store, "--F", "1", "--relative").stdout
    assert cli("project", copied_store, "--catch", "20,000").returncode == 2
    doubtful = cli("project", copied_store, "--catch", "100,150,1200", "--interim", "1,200").stderr
    assert doubtful == (
        "Note: --interim read 1,200 as two catches, 1 and 200. If it is one, write 1200.\n"
    )
    in_kg = cli("project", copied_store, "--catch", "1234567", "--interim", "2345678").stdout
    assert "  1234567  " in in_kg and "The first year's catch is 2345678 in" in in_kg
    rules = write_grid(
        tmp_path / "rules.toml", {"years": 3, "replicates": 4, "procedures": {"MP1": {}}}
    )
    assert "0 of 48" in cli("mse", copied_store, rules, "--workers", 1).stdout


def test_dry_run_prints_both_scripts_and_touches_nothing(tmp_path):
    done = cli(
        "submit",
        GRIDS / "starter/grid.toml",
        "--store",
        tmp_path / "s",
        "--cluster",
        "slurm",
        "--dry-run",
    )
    assert (done.returncode, done.stdout.count("#!/usr/bin/env bash")) == (0, 2)
    assert not list(tmp_path.iterdir())


def test_doctor_says_what_each_engine_needs(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    printed = cli("doctor").stdout
    assert "stanli (the default): ready" in printed
    assert "farm doctor --install-cmdstan" in printed


def test_another_grid_in_a_store_is_announced_and_its_peels_are_shown(copied_store, tmp_path):
    other = small_grid(name="Other", axes={}, diagnostics={"peels": 1})
    done = cli(
        "run", write_grid(tmp_path / "grid.toml", other), "--store", copied_store, "--workers", 1
    )
    assert "showed the grid 'Small'" in done.stderr
    found = farm.open(copied_store).summary()["members"][0]["diagnostics"]
    assert f"{found['mohns_rho']['B']:.2f} {found['mase']:.2f}" in " ".join(done.stdout.split())
    assert ("fail the hindcast test" in done.stdout) == (found["mase"] >= 1)
