import shutil
import subprocess

import pytest

from tests.inputs.conftest import desk  # noqa: F401
from tests.support import need


@pytest.fixture(scope="session")
def glmmtmb():
    probe = ["Rscript", "-e", "find.package('glmmTMB')"]
    found = shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode
    need(found, "R with glmmTMB")
