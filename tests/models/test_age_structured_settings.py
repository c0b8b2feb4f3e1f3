"""The age-structured model's settings: their one spelling, refits, and the errors."""

import json

import pytest

from farm.errors import InputError
from farm.grid.spec import rebuild
from farm.models.age_structured import tables
from tests.models.age_example import SETTINGS, TRISTAN, tristan
from tests.support import model_of, plan_of

COMMERCIAL = SETTINGS["lengths"]["commercial"]
GROWTH = {"linf": 150, "k": 0.073, "cv": 0.2}


def test_the_example_grid_crosses_its_axes_and_reads_each_table_once(monkeypatch):
    reads, read = [], tables.read_lengths
    monkeypatch.setattr(tables, "read_lengths", lambda *a: reads.append(a) or read(*a))
    plan = plan_of(TRISTAN / "grid.toml")
    assert len(plan.specs) == 8
    assert len(reads) == 3
    assert any("survey_end" in line and "8 samples" in line for line in plan.account)


@pytest.mark.parametrize(
    "settings", [SETTINGS, tristan(), SETTINGS | {"minimum_size": {"1970": 70, "2000": 68}}]
)
def test_resolved_settings_round_trip_and_name_no_file(settings):
    model = model_of(settings)
    text = json.dumps(model.to_json())
    again = rebuild(model.name, json.loads(text), model.stock).refitted_to(model.stock)
    assert again.to_json() == json.loads(text)
    assert ".csv" not in text


@pytest.mark.parametrize(
    "same",
    [
        {"M": {"0": 0.25, "5": 0.25}},
        {"M": [0.25, 0.25]},
        {"minimum_size": {"1950": 60, "1990": 70, "2050": 75}},
        {"survey_selectivity": {"slope": 0.2}},
        {"composition_weight": {"commercial": 0.1, "survey_end": 1}},
    ],
)
def test_equal_models_are_one_run(same):
    assert len(plan_of({"base": SETTINGS, "axes": {"way": {"a": {}, "b": same}}}).specs) == 1


def test_a_weight_of_zero_leaves_the_lengths_out():
    assert not model_of(SETTINGS | {"composition_weight": 0}).stock.extra


def test_peels_cut_lengths_and_discards_and_drops_keep_them():
    plan = plan_of({"base": tristan(), "diagnostics": {"peels": 8, "drop_each_index": True}})
    last, run = plan.design.peels[0][-1]
    peeled, settings = plan.specs[run].stock, json.loads(plan.specs[run].settings)
    assert last == 2005
    assert {name: max(table["year"], default=0) for name, table in peeled.extra.items()} == {
        "commercial_lengths": 2005,
        "survey_start_lengths": 0,
        "survey_end_lengths": 0,
        "discards": 2005,
    }
    assert "survey_selectivity" not in settings
    dropped = plan.specs[plan.design.drops[0]["leg1"]]
    assert json.loads(dropped.settings)["surveys"] == {"leg2": "end"}
    assert dropped.stock.extra == plan.specs[0].stock.extra


