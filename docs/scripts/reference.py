"""Write the pages in docs/reference from the code.

python -m docs.scripts.reference
"""

import dataclasses
import enum
import inspect
import re
import sys
import types
import typing
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic import BaseModel, PlainSerializer
from pydantic.fields import FieldInfo

import farm
from farm import priors
from farm.advice.mse import procedures
from farm.advice.rules import RULES
from farm.cli import app
from farm.cli.options import _POOLING
from farm.grid import file
from farm.grid.axes import toml_text
from farm.grid.design import Pooling
from farm.grid.fraction import Fraction
from farm.grid.status import StatusDefinition
from farm.inference.settings import Sampler
from farm.inputs.settings import DataSettings
from farm.inputs.source import Source
from farm.models import FAMILIES, biology
from farm.report.documents.methods import REFERENCES
from farm.report.figures.plot import Plots
from farm.schedule.profile import Profile

DOCS = Path(__file__).parents[1]
_MADE = "<!-- Made from the code by `python -m docs.scripts.reference`. Do not edit. -->"
_WORDS = {bool: "true or false", int: "whole number", float: "number", str: "text"}
_OTHER = "see the page"
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Columns that are empty throughout are left out."""
    columns = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    first, *rest = zip(*columns, strict=True)
    lines = [first, ["---"] * len(first), *rest]
    return "\n".join("| " + " | ".join(x.replace("|", r"\|") for x in one) + " |" for one in lines)


def _prose(text: str | None) -> str:
    """Help or a docstring as Markdown, with its mentions of other pages as links."""
    return re.sub(r"docs/([\w/-]+\.md)", r"[\1](../\1)", inspect.cleandoc(text or ""))


def commands() -> Iterator[str]:
    yield "# Commands"
    yield "`farm COMMAND --help` prints the same, and `farm --version` the release."
    every = typer.main.get_command(app).commands
    summaries = ([f"[{name}](#farm-{name})", x.help.split("\n\n")[0]] for name, x in every.items())
    yield _table(["Command", "Does"], ([name, " ".join(x.split())] for name, x in summaries))
    for name, command in every.items():
        pools = _POOLING.keys() <= {one.name for one in command.params}
        own = [one for one in command.params if not (pools and one.name in _POOLING)]
        usage = " ".join(_spelling(one) for one in own if one.required or _is_argument(one))
        yield f"## farm {name}"
        yield f"```text\nfarm {name} {usage}".rstrip() + " [OPTIONS]\n```"
        yield _prose(command.help)
        yield _options(own)
        if pools:
            yield "It also takes the [options that pool](#options-that-pool)."
    yield "## Options that pool"
    yield "They refit nothing. See [ensembles](../ensembles.md) and [the status](../status.md)."
    yield _options(one for one in every["summary"].params if one.name in _POOLING)


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _spelling(parameter: Any) -> str:
    if _is_argument(parameter):
        return parameter.metavar or parameter.name.upper()
    choices = type(parameter.default) if isinstance(parameter.default, enum.Enum) else ()
    value = parameter.metavar or " or ".join(one.value for one in choices)
    return f"{' / '.join(parameter.opts + parameter.secondary_opts)} {value}".strip()


def _options(parameters: Iterable[Any]) -> str:
    def default(one: Any) -> str:
        if one.default is True:
            return f"`{one.opts[0]}`"
        unset = one.default is None or one.default is False or not one.show_default
        return "required" if one.required else "" if unset else f"`{one.default}`"

    shown = (one for one in parameters if not getattr(one, "hidden", False))
    rows = [[f"`{_spelling(one)}`", default(one), _prose(one.help)] for one in shown]
    return _table(["Give", "Default", "Meaning"], rows) if rows else ""


def _takes(kind: Any, limits: Iterable[Any] = ()) -> str:
    """A type in a grid file's terms."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        inner = [y for x in parts[1:] for y in (x.metadata if isinstance(x, FieldInfo) else [x])]
        return _takes(parts[0], [*limits, *inner])
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(_takes(x, limits) for x in parts if x is not type(None)))
    if origin is Literal:
        return ", ".join(f"`{toml_text(x)}`" for x in parts)
    if origin in (list, dict):
        inner = re.sub(r"^(whole number|number|table|list)", r"\1s", _takes(parts[-1]))
        return f"{'list' if origin is list else 'table'} of {inner}".removesuffix(f" of {_OTHER}")
    if isinstance(kind, type) and issubclass(kind, Source):
        return "[file](#a-file)"
    if kind is priors.Prior and any(isinstance(x, priors.PriorReader) for x in limits):
        return "[prior](../grids.md#priors)"
    if _tables_in(kind):
        return "table"
    bounds = ((sign, getattr(x, k)) for x in limits for k, sign in _BOUNDS.items() if hasattr(x, k))
    ends = (f"{sign} {end:,g}" for sign, end in bounds if end < 1e9)
    return f"{_WORDS.get(kind, _OTHER)} {', '.join(ends)}".strip()


