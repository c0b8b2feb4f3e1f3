"""A run's id holds its family's `revision`, and not its program or its defaults. So these tests
pin each posterior to its revision. If one fails, the posterior has changed: undo that, or raise
`revision` and add its figures here. The figures of a released revision are never edited.
"""

import shutil

import numpy as np
import pytest

from farm.engines import program
from farm.models import FAMILIES
from farm.models.cmsy import simulation
from tests.models.reference import PAIRS
from tests.support import ROOT, fit_here, flat, model_of, plan_of

TABLES = {
    "catch": "year,catch\n" + "".join(
        f"{2001 + t},{x}\n" for t, x in enumerate([40, 70, 120, 150, 160, 130, 0, 90, 80, 75, 60, 65])
    ),
    "index": "year,cpue,survey\n2002,2.1,\n2003,1.7,\n2004,1.8,\n2005,1.2,310\n2006,1.3,\n"
    "2008,1.1,240\n2009,1.4,330\n2010,1.2,260\n",
}  # fmt: skip
DATA = {"catch": "catch.csv", "index": "index.csv"}
PRODUCTION = DATA | {"model": "production", "r": {"median": 0.4, "log_sd": 0.3}}
DELAY = DATA | {"model": "delay_difference", "M": 0.3, "steepness": 0.8, "recruitment_age": 2}
DELAY |= {"weight_at_recruitment": 3, "weight_before_recruitment": 2, "brody": 0.8}
STATUS = {"on": "F_Fmsy", "year": 2005, "median": 1.2, "log_sd": 0.3}
RUNS = {
    "production": {
        "defaults": PRODUCTION,
        "fox": PRODUCTION
        | {"shape": "fox", "process_error_from": 2003, "catch_error": {"log_sd": 0.1}},
        "options": PRODUCTION
        | {
            "shape": {"bmsy_k": 0.4, "log_sd": 0.2},
            "catch_error": {"log_sd": 0.2, "under_reported": True},
            "impaired_below": 0.6,
            "status_prior": STATUS,
            "auxiliary": [
                {"on": on, "lag": lag, "file": "index.csv", "column": "cpue"}
                for on, lag in (("F", 2), ("B_Bmsy", 0), ("effort", 0))
            ],
        },
        "hybrid": PRODUCTION | {"shape": {"m": 3, "hybrid": True}, "status_prior": STATUS},
    },
    "delay_difference": {
        "defaults": DELAY,
        "options": DELAY
        | {
            "M": {"median": 0.3, "log_sd": 0.2},
            "steepness": {"dist": "beta", "mean": 0.8, "cv": 0.1},
            "recruitment_sd": {"dist": "inverse_gamma_variance", "shape": 4, "scale": 0.5},
        },
    },
}
POINTS = {  # Three of each. The last lies past every soft bound, floor and cap.
    "K": [1000, 1400, 300],
    "r": [0.4, 0.3, 0.5],
    "m": [1.2, 0.9, 1.5],
    "M": [0.3, 0.25, 0.4],
    "steepness": [0.8, 0.7, 0.95],
    "initial_depletion": [0.9, 0.8, 0.04],
    "process_sd": [0.05, 0.1, 0.25],
    "recruitment_sd": [0.3, 0.5, 1.6],
    "q": [[0.002, 0.4], [0.0015, 0.3], [0.01, 2]],
    "extra_obs_sd": [[0.1, 0.2], [0.05, 0.3], [1.1, 0.5]],
    "auxiliary_q": [[1.1, 1, 12], [1.2, 0.9, 15], [1, 1.3, 9]],
    "auxiliary_sd": [[0.9, 0.2, 0.3], [0.8, 0.3, 0.4], [1.2, 0.5, 0.6]],
    "P": [np.linspace(0.9, 0.5, 12), np.linspace(0.8, 0.6, 12), np.geomspace(0.015, 1.4, 12)],
    "log_misreport": [0.1 + 0.08 * np.sin(np.arange(12) * k) for k in (1, 2, 3)],
    "deviation": [0.3 * np.cos(np.arange(11) * k) for k in (1, 2, 3)],
}
PINNED = {
    # The log density at the second and third points, less that at the first.
    # Then, at the first, MSY and the last year's B/Bmsy and F/Fmsy.
    ("production", 1): {
        "defaults": [-0.83639, -1094.67033, 100.0, 1.0, 0.65],
        "fox": [1.08084, -54478.27969, 147.15178, 1.35914, 0.33157],
        "options": [-13.15922, -1568.89294, 133.95919, 1.24416, 0.39788],
        "hybrid": [4.70272, -1139.21901, 115.47005, 0.86603, 0.65],
    },
    ("delay_difference", 1): {
        "defaults": [-9.44162, -3314.8656, 135.55771, 2.45192, 0.19556],
        "options": [-8.34933, -6598.1163, 135.55771, 2.45192, 0.19556],
    },
    # Its settings and constants; then the means and sds of log r, log K and three years' log B/Bmsy.
    ("cmsy", 1): (
        {
            "r": {"median": 0.4, "log_sd": pytest.approx(0.3465736)},
            "K": {"median": 939.4762773, "log_sd": 0.2746530722},
            "initial_window": [0.4, 0.8],
            "middle_window": {"year": 2007, "range": [0.01, 0.4]},
            "final_window": [0.01, 0.4],
        },
        [0.1, 0.2935604, -0.607, 0.01],
        [-1.083, 6.8322, 0.1015, -0.3347, -0.7037],
        [0.3004, 0.2407, 0.2098, 0.1554, 0.4165],
    ),
}


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in TABLES.items():
        (tmp_path / f"{name}.csv").write_text(text)


