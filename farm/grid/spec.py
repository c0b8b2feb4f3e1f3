"""One run: everything that decides its draws, and the id that follows from that."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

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


def canonical(value: Any) -> str:
    """JSON text that depends on content alone."""
    return _CANONICAL.encode(value)


def source_version(family: type[Family[Any]]) -> str:
    """What stands for a family's source code in an id."""
    program = family.program()
    return f"{family.name}/{family.revision}/{program.digest if program else ''}"


def run_id(model: Family[Any], settings: str, sampling: str) -> str:
    """A run's id. `sampling` is the canonical text of the sampler settings and the grid's seed."""
    text = "\n".join((source_version(type(model)), settings, model.stock.digest, sampling))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def rebuild(model: str, settings: dict[str, Any], stock: Stock) -> Family[Any]:
    """The model of a run from its resolved settings, as a worker or the store has them."""
    family = FAMILIES[model]
    return family(family.read(settings), stock)
