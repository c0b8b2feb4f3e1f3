import os
import shutil

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from distributed import Client, LocalCluster

import farm
from tests.support import SHARED, need, small_grid


@pytest.fixture(scope="session")
def shared():
    """The real data and reference answers, which are not part of the project."""
    need(SHARED.is_dir(), "the folder ../shared")
    return SHARED


@pytest.fixture(scope="session")
def client():
    """One Dask worker inside this process, which starts at once."""
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs=options,
            memory_limit=0,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def fit(client, tmp_path_factory):
    """Runs a grid, in a new store unless one is given."""

    def run(grid, store=None, **options):
        store = store or tmp_path_factory.mktemp("store")
        return farm.run(grid, store, client, progress=False, **options)

    return run


@pytest.fixture(scope="session")
def small_store(fit, tmp_path_factory):
    """The store of `small_grid()`. Copy it before changing it."""
    store = tmp_path_factory.mktemp("small")
    fit(small_grid(), store)
    return store


@pytest.fixture
def copied_store(small_store, tmp_path):
    """A copy of `small_store`, free to change."""
    return shutil.copytree(small_store, tmp_path / "copy")
