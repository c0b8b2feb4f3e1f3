from tests.inputs.conftest import desk  # noqa: F401
