"""The design matrix of a logbook's model, and whether its effects can be told apart."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from farm.cpue.logbook import Logbook, Term
from farm.engines.base import Array
from farm.errors import listing

Family = Literal["gamma", "lognormal"]

MAX_EFFECTS = 1000


@dataclass(frozen=True)
class Block:
    """A term's effects, which are those at `place` among all of them.

    A row's value goes into the effect `codes`. A fixed factor's reference level has the code -1.
    """

    term: Term
    labels: list[str]
    codes: NDArray[np.int64]
    values: Array
    start: int

    @property
    def place(self) -> slice:
        """Where its effects are."""
        return slice(self.start, self.start + len(self.labels))


class Design:
    """The effects of the random terms, smallest first, then of the years and the other terms."""

    def __init__(self, logbook: Logbook, terms: list[Term], by_year: bool = True) -> None:
        self.log_unit = float(np.log(logbook.cpue).mean())
        self.y: Array = np.log(logbook.cpue) - self.log_unit
        random = sorted((t for t in terms if t.kind == "random"), key=lambda t: len(set(t.values)))
        year = Term("year", "fixed", logbook.years * by_year)
        self.blocks: list[Block] = []
        self.size = 0
        fixed = sorted((t for t in terms if t.kind != "random"), key=lambda t: bool(t.parts))
        for term in (*random, year, *fixed):
            block = _block(term, self.size, referenced=term is not year and not term.parts)
            if term.parts and term.kind == "fixed":
                block = _beyond(block, self.blocks[len(random) :])
            self.blocks.append(block)
            self.size = self.blocks[-1].place.stop
        self.random, self.year = self.blocks[: len(random)], self.blocks[len(random)]
        self.n_random = self.year.start

    @cached_property
    def matrix(self) -> Any:
        """One row for each of the logbook's, and one column an effect. It is sparse."""
        return _matrix(self.blocks)

    @cached_property
    def cross(self) -> Array:
        """The cross-products of the matrix's columns."""
        return np.asarray((self.matrix.T @ self.matrix).toarray())

    @cached_property
    def sd_of(self) -> NDArray[np.int64]:
        """The random term to which each random effect belongs."""
        return np.repeat(np.arange(len(self.random)), [len(b.labels) for b in self.random])

    def fault(self, term: Term) -> str | None:
        """Why this term, the last to be added, cannot be estimated."""
        levels, fixed = len(set(term.values)), slice(self.n_random, None)
        if levels < 2:
            return "it is the same in every row"
        if self.size > MAX_EFFECTS:
            return f"its {levels:,} levels take the model past the limit of {MAX_EFFECTS:,} effects"
        if 2 * self.size > len(self.y):
            return f"{len(self.y):,} rows are too few for the model's {self.size:,} effects"
        rank = _rank(self.cross[fixed, fixed])
        if rank < self.size - self.n_random or not all(block.labels for block in self.blocks):
            return "it cannot be told apart from the year and the other fixed terms"
        if term.by_year and term.kind == "fixed" and (empty := _empty_cells(term)):
            return (
                f"there are no rows for {listing(empty, 4)}. Under --random, such a gap is filled from "
                "the other years and levels"
            )
        for block in self.random:
            joint = np.r_[block.place, self.n_random : self.size]
            if _rank(self.cross[np.ix_(joint, joint)]) == rank:
                return (
                    f"the year and the fixed terms leave nothing for '{block.term.name}' to explain"
                )
        return None

    def unlinked(self, block: Block) -> list[list[int]]:
        """The sets of years between which a factor shares no level, if there are several."""
        from scipy.sparse.csgraph import connected_components

        shared = self.cross[self.year.place, block.place] > 0
        count, sets = connected_components(shared @ shared.T)
        years = np.array(self.year.labels, dtype=int)
        return [years[sets == i].tolist() for i in range(count)] if count > 1 else []


def _block(term: Term, start: int, referenced: bool) -> Block:
    rows = len(term.values)
    if term.kind == "continuous":
        mean, sd = term.values.mean(), term.values.std() or 1.0
        label = f"one sd ({sd:.4g}) above the mean ({mean:.4g})"
        return Block(term, [label], np.zeros(rows, np.int64), (term.values - mean) / sd, start)
    levels, codes, counts = np.unique(term.values, return_inverse=True, return_counts=True)
    labels = [str(level) for level in levels]
    if term.kind == "fixed" and referenced:
        commonest = int(counts.argmax())
        reference = labels.pop(commonest)
        labels = [f"{label} against {reference}" for label in labels]
        codes = np.where(codes == commonest, -1, codes - (codes > commonest))
    return Block(term, labels, codes, np.ones(rows), start)


def _empty_cells(term: Term) -> list[str]:
    filled = set(term.values.tolist())
    years, levels = map(set, zip(*(cell.split(":", 1) for cell in filled), strict=True))
    return sorted({f"{year}:{level}" for year in years for level in levels} - filled)


def _matrix(blocks: list[Block]) -> Any:
    parts = [(block, np.flatnonzero(block.codes >= 0)) for block in blocks]
    values = np.concatenate([block.values[rows] for block, rows in parts])
    columns = np.concatenate([block.start + block.codes[rows] for block, rows in parts])
    places = np.concatenate([rows for _, rows in parts]), columns
    return sparse.csr_array((values, places), shape=(len(blocks[0].codes), blocks[-1].place.stop))


def _beyond(block: Block, before: list[Block]) -> Block:
    """A fixed interaction, less the cells whose effects the terms before it already give."""
    if block.place.stop > 2 * MAX_EFFECTS:
        return block  # `fault` refuses it
    matrix, old, new = _matrix([*before, block]), slice(before[0].start, block.start), block.place
    cross = (matrix.T @ matrix).toarray()
    left = (
        cross[new, new] - cross[new, old] @ np.linalg.pinv(cross[old, old], 1e-12) @ cross[old, new]
    )
    kept = np.zeros(len(left), dtype=bool)
    for cell in np.argsort(np.diag(cross)[new], kind="stable"):  # the fullest are the references
        if left[cell, cell] > 1e-6:
            kept[cell], left = True, left - np.outer(left[cell], left[cell]) / left[cell, cell]
    codes = np.where(kept, np.cumsum(kept) - 1, -1)[block.codes]
    return replace(block, labels=np.array(block.labels)[kept].tolist(), codes=codes)


def _rank(cross: Array) -> int:
    scale = np.sqrt(np.diag(cross))
    return int((np.linalg.eigvalsh(cross / np.outer(scale, scale)) > 1e-9).sum())
