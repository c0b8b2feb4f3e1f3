import pytest

import farm
from tests.report import stores


@pytest.fixture(scope="session")
def awkward(fit, tmp_path_factory):
    """Hostile names, two families, unequal years and weights, and refits."""
    folder = tmp_path_factory.mktemp("awkward")
    fit(stores.awkward_grid(folder), folder / "store")
    return folder / "store"


@pytest.fixture(scope="session")
def grouped(fit, client, tmp_path_factory):
    """Approximate runs in two groups, with a projection and an MSE."""
    store = tmp_path_factory.mktemp("grouped")
    stores.advise(fit(stores.grouped_grid(), store), client)
    return store


@pytest.fixture
def small(small_store):
    return farm.open(small_store)


@pytest.fixture(scope="session")
def troubled(small_store, tmp_path_factory):
    """One run each that is converged, unconverged, failed and pending."""
    folder = tmp_path_factory.mktemp("troubled") / "store"
    return stores.spoiled(small_store, folder, ["converged", "unconverged", "failed", "pending"])