def test_undersized_landings_join_the_first_legal_bin():
    changes = {"minimum_size": 75, "length_bins": {"first": 65, "last": 110, "width": 5}}
    with pytest.raises(InputError, match="landed catch only"):
        model_of(SETTINGS | changes)
    model = model_of(SETTINGS | changes | {"minimum_size": {"1990": 70, "2013": 75}})
    plain = model_of(SETTINGS | changes | {"minimum_size": 70})
    moved, given = (m.posterior.compositions.samples[-1].shares for m in (model, plain))
    assert moved[:, :3] == pytest.approx(given[:, :3].sum(1)[:, None] * [0, 0, 1])
    late = SETTINGS | {"minimum_size": {"1990": 70, "2013": 75}}
    assert "first legal bin" in " ".join(plan_of({"base": late}).notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"M": {"2": 0.1}}, "M: by age must start at age 0"),
        ({"M": {"0": 0.1, "30": 1}}, "past max_age"),
        ({"M": {"young": 0.1}}, "a value from each age"),
        ({"M": 20}, "M: is a rate a year"),
        ({"M": {"0": 0.1, "5": 20}}, "M: is a rate a year"),
        ({"growth": {"male": GROWTH}}, "growth.female: is required"),
        ({"growth": GROWTH | {"pivot": {"length": 85, "linf": 80}}}, "below both"),
        ({"growth": GROWTH | {"linf": 15}, "length_classes": {}}, "in mm"),
        ({"growth": GROWTH | {"cv": 0.01}}, "gives none of that length"),
        ({"maturity": {"age50": 6, "length50": 60}}, "by age, such as"),
        ({"maturity": {"age50": 6, "age95": 5}}, "must be above"),
        ({"maturity": {"age50": 40}}, "almost no female mature"),
        ({"maturity": {"length50": 6}}, "maturity.length50: is near 6"),
        ({"minimum_size": 7}, "Give both in mm"),
        ({"minimum_size": 700, "lengths": {}}, "almost no animal reaches"),
        ({"lengths": {"commercial": tristan()["lengths"]["survey_end"]}}, "landed catch only"),
        ({"minimum_size": {"2000": 70}}, "starts in 2000"),
        ({"selectivity_changes": [1890]}, "outside the years"),
        ({"selectivity_changes": [1990]}, "starts the first period"),
        ({"recruitment_years": [1990, 2000]}, "must start after 1990"),
        ({"surveys": {"leg3": "end"}}, "there is no index 'leg3'"),
        ({"length_bins": None}, "length_bins: is required"),
        ({"length_bins": {"first": 70, "last": 111, "width": 10}}, "whole number of widths"),
        ({"length_bins": {"first": 70, "last": 110, "width": 4}}, "straddles"),
        ({"length_classes": {"width": 3}}, "multiples of 3"),
        ({"length_classes": {"width": 5, "last": 60}}, "oldest animals average"),
        ({"lengths": {"commercial": COMMERCIAL["file"]}}, "its length unit"),
        ({"lengths": {"commercial": COMMERCIAL | {"unit": "cm"}}}, "table is in cm"),
        ({"composition_weight": {"comercial": 1}}, "Did you mean 'commercial'"),
        ({"lengths": {}, "index": None, "indices": None}, "or `lengths` is required"),
        ({"discards": tristan()["discards"], "minimum_size": 0}, "needs a `minimum_size`"),
        ({"discards": {"file": SETTINGS["catch"], "log_sd": 1}}, "must be under 100"),
    ],
)
def test_bad_settings_are_refused_before_fitting(changes, message):
    settings = {key: value for key, value in (SETTINGS | changes).items() if value is not None}
    with pytest.raises(InputError, match=message):
        plan_of({"base": settings})


def test_lengths_outside_the_catch_need_years(tmp_path):
    (path := tmp_path / "lengths.csv").write_text(
        "year,sex,70,80,90\n1980,M,5,4,3\n1980,F,5,2,1\n2000,M,5,4,3\n2000,F,5,2,1\n"
    )
    settings = SETTINGS | {"lengths": {"commercial": {"file": str(path), "unit": "mm"}}}
    with pytest.raises(InputError, match="has lengths in 1980"):
        model_of(settings)
    stock = model_of(settings | {"years": [1990, 2013]}).stock
    assert set(stock.extra["commercial_lengths"]["year"]) == {2000}


def test_a_peel_does_not_know_a_later_fishing_prior():
    model = model_of(SETTINGS | {"fishing_prior": {"year": 2012, "median": 0.2, "log_sd": 0.3}})
    assert model.peeled(2012).settings.fishing_prior
    assert model.peeled(2011).settings.fishing_prior is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"minimum_size": {"1970": 70, "2050": 80}}, "Projections keep 70 mm"),
        ({"minimum_size": 0, "discard_mortality": 0.1}, "`discard_mortality` has no effect"),
    ],
)
def test_a_setting_without_effect_is_noted(changes, words):
    assert words in " ".join(plan_of({"base": SETTINGS | changes}).notes)


def test_surveys_that_are_not_named_are_noted():
    notes = plan_of({"base": tristan() | {"surveys": {}}}).notes
    assert "Name any survey in `surveys`" in " ".join(notes)
