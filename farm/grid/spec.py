"""One run: the posterior that it stands for, and the id that names it. See docs/grids.md."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from farm.engines.program import Program
from farm.inference.settings import Sampler
from farm.inputs.stock import Stock
from farm.models import FAMILIES
from farm.models.base import Family, Variable

_CANONICAL = json.JSONEncoder(sort_keys=True, separators=(",", ":"), check_circular=False)


@dataclass(frozen=True, slots=True)
class RunSpec:
    """A run. `settings` is JSON text, complete and in one fixed spelling."""

    id: str
    model: str
    settings: str
    stock: Stock
    variables: tuple[Variable, ...]
    program: Program | None
    engine: str
    native: bool


def canonical(value: Any) -> str:
    """JSON text that depends on content alone."""
    return _CANONICAL.encode(value)


def precision(sampler: Sampler, seed: int, has_chains: bool) -> str:
    """What a grid asks of the sampler, as it counts in an id."""
    return canonical([sampler.identity(has_chains), seed])


def run_id(model: Family[Any], precision: str) -> str:
    """A run's id. Settings at their defaults are left out, so a new setting changes no id."""
    settings, data = model.identity()
    text = "\n".join((f"{model.name}/{model.revision}", canonical(settings), data, precision))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def rebuild(model: str, settings: Mapping[str, Any], stock: Stock) -> Family[Any]:
    """The model of a run from its resolved settings, as a worker or the store has them."""
    family = FAMILIES[model]
    return family(family.Settings.read(settings), stock)