def _tables_in(kind: Any) -> list[type[BaseModel]]:
    """The tables of settings that a value may be or hold, other than a file's."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return [kind] * (kind is not Source)
    return [table for part in typing.get_args(kind) for table in _tables_in(part)]


def _plain(value: Any) -> Any:
    """A default as a grid would write it."""
    if isinstance(value, priors.Prior):
        return _plain(value.to_json())
    if isinstance(value, dict | BaseModel):
        return {str(k): _plain(x) for k, x in dict(value).items() if x is not None}
    return round(value, 4) if isinstance(value, float) else value


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    for writer in (x for x in field.metadata if isinstance(x, PlainSerializer)):
        value = writer.func(value)
    value = _plain(value)
    return "" if value in (None, "", [], {}) else f"`{toml_text(value)}`"


def _keys(settings: type[BaseModel], prefix: str = "") -> Iterator[list[str]]:
    for name, field in settings.model_fields.items():
        takes = _takes(field.annotation, field.metadata)
        yield [f"`{prefix}{name}`", takes, _default(field), _prose(field.description)]
        for table in _tables_in(field.annotation) if name != "procedures" else ():
            of_a_file = Source.model_fields if issubclass(table, Source) else ()
            inner = _keys(table, start := f"{prefix}{name}.")
            yield from (x for x in inner if x[0].strip("`").removeprefix(start) not in of_a_file)


def _section(title: str, page: str | None, *tables: type[BaseModel]) -> Iterator[str]:
    yield title
    if page:
        heading = (DOCS / page.partition("#")[0]).read_text("utf-8").partition("\n")[0]
        yield f"See [{heading.removeprefix('# ')}](../{page})."
    rows = {row[0]: row for table in tables for row in _keys(table)}
    yield _table(["Key", "Takes", "Default", "Meaning"], rows.values())


def _page_of(family: type) -> str | None:
    """The page that a family's docstrings point to."""
    said = (x.__doc__ or "" for x in (family.Settings, family, sys.modules[family.__module__]))
    pages = re.findall(r"docs/([\w/-]+\.md)", " ".join(said))
    return next((page for page in pages if (DOCS / page).exists()), None)


