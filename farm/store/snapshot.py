"""A store's latest grid as it stands: its runs, their refits and draws, and the ensembles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from farm.ensemble import retrospective
from farm.ensemble.member import Member
from farm.ensemble.pooling import Ensemble, pool
from farm.ensemble.quantiles import Array
from farm.ensemble.retrospective import Trajectory
from farm.ensemble.series import SERIES, by_year, sources
from farm.ensemble.summary import summarise, warnings
from farm.errors import InputError, StoreError, suggest
from farm.grid.design import Design, Label
from farm.inputs.stock import Stock
from farm.store.advice import Advice, Kind, latest
from farm.store.store import StoredGrid, kept_stock

if TYPE_CHECKING:
    from farm.models.base import Family


@dataclass(frozen=True)
class Choice:
    """Weights and filters in place of the grid's own, and the levels to keep."""

    weights: str | None = None
    filters: Sequence[str] | None = None
    only: Mapping[str, Sequence[Label]] | None = None


@dataclass(frozen=True)
class Snapshot:
    """One look at a store. Records are read on first use, and `known` ones not again."""

    grid: StoredGrid
    choice: Choice = Choice()
    known: list[Member] | None = None
    _earlier: dict[tuple[str, int], dict[str, Any]] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        """The grid's design."""
        return self.grid.design

    @cached_property
    def members(self) -> list[Member]:
        """Every run, with the diagnostics that its finished refits give."""
        members, design = self.grid.members(self.known), self.design
        for run in design.peels.keys() | design.drops.keys():
            if members[run].head:
                members[run].head["diagnostics"] |= self._from_refits(run, members)
        return members

    @cached_property
    def ensembles(self) -> list[Ensemble]:
        """An ensemble for each group."""
        c = self.choice
        return pool(self.design, self.members, self.grid.variables, c.weights, c.filters, c.only)

    def choosing(self, choice: Choice) -> Self:
        """The same look under another choice, without reading anything again."""
        other = replace(self, choice=choice)
        vars(other)["members"] = self.members
        return other

    def refreshed(self) -> Self:
        """A new look, which reads only the runs that were not stored before."""
        grid = self.grid.store.latest()
        same = grid.design.runs == self.design.runs
        return replace(self, grid=grid, known=self.members if same else None)

    def summary(self) -> dict[str, Any]:
        """The ensembles and their members."""
        return summarise(self.design, self.members, self.ensembles, self._status)

    def advice(self, kind: Kind) -> dict[str, Any] | None:
        """The latest `projection` or `mse` under this choice of weights, if it covers these runs."""
        kept = latest(self.grid.store, kind)
        return self.pooled(kept) if kept else None

    def pooled(self, kept: Advice) -> dict[str, Any] | None:
        """Advice under this choice of weights, with the ensemble's warnings."""
        found = kept.pooled(self.ensembles)
        about = {"weights": self.ensembles[0].scheme} if found else {}
        return found and found | about | {
            "warnings": warnings(self.design, self.members, self.ensembles)
        }

    def position(self, run: str) -> int:
        """The place in the design of the stored run whose id starts like this."""
        found = [at for id, at in self.grid.positions.items() if run and id.startswith(run)]
        if len(found) != 1:
            raise InputError(
                f"'{run}' is not the id of one run. {suggest(run, self.grid.positions)}"
            )
        return found[0]

    def stock(self, run: int) -> Stock:
        """A run's data."""
        return kept_stock(self.grid.store, self.design.runs[run].data)

    def detail(self, run: int) -> dict[str, Any]:
        """A stored run's settings, versions, log and series."""
        try:
            return self.grid.shard(run).detail()
        except FileNotFoundError:
            raise StoreError(
                f"Run {self.design.runs[run].id} is not stored. Run the grid."
            ) from None

    def model(self, run: int) -> "Family[Any]":
        """A stored run's model."""
        from farm.grid.spec import rebuild

        return rebuild(self.design.runs[run].model, self.detail(run)["settings"], self.stock(run))

    def draws(self, run: int, names: list[str] | None = None) -> dict[str, Array]:
        """A stored run's draws by variable, each by chain and draw."""
        return {name: x.astype(float) for name, x in self.grid.shard(run).read(names).items()}

    def series(self, run: int, names: Sequence[str] = SERIES) -> dict[str, Array]:
        """Those of B, F, B_Bmsy, F_Fmsy and B_K that a stored run has, by chain, draw and year."""
        return by_year(self._draws_for(run, names), names)

    def _draws_for(self, run: int, series: Sequence[str]) -> dict[str, Array]:
        stored = self.grid.shard(run).block.places
        return self.draws(run, [*{x: None for name in series for x in sources(name, stored)}])

    def trajectory(self, run: int) -> Trajectory:
        """A stored run's medians by year."""
        return Trajectory.from_series(self.detail(run)["series"], self.stock(run))

    def _status(self, member: Member, year: int) -> dict[str, Any]:
        from farm.ensemble.record import status_record

        if (key := (member.entry.id, year)) not in self._earlier:
            draws = self._draws_for(self.grid.positions[key[0]], ("B_Bmsy", "F_Fmsy", "B_K"))
            self._earlier[key] = status_record(draws, year - member.entry.first_year)
        return self._earlier[key]

    def _from_refits(self, run: int, members: list[Member]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        full, peels = self.trajectory(run), self.design.peels.get(run, [])
        states = {members[peel].state for _, peel in peels}
        if states == {"converged"}:
            stock = self.stock(run)
            fits = [(last - stock.first_year, self.trajectory(peel)) for last, peel in peels]
            found = retrospective.retrospective(stock, full, fits) | {"peels_unconverged": 0}
        elif peels:
            missed = sum(members[peel].state in ("unconverged", "failed") for _, peel in peels)
            found = {"mohns_rho": {}, "mase": None, "peels_unconverged": missed}
        if drops := self.design.drops.get(run):
            states_of_drops = [members[other].state for other in drops.values()]
            found["drops_unconverged"] = sum(
                s in ("unconverged", "failed") for s in states_of_drops
            )
            found["influence"] = {
                name: retrospective.influence(full, self.trajectory(other))
                for name, other in drops.items()
                if members[other].state == "converged"
            }
        return found