def figures(settings):
    """What is pinned, by the program that users' runs are fitted with."""
    model = model_of(settings)
    pair = PAIRS[model.name](model)
    arguments = list(pair.parameterisations(np.random.default_rng(1)))[-1]
    fast = pair.fast(arguments.problem, arguments.modes[0])
    points = [fast.point_at({name: x[i] for name, x in POINTS.items()}) for i in range(3)]
    first, *others = map(fast.log_density, points)
    v = fast.values(points[0][None])
    return [*(np.array(others) - first), v["MSY"][0], v["B_Bmsy"][0, -1], v["F_Fmsy"][0, -1]]


def check(family, run):
    pinned = PINNED[family, FAMILIES[family].revision][run]
    assert figures(RUNS[family][run]) == pytest.approx(pinned, rel=1e-7, abs=1e-4), __doc__


@pytest.mark.parametrize(("family", "run"), [(name, run) for name in RUNS for run in RUNS[name]])
def test_the_posterior_is_that_of_its_revision(family, run):
    check(family, run)


def test_cmsys_filter_is_that_of_its_revision():
    """It has no density. Its defaults and errors are pinned exactly, and its draws by their moments."""
    model = model_of({"model": "cmsy", "catch": "catch.csv", "r": {"resilience": "medium"}})
    settings, errors, means, sds = PINNED["cmsy", model.revision]
    assert model.to_json() == settings
    names = ("PROCESS_SD", "CATCH_SD", "CORRELATION", "COLLAPSE")
    assert [getattr(simulation, name) for name in names] == pytest.approx(errors)
    P = np.array([0.1, 0.25, 0.6])
    assert simulation.production(P, np.array(1)) == pytest.approx([0.036, 0.1875, 0.24])
    v = flat(fit_here(model, draws=5000).values)
    logs = np.log([v["r"], v["K"], *v["B_Bmsy"][:, [0, 5, -1]].T])
    assert (logs.mean(axis=1) - means) / sds == pytest.approx(0, abs=0.05)
    assert logs.std(axis=1) == pytest.approx(sds, rel=0.04)


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Edits a copy of the Stan programs, which the families then use."""
    stan = shutil.copytree(ROOT / "stan", tmp_path / "stan")
    monkeypatch.setattr(program, "shipped", lambda _: stan)
    for family in RUNS:
        monkeypatch.setattr(FAMILIES[family], "stan_file", stan / f"{family}.stan")

    def change(file, old, new):
        text = (stan / file).read_text()
        assert old in text
        (stan / file).write_text(text.replace(old, new))

    return change


@pytest.mark.parametrize("family", PAIRS)
def test_another_wording_of_the_same_posterior_changes_no_id(family, request):
    grid = {"base": RUNS[family]["defaults"]}
    before = plan_of(grid).specs[0]
    edit = request.getfixturevalue("edit")
    edit(
        "functions/bounds.stan",
        "-125 * dot_self(past + abs(past))",
        "7 - 500 * sum(square(fmax(past, 0)))",
    )
    after = plan_of(grid).specs[0]
    assert after.program.digest != before.program.digest
    assert after.id == before.id
    check(family, "defaults")


@pytest.mark.parametrize(
    ("family", "file", "old", "new"),
    [
        ("production", "functions/bounds.stan", "-125 *", "-124 *"),
        ("production", "functions/surplus.stan", "0.001", "0.0011"),
        ("delay_difference", "delay_difference.stan", "-200 *", "-199 *"),
        ("delay_difference", "functions/delay.stan", " - 0.5 * square(sd)", " - 0.49 * square(sd)"),
    ],
)
def test_a_slightly_different_posterior_is_caught(edit, family, file, old, new):
    edit(file, old, new)
    with pytest.raises(AssertionError, match="the posterior has changed"):
        check(family, "defaults")


def test_raising_the_revision_changes_the_id(monkeypatch):
    before = plan_of({"base": PRODUCTION}).specs[0].id
    monkeypatch.setattr(FAMILIES["production"], "revision", FAMILIES["production"].revision + 1)
    assert plan_of({"base": PRODUCTION}).specs[0].id != before


def test_every_built_in_model_is_pinned():
    unpinned = set(FAMILIES) - {family for family, _ in PINNED}
    # The first two have the user's own posterior, and test_age_reference.py pins the third.
    assert unpinned <= {"draws", "stan", "age_structured"}
