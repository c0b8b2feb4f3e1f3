"""Each part of the package imports only from those listed before it."""

import ast
import re
import subprocess
import sys

import farm
from farm.models import FAMILIES
from tests.support import ROOT

LAYERS = """errors schema resources inputs priors engines inference models plugin cpue grid ensemble advice
store schedule report planning results api cli __main__""".split()  # noqa: SIM905
MODULES = {
    path: path.relative_to(ROOT / "farm").parts[0].removesuffix(".py")
    for path in (ROOT / "farm").rglob("*.py")
    if path != ROOT / "farm/__init__.py"
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_follow_the_layers():
    upward = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path, layer in MODULES.items()
        for name in imported(path)
        if name.startswith("farm.") and name.split(".")[1] in LAYERS[LAYERS.index(layer) + 1 :]
    ]
    assert not upward


def test_nothing_outside_models_imports_a_family_or_compares_with_its_name():
    names = "|".join(set(FAMILIES) - {"draws", "stan"})  # which are everyday words too
    pattern = re.compile(rf"farm\.models\.({names})\b|(==|!=| in) [(\[{{]?\"({names})\"")
    writers = {
        "from_cmsy.py"
    }  # it writes grids for one family, and so checks that family's settings
    outside = [
        path for path, layer in MODULES.items() if layer != "models" and path.name not in writers
    ]
    assert not [path for path in outside if pattern.search(path.read_text("utf-8"))]


def test_nothing_outside_models_names_a_familys_own_quantities():
    own = "steepness|initial_depletion|R0|recruitment_sd|F_Fmsy_tapered|share_Fmsy_at_cap|brody"
    pattern = re.compile(rf"[\"'.]({own})\b")
    outside = [path for path, layer in MODULES.items() if layer != "models"]
    assert not [path for path in outside if pattern.search(path.read_text("utf-8"))]


def test_no_module_uses_pickle():
    assert not [path for path in MODULES for name in imported(path) if "pickle" in name]


def test_the_command_starts_without_the_heavy_libraries():
    script = (
        "import sys, farm.cli; print({'numpy', 'dask', 'pandas', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_the_public_names_are_these():
    assert set(farm.__all__) == {
        *("Family", "FarmError", "InputError", "Results", "StoreError"),
        *(
            "cancel",
            "demo",
            "doctor",
            "init",
            "open",
            "plan",
            "run",
            "standardize",
            "status",
            "submit",
            "verify",
        ),
    }
    assert all(callable(getattr(farm, name)) for name in farm.__all__)
    assert {name for name in vars(farm.Results) if not name.startswith("_")} == {
        *("details", "kobe", "plot", "posterior", "runs", "select", "summary"),
        *("explore", "export", "mse", "project", "report"),
    }