def keys() -> Iterator[str]:
    yield "# Keys"
    yield (
        "Every key of a grid file, a procedures file and a cluster profile. The page that each section "
        "names says what they mean. A blank default is none, or one that is worked out from the data. "
        "`a.b` is the key `b` in the table `a`, and is required only if that table is given."
    )
    yield from _section("## The top of a grid", "grids.md", file._Sections)
    yield from _section("## Data", "data.md", DataSettings)
    yield "These and a family's keys go in `[base]`, or in a level of an axis."
    yield from _section("### A file", "data.md#settings", Source)
    yield "A name in quotes stands for `{ file = NAME }`."
    for family in (x for x in FAMILIES.usable() if x.__module__.startswith("farm.")):
        given = next(x for x in family.Settings.__mro__ if x.model_fields.keys() <= family.keys())
        yield from _section(f'## model = "{family.name}"', _page_of(family), given)
    history = "models/production.md#priors-from-life-history"
    yield from _section("## Life history", history, biology.Recruits, biology.Schedule)
    yield "A production run takes one of these two sets, with `M` and `steepness`."
    yield from _section("## fraction", "grids.md#run-a-fraction", Fraction)
    yield from _section("## sampler", "fitting.md", Sampler)
    yield from _section("## diagnostics", "diagnostics.md#from-refits", file.Refits)
    yield from _section("## ensemble", "ensembles.md", Pooling)
    yield from _section("## status", "status.md", StatusDefinition)
    yield from _section("## Rules in projections", "advice.md#harvest-control-rules", RULES["ices"])
    yield _table(["Key", "Takes", "Default", "Meaning"], _keys(RULES["hockey_stick"]))
    mse = "advice.md#management-strategy-evaluation"
    yield from _section("## A procedures file", mse, procedures.Evaluation)
    for name, rule in procedures._RULES.items():
        yield from _section(f'### rule = "{name}"', None, rule)
    yield from _section("## A cluster profile", "cluster.md", Profile)


def _signature(function: Any) -> str:
    given = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    return str(inspect.Signature([x.replace(annotation=x.empty) for x in given]))


def _members(kind: type, owner: str) -> Iterator[str]:
    fields = [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    if fields := [x for x in fields or getattr(kind, "_fields", ()) if x[0] != "_"]:
        yield f"Its fields are {', '.join(f'`{x}`' for x in fields)}."
    for name, member in vars(kind).items():
        if name[0] != "_" and name not in fields and (said := inspect.getdoc(member)):
            call = _signature(member) if inspect.isfunction(member) else ""
            if call or hasattr(member, "__get__"):
                yield f"**`{owner}.{name}{call}`**"
                yield _prose(said)


def python() -> Iterator[str]:
    yield "# Python"
    yield (
        "These names are the public interface, with the commands and the keys of grids and of JSON. "
        "Other modules may change. [The store](../store.md) has an example."
    )
    public = {name: getattr(farm, name) for name in farm.__all__}
    for name, function in public.items():
        if inspect.isfunction(function):
            yield f"## farm.{name}"
            yield f"**`farm.{name}{_signature(function)}`**"
            yield _prose(function.__doc__)
            if (kind := _returned(function)) and kind not in public.values():
                yield f"It gives a `{kind.__name__}`: {_prose(kind.__doc__)}"
                yield from _members(kind, kind.__name__)
    for title, kind, owner in (
        ("farm.Results", farm.Results, "results"),
        ("results.plot", Plots, "plot"),
        ("farm.Family", farm.Family, "Family"),
    ):
        yield f"## {title}"
        yield _prose(kind.__doc__)
        yield from _members(kind, owner)
    errors = {k: x for k, x in public.items() if inspect.isclass(x) and issubclass(x, Exception)}
    rows = ([f"`farm.{k}`", str(x.exit_status), _prose(x.__doc__)] for k, x in errors.items())
    yield "## Errors"
    yield _table(["Error", "A command's exit status", "Meaning"], rows)


def _returned(function: Any) -> type | None:
    """The class that a function gives, which its module imports for type checkers alone."""
    name, source = (
        function.__annotations__["return"],
        inspect.getsource(inspect.getmodule(function)),
    )
    found = re.search(rf"from (\S+) import .*\b{name}\b", source) if isinstance(name, str) else None
    return getattr(import_module(found[1]), name) if found else None


def bibliography() -> Iterator[str]:
    yield "# Bibliography"
    yield "The works that the manual and the reports cite. A report lists those that its grid uses."
    yield "\n".join(f"- {work}" for work in sorted(REFERENCES.values(), key=str.casefold))


def pages() -> dict[Path, str]:
    """The text that each page should have."""
    return {
        DOCS / f"reference/{page.__name__}.md": "\n\n".join(filter(None, [*page(), _MADE])) + "\n"
        for page in (commands, keys, python, bibliography)
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
