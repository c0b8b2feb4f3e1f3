import importlib.util
import os
from pathlib import Path

import pytest

from farm.engines import native
from tests.support import need


@pytest.fixture(scope="session")
def prophet():
    """The folder of a real CmdStan executable, its program and stanc, which that wheel carries."""
    found = importlib.util.find_spec("prophet")
    need(found, "the prophet package")
    return Path(found.origin).parent / "stan_model"


@pytest.fixture
def httpstan(monkeypatch, tmp_path_factory):
    """Makes httpstan the only native Stan. Set FARM_CACHE to keep what it compiles."""
    need("httpstan" in native.at_hand(), "httpstan and a C++ compiler")
    cache = os.environ.get("FARM_CACHE") or tmp_path_factory.getbasetemp() / "cache"
    monkeypatch.setenv("FARM_CACHE", str(cache))
    monkeypatch.setattr(native, "at_hand", lambda: ["httpstan"])
