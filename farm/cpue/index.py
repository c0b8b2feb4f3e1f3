"""From a model's effects to the index: the year effects, and any trends by area, averaged."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from farm.cpue.design import Block, Design
from farm.cpue.logbook import Logbook, Term
from farm.engines.base import Array
from farm.errors import InputError, listing
from farm.priors import is_number

Weights = Mapping[str, Array]
"""For a year interaction, by its name: the weight of each of its `levels`."""


def levels(term: Term) -> list[str]:
    """The levels of the factor in a year interaction."""
    return sorted({cell.partition(":")[2] for cell in np.unique(term.values).tolist()})


def area_weights(given: str | Mapping[str, float], logbook: Logbook) -> Weights:
    """Weights as a user gives them, for the year interaction that has those levels."""
    if not given:
        return {}
    sizes = _sizes(given) if isinstance(given, str) else given
    if not all(is_number(x) and x >= 0 for x in sizes.values()) or not any(sizes.values()):
        raise InputError(
            "--area-weights: a weight is a number, zero or more, and one must be above zero."
        )
    sizes = {_plain(name): size for name, size in sizes.items()}
    terms = [term for term in logbook.terms if term.by_year]
    if not terms:
        raise InputError("--area-weights has no effect without a term such as --fixed year:area.")
    matching = [term for term in terms if set(map(_plain, levels(term))) == sizes.keys()]
    if len(matching) > 1:
        matching = [term for term in matching if "area" in term.name.casefold()] or matching
    if len(matching) != 1:
        wanted = "; ".join(f"{term.parts[1]} has {listing(levels(term), 20)}" for term in terms)
        raise InputError(
            f"--area-weights names {listing(sizes, 20)}, but must name each level of just one "
            f"factor: {wanted}."
        )
    return {matching[0].name: np.array([sizes[_plain(x)] for x in levels(matching[0])], float)}


def log_index(
    design: Design, effects: Array, sds: Array, weights: Weights, rng: np.random.Generator
) -> Array:
    """The log index by year, less its mean, for each draw of the effects and the random terms' sds."""
    found = effects[..., design.year.place]
    padded = np.concatenate([effects, np.zeros((*effects.shape[:-1], 1))], axis=-1)
    for place, block in enumerate(design.blocks):
        if block.term.by_year:
            names, column = np.unique(
                np.char.partition(block.term.values, ":")[:, 2], return_inverse=True
            )
            cells = np.zeros((*found.shape, len(names)))
            if block.term.kind == "random":  # a cell without rows is as any other might be
                cells = rng.standard_normal(cells.shape) * sds[..., place, None, None]
            _, rows = np.unique(block.term.values, return_index=True)
            cells[..., design.year.codes[rows], column[rows]] = padded[..., _places(block)[rows]]
            for other in design.blocks:
                if not other.term.by_year and block.term.parts[1] in (
                    other.term.name,
                    *other.term.parts,
                ):
                    for level in range(len(names)):
                        _, first = np.unique(other.term.values[column == level], return_index=True)
                        own = _places(other)[column == level][first]
                        cells[..., level] += padded[..., own].mean(axis=-1, keepdims=True)
            found = found + logsumexp(cells, axis=-1, b=weights.get(block.term.name))
    return np.asarray(found - found.mean(axis=-1, keepdims=True))


def _places(block: Block) -> NDArray[np.int64]:
    """Each row's place among all effects, and -1 for a reference level."""
    return np.where(block.codes < 0, -1, block.start + block.codes)


def _sizes(text: str) -> dict[str, float]:
    try:
        pairs = [part.rsplit("=", 1) for part in text.split(",")]
        sizes = {name: float(size) for name, size in pairs}
    except ValueError:
        sizes = {}
    if len(set(map(_plain, sizes))) < text.count(",") + 1:
        raise InputError(
            f"--area-weights takes each area once, as in north=120,south=80, but is '{text}'."
        )
    return sizes


def _plain(name: object) -> str:
    text = " ".join(str(name).casefold().split())
    return str(int(text)) if text.isdecimal() else text
