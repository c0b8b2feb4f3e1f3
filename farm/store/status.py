"""The status of stored runs: from their records where those have it, and else from their draws."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farm.ensemble import kobe
from farm.ensemble.member import Member
from farm.ensemble.quantiles import Array, joined
from farm.ensemble.series import by_year, sources
from farm.ensemble.status import RATIOS, RunStatus, StatusRule
from farm.errors import InputError
from farm.grid.status import StatusDefinition
from farm.models import FAMILIES
from farm.models.abilities import StepsForward
from farm.store.store import StoredGrid

_RECORDED = StatusDefinition()


@dataclass(frozen=True)
class StoredStatus:
    """The store's side of `farm.ensemble.status.StatusReader`. It keeps its latest rule's results."""

    grid: StoredGrid
    members: Sequence[Member]
    _years: dict[tuple[int, int], tuple[StatusRule, RunStatus]] = field(default_factory=dict)
    _histories: dict[int, tuple[StatusRule, Array]] = field(default_factory=dict)

    def in_year(self, run: int, rule: StatusRule) -> RunStatus:
        """The status in the rule's year."""
        member, definition = self.members[run], rule.definition
        if (kept := self._years.get((run, rule.year))) and kept[0] == rule:
            return kept[1]
        limits = definition.limit or definition.fishing_limit
        if _is_recorded(rule) and not limits and rule.year == member.entry.last_year:
            return member.status
        found = rule.status(self._ratios(run, rule, rule.year - rule.lead, rule.year))
        self._years[run, rule.year] = rule, found
        return found

    def by_year(self, run: int, rule: StatusRule) -> Array:
        """The four probabilities in each of the run's years after the first `lead`."""
        member = self.members[run]
        if _is_recorded(rule):
            return member.kobe_by_year
        if not (kept := self._histories.get(run)) or kept[0] != rule:
            ratios = self._ratios(run, rule, member.entry.first_year, member.entry.last_year)
            kept = rule, kobe.shares(rule.quadrants(rule.means(ratios)), (0, 1))
            self._histories[run] = kept
        return kept[1]

    @cached_property
    def _weighted(self) -> set[int]:
        return {cell.run for cell in self.grid.design.cells if cell.weight}

    def _ratios(self, run: int, rule: StatusRule, first: int, last: int) -> dict[str, Array]:
        entry, shard = self.members[run].entry, self.grid.shard(run)
        name = f"{entry.model} runs such as {entry.id[:8]}"
        if first < entry.first_year or last > entry.last_year:
            raise InputError(f"{name} do not cover {first} to {last}, which the status needs.")
        if lack := lacking(rule.definition, entry.model, shard.block.places, run in self._weighted):
            raise InputError(f"{name} {lack}")
        stored = [x for ratio in RATIOS for x in sources(ratio, shard.block.places)]
        years = slice(first - entry.first_year, last - entry.first_year + 1 + rule.at_end)
        draws = {key: x.astype(float) for key, x in shard.read(stored, years).items()}
        found = by_year(draws, RATIOS)
        found["F_Fmsy"] = found["F_Fmsy"][..., : last - first + 1]
        if rule.at_end and last == entry.last_year:
            found |= {key: np.dstack([found[key], x]) for key, x in at_end(self.grid, run).items()}
        return found


def lacking(
    definition: StatusDefinition, model: str, stored: Container[str], weighted: bool = True
) -> str | None:
    """What runs with these variables cannot give of a definition, and how to mend it.

    A run that is only shown beside the ensemble may go without the risk of passing a limit.
    """
    needed = definition.needs_B_K if weighted else definition.overfished_below.B_K
    if needed and not sources("B_K", stored):
        return "have no B/K. Use a level of B_Bmsy, or leave them out."
    if definition.biomass_at == "end" and not steps_forward(model):
        return "cannot be stepped to the end of their last year. Leave out `biomass_at`, or them."
    return None


def steps_forward(model: str) -> bool:
    """Whether a family's runs can be carried past their data."""
    return bool((family := FAMILIES.installed(model)) and issubclass(family, StepsForward))


def _is_recorded(rule: StatusRule) -> bool:
    return _RECORDED.colours_alike(rule.definition)


def at_end(grid: StoredGrid, run: int) -> dict[str, NDArray[Any]]:
    """B/Bmsy and B/K after the last catch, by chain and draw.

    They are those with which a projection starts.
    """
    from farm.advice.future import first_future

    model, draws = grid.model(run), grid.shard(run).read()
    assert isinstance(model, StepsForward)
    values = {name: x.astype(float) for name, x in joined(draws).items()}
    now = first_future(model, values, 0, 0.0, int(grid.design.runs[run].id, 16))[0]
    found = {"B_Bmsy": now.B_Bmsy, "B_K": now.B_K}
    return {name: x.astype(np.float32).reshape(draws["K"].shape) for name, x in found.items()}
