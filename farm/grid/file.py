"""The grid file: its sections, checked."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field

from farm.errors import InputError, suggest
from farm.grid.axes import MAX_RUNS, Axis, read_axis, read_sampled
from farm.grid.design import SAMPLE_AXIS, Pooling
from farm.grid.fraction import Fraction, Places, choose
from farm.grid.status import StatusDefinition
from farm.inference.settings import Sampler
from farm.inputs.files import read_toml
from farm.models import FAMILIES
from farm.schema import SettingError, Settings, plain

GridSource = str | os.PathLike[str] | Mapping[str, Any]
T = TypeVar("T", bound=Settings)


def run_settings() -> frozenset[str]:
    """Everything that [base] or a level may set."""
    return frozenset({"model"}).union(*(family.keys() for family in FAMILIES.usable()))


def dotted_tables() -> frozenset[str]:
    """The tables in which each entry is a setting of its own, such as `set`."""
    return frozenset(name for family in FAMILIES.usable() for name in family.dotted)


def _flat(given: Any, where: str, kind: type = object) -> Any:
    """Settings with `set.NAME` as one key, whether or not it was in quotes."""
    if not isinstance(given, dict):
        return given
    found, tables = dict[str, Any](), dotted_tables()
    for key, value in given.items():
        parts = {key: value}
        if (
            key in tables
            and isinstance(value, dict)
            and all(isinstance(x, kind) for x in value.values())
        ):
            parts = {f"{key}.{name}": x for name, x in value.items()}
        if twice := sorted(parts.keys() & found.keys()):
            raise InputError(f"{where} {twice[0]} is set twice. Remove one.")
        found |= parts
    return found


def _flattened(content: dict[str, Any]) -> dict[str, Any]:
    found = content | {
        key: _flat(content[key], f"[{key}]") for key in ("base", "sampled") if key in content
    }
    if isinstance(content.get("axes"), dict):
        found["axes"] = {
            name: {label: _flat(level, f"[axes] {name}:") for label, level in axis.items()}
            if isinstance(axis, dict)
            else axis
            for name, axis in _flat(content["axes"], "[axes]", list).items()
        }
    return found


class Refits(Settings):
    """The [diagnostics] table of a grid."""

    peels: Annotated[int, Field(ge=0, le=30)] = 0
    drop_each_index: bool = False


class _Sections(Settings):
    name: str = ""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    base: dict[str, Any] = {}
    axes: dict[str, Any] = {}
    sampled: dict[str, Any] = {}
    fraction: dict[str, Any] = {}
    sampler: dict[str, Any] = {}
    diagnostics: dict[str, Any] = {}
    ensemble: dict[str, Any] = {}
    status: dict[str, Any] = {}


@dataclass(frozen=True)
class Grid:
    """A grid whose structure is sound. `label` names it in messages, and paths start at `folder`."""

    label: str
    folder: Path
    source: dict[str, Any]
    name: str
    seed: int
    base: dict[str, Any]
    axes: list[Axis]
    sampler: Sampler
    refits: Refits
    pooling: Pooling
    fraction: Places | None = None
    """The cells of [axes] that are run, unless all are."""

    def cells(self) -> Iterator[tuple[int, ...]]:
        """The level of every axis in each cell. A fraction is crossed with all of [sampled]."""
        levels = [range(len(axis.levels)) for axis in self.axes]
        if self.fraction is None:
            return product(*levels)
        sample = list(product(*levels[self.fraction.shape[1] :]))
        return ((*places, *rest) for places in self.fraction.tolist() for rest in sample)

    def sampler_with(self, engine: str) -> Sampler:
        """The sampler of the runs that have this engine."""
        stated = self.sampler.model_fields_set
        return Sampler.model_construct(stated, **vars(self.sampler) | {"engine": engine})


def load(source: GridSource, engine: str | None = None) -> Grid:
    """Read a grid from a file, or from a dict whose paths start at the working folder."""
    if isinstance(source, Mapping):
        label, folder, content, name = "the grid", Path(), dict(source), "grid"
    else:
        path = Path(source).expanduser()
        label, folder, content, name = str(path), path.parent, read_toml(path), path.stem
    try:
        return _parse(label, folder, json.loads(json.dumps(content, default=plain)), name, engine)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _section(kind: type[T], given: Any, name: str) -> T:
    unknown = given.keys() - kind.model_fields.keys()
    if astray := unknown and sorted(unknown & run_settings()):
        raise InputError(f"{name} {astray[0]} belongs under [base]. Move it there.".strip())
    try:
        return kind.read(given)
    except SettingError as error:
        raise InputError(f"{name} {error}".strip()) from None


def _parse(label: str, folder: Path, content: Any, name: str, engine: str | None) -> Grid:
    sections = _section(_Sections, content := _flattened(content), "")
    axes = [read_axis(key, given) for key, given in sections.axes.items()]
    if SAMPLE_AXIS in sections.axes:
        raise InputError(f"[axes] the name '{SAMPLE_AXIS}' is kept for [sampled]. Rename the axis.")
    size = math.prod(len(axis.levels) for axis in axes)
    part = None
    if "fraction" in content:
        size = _section(Fraction, sections.fraction, "[fraction]").runs
        part = choose(axes, size, sections.seed)
    sampled = sections.sampled.get("runs")
    size *= sampled if isinstance(sampled, int) else 1
    refits = _section(Refits, sections.diagnostics, "[diagnostics]")
    if (size := size * (1 + refits.peels)) > MAX_RUNS:
        raise InputError(
            f"the axes make {size:,} runs, but the limit is {MAX_RUNS:,}. Use fewer levels, "
            "move continuous settings to [sampled], or run a [fraction]."
        )
    if "sampled" in content:
        axes.append(read_sampled(sections.sampled, sections.seed))
    for one, other in combinations(axes, 2):
        if both := sorted(one.keys & other.keys):
            raise InputError(
                f"the axes '{one.name}' and '{other.name}' both set {both[0]}. Set it on one only."
            )
    pooling = _section(Pooling, sections.ensemble, "[ensemble]")
    for axis in pooling.by:
        if axis not in (names := [axis.name for axis in axes]):
            raise InputError(f"[ensemble] by: there is no axis '{axis}'. {suggest(axis, names)}")
    _section(StatusDefinition, sections.status, "[status]")
    chosen = sections.sampler | ({"engine": engine} if engine else {})
    sampler = _section(Sampler, chosen, "[sampler]")
    return Grid(
        label,
        folder,
        content | ({"sampler": chosen} if engine else {}),
        sections.name or name,
        sections.seed,
        sections.base,
        axes,
        sampler,
        refits,
        pooling,
        part,
    )
