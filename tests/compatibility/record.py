"""Records all that a release shows in public, by its public interface and its settings classes.

    python record.py FOLDER

run under a release, fits `GRID` on the simulated Tristan tables and writes FOLDER.tar.xz: the grid,
the store and that record. An archive is made once, by its own release, and is never made again.
"""

import importlib
import inspect
import json
import pkgutil
import runpy
import shutil
import sys
from pathlib import Path

import openpyxl
import typer
from typer.testing import CliRunner

import farm
import farm.cli
from farm.schema import Settings

GRID = """
name = "Four families on simulated data"

[base]
catch = "simulated_catch.csv"
index = "simulated_index.csv"
indices = ["longline"]
K = { median = 1500, log_sd = 0.5 }
initial_depletion = { median = 0.6, log_sd = 0.2 }
r = { median = 0.3, log_sd = 0.3 }
M = 0.25
steepness = 0.6

[axes.family]
schaefer = { model = "production", weight = 2 }
hidden_catch = { model = "production", shape = "fox", catch_error = { log_sd = 0.2, under_reported = true } }
catch_only = { model = "cmsy", final_window = [0.2, 0.8] }

[axes.family.delay]
model = "delay_difference"
recruitment_age = 4
weight_at_recruitment = 600
weight_before_recruitment = 370
brody = 0.8

[axes.family.ages]
model = "age_structured"
K = { median = 600, log_sd = 0.3 }
lengths.commercial = { file = "simulated_lengths.csv", unit = "mm", where = { series = "commercial" } }
length_bins = { first = 70, last = 110, width = 10 }
length_classes = { width = 5 }
max_age = 12
growth.male = { linf = 150, k = 0.073, cv = 0.2 }
growth.female = { linf = 90, k = 0.12, t0 = -2, cv = 0.2 }
weight_at_length = { a = 0.5, b = 3, unit = "cm" }
maturity = { age50 = 8 }
minimum_size = 70
discard_mortality = 0.1
recruitment_years = [1992, 2005]
selectivity = { length50 = 66, slope = 0.3 }

[diagnostics]
peels = 2

[sampler]  # short chains and a lax rule keep the archive small
chains = 2
draws = 40
attempts = 1
min_ess = 5
max_rhat = 1.5
max_rhat_other = 2
max_divergent = 0.2
"""


def command(*words):
    """What `farm` prints, run in this process."""
    return CliRunner().invoke(farm.cli.app, list(map(str, words)), catch_exceptions=False).stdout


def interface():
    """The commands' options, the Python signatures, and each table of settings with its defaults."""
    commands = {
        name: {
            flag if flag.startswith("-") else f"argument {place}": {
                "required": option.required,
                "takes": 0 if getattr(option, "is_flag", False) else option.nargs,
            }
            for place, option in enumerate(one.params)
            for flag in [*option.opts, *option.secondary_opts]
        }
        for name, one in typer.main.get_command(farm.cli.app).commands.items()
    }
    for module in pkgutil.walk_packages(farm.__path__, "farm."):
        if module.name != "farm.__main__":
            importlib.import_module(module.name)
    classes = [Settings]
    for one in classes:
        classes += one.__subclasses__()
    tables = {
        one.__name__: {key: _default(field) for key, field in one.model_fields.items()}
        for one in classes[1:]
    }
    python = {name: _signature(getattr(farm, name)) for name in ("open", "run")}
    return {"commands": commands, "settings": tables, "python": python | methods(farm.Results)}


def _default(field):
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return default if isinstance(default, str | int | float | list | None) else "a table or prior"


def methods(kind):
    """The arguments of a class's public methods."""
    public = [name for name in dir(kind) if not name.startswith("_")]
    return {
        name: _signature(found) if callable(found := getattr(kind, name)) else {} for name in public
    }


def _signature(function):
    return {
        name: {"default": repr(one.default)}
        | ({} if one.kind is one.KEYWORD_ONLY else {"place": place})
        for place, (name, one) in enumerate(inspect.signature(function).parameters.items())
    }


def outputs(folder):
    """What a user's script, the commands' JSON and the exports give for a store."""
    store, book = folder / "store", folder / "tables.xlsx"
    script = runpy.run_path(str(Path(__file__).with_name("script.py")))["main"](store)
    results = farm.open(store)
    advice = ["--years", 4, "--json", "--workers", 1]
    printed = {
        "summary": ["summary", store, "--json", "--weights", "diagnostics"],
        "relative": ["project", store, "--catch", "1", "--relative", *advice],
        "target": ["project", store, "--catch", "60,120", "--target", 0.5, *advice],
    }
    found = {name: json.loads(command(*words)) for name, words in printed.items()}
    command("export", store, "--output", book)
    sheets = openpyxl.load_workbook(book)
    book.unlink()
    return {
        "script": script,
        "commands": found,
        "columns": {sheet.title: {cell.value: True for cell in sheet[1]} for sheet in sheets},
        "posterior": {
            name: {"dims": x.dims, "mean": float(x.mean()) if x.dtype.kind == "f" else None}
            for name, x in results.posterior.load().variables.items()
        },
        "plots": methods(type(results.plot)),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name in ("catch", "index", "lengths"):
        shutil.copy(Path(farm.__file__).parents[1] / f"grids/tristan/simulated_{name}.csv", folder)
    (folder / "grid.toml").write_text(GRID)
    farm.run(folder / "grid.toml", folder / "store", workers=1)
    record = {"interface": interface(), "outputs": outputs(folder)}
    (folder / "record.json").write_text(json.dumps(record, default=str))
    shutil.make_archive(str(folder), "xztar", folder)
