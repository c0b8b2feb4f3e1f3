"""The explorer's logic, without a browser."""

import re
import shutil
import socket

import pandas as pd
import pytest

import farm
from farm.errors import InputError
from farm.report.explorer import app as explorer
from farm.report.explorer import server
from farm.report.explorer.app import Explorer
from farm.report.figures.pool import DrawCache
from tests.report import stores


def shown(app):
    return dict(re.findall(r'data-colour="(\w+)">([^<]*)', app.headline.object))


def expected(results):
    return {k: f"{p:.1%}" for k, p in results.summary()["ensembles"][0]["kobe"].items()}


def test_controls_pool_as_the_summary_does_and_errors_leave_nothing_stale(small):
    app = Explorer(small.select(only={"shape": "schaefer"})._snapshot, DrawCache())
    assert shown(app) == expected(small.select(only={"shape": "schaefer"}))
    app.levels["shape"].value = ["schaefer", "fox"]
    app.scheme.value = "equal"
    assert shown(app) == expected(small.select(weights="equal")) != expected(small)
    for widget, value, message in (
        (app.scheme, "hindcast", "need refits"),
        (app.tests, "rmse_percnt < 3", "rmse_percent"),
        (app.levels["shape"], [], "No run is chosen"),
    ):
        app.scheme.value, app.tests.value = "design", "rmse_percent < 0"
        widget.value = value
        assert message in app.headline.object
        assert not shown(app) and not any(len(page) for page in app.pages.values())


def test_it_follows_a_running_grid(small_store, small, tmp_path):
    store = stores.spoiled(small_store, tmp_path / "store", ["pending"] * 4)
    app = Explorer(farm.open(store)._snapshot, DrawCache())
    for tab in range(len(explorer.TABS)):
        app.tabs.active = tab
    assert "unknown" in app.headline.object and "4 pending" in app.heading.object
    shutil.copytree(small_store, store, dirs_exist_ok=True)
    app.refresh()
    assert shown(app) == expected(small) and "unfinished" not in app.headline.object
    assert list(app.table.value["State"]) == ["converged"] * 4
    shutil.rmtree(store)
    app.refresh()
    assert "not live" in app.heading.object


def test_a_port_in_use_is_a_plain_error(small):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="--port"):
        server.start(small._snapshot, "token", taken.getsockname()[1])


def test_a_column_of_runs_shows_three_digits_whatever_its_size():
    columns = ([715_000.0, None], [57.86], [0.0, 0.00612, 0.0], [0.0])
    found = [explorer._format("MSY", pd.Series(values)) for values in columns]
    assert found == ["0,0", "0,0.0", "0,0.00000", "0,0"]
