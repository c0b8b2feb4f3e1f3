"""Python does all that the commands do, and what it gives suits a notebook."""

import numpy as np
import pytest
import typer

import farm
import farm.cli
from tests.support import small_grid


def test_each_command_has_a_python_form_of_its_name():
    commands = set(typer.main.get_command(farm.cli.app).commands)
    assert commands <= {*farm.__all__, *dir(farm.Results)}


def test_the_functions_return_data_and_print_nothing(copied_store, tmp_path, capfd):
    assert farm.init(tmp_path / "new").grid.exists()
    assert list(farm.plan(small_grid(), copied_store).runs["state"]) == ["stored"] * 4
    assert farm.verify(copied_store).whole == 4
    assert farm.status(copied_store).runs["converged"] == 4
    assert farm.open(copied_store).export(tmp_path / "tables.xlsx")
    assert capfd.readouterr() == ("", "")


def test_a_plan_and_results_show_as_tables_in_which_text_stays_text(copied_store, fit):
    grid = small_grid(name="<b>Cod</b>")
    plan, results = farm.plan(grid), fit(grid, copied_store)
    for shown, tables in ((plan, 1), (results, 2)):
        page = shown._repr_html_()
        assert page.count("<table") == tables
        assert all(run in page for run in plan.runs["id"])
        assert "&lt;b&gt;Cod" in page and "<b>" not in page


@pytest.mark.parametrize("over", [None, "draw", ("chain", "draw"), ("run", "chain", "draw")])
def test_medians_and_quantiles_of_the_posterior_are_numpys(small_store, over):
    lazy = farm.open(small_store).posterior[["K", "B_Bmsy"]]
    middle, ends = lazy.median(over), lazy.quantile([0.05, 0.95], over)
    for name, x in lazy.items():
        axis = over and x.get_axis_num(over)
        assert middle[name].values == pytest.approx(np.median(x.values, axis))
        assert x.median(over).values == pytest.approx(np.median(x.values, axis))
        assert ends[name].values == pytest.approx(np.quantile(x.values, [0.05, 0.95], axis), 1e-5)


def test_doctor_gives_data_and_prints_nothing(capsys):
    found = farm.doctor()
    assert found.versions["stanli"] in str(found)
    assert found.programs >= 3 and found.cores >= 1 and not found.trial
    assert capsys.readouterr().out == ""
