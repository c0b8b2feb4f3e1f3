"""A store's latest grid as it stands: its runs, their refits and draws, and the ensembles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from farm.ensemble import retrospective, warnings
from farm.ensemble.diagnostics import rmse
from farm.ensemble.member import Diagnostics, Member
from farm.ensemble.pooling import Ensemble, pool
from farm.ensemble.quantiles import Array, unpack
from farm.ensemble.record import Detail
from farm.ensemble.retrospective import Trajectory
from farm.ensemble.series import SERIES, by_year, sources
from farm.ensemble.summary import Summary, summarise
from farm.errors import InputError
from farm.grid.design import Design, Label, by_run
from farm.grid.status import StatusDefinition
from farm.inputs.stock import Stock
from farm.models.abilities import FitsIndices
from farm.store.advice import Advice, Kind, latest
from farm.store.status import StoredStatus
from farm.store.store import StoredGrid, kept_stock

if TYPE_CHECKING:
    from farm.models.base import Family


@dataclass(frozen=True)
class Choice:
    """Weights, filters and a status in place of the grid's own, and the levels to keep."""

    weights: str | None = None
    filters: Sequence[str] | None = None
    only: Mapping[str, Sequence[Label]] | None = None
    status: StatusDefinition | None = None


@dataclass(frozen=True)
class Snapshot:
    """One look at a store. Records are read on first use, and `known` ones not again."""

    grid: StoredGrid
    choice: Choice = Choice()
    known: list[Member] | None = None

    @property
    def design(self) -> Design:
        """The grid's design."""
        return self.grid.design

    @cached_property
    def members(self) -> list[Member]:
        """Every run, with the diagnostics that its finished refits give."""
        members, design = self.grid.members(self.known), self.design
        for run, member in enumerate(members[: design.members]):
            found = member.head.get("diagnostics", {})
            if "rmse_percent" in found and "rmse_plain_percent" not in found:
                found |= self._rmse_of_format_1(run)
        for run in design.peels.keys() | design.drops.keys():
            if members[run].head:
                members[run].head["diagnostics"] |= self._from_refits(run, members)
        return members

    @cached_property
    def ensembles(self) -> list[Ensemble]:
        """An ensemble for each group."""
        c, chosen = self.choice, (self.design, self.members, self.grid.variables)
        found = pool(*chosen, c.weights, c.filters, c.only, c.status, self.statuses)
        for one in found:
            one.kobe()  # refuses a status that some run cannot give
        return found

    @cached_property
    def statuses(self) -> StoredStatus:
        """The reader of runs' status, which remembers what it has worked out."""
        return StoredStatus(self.grid, self.members)

    def choosing(self, choice: Choice) -> Self:
        """The same look under another choice, without reading anything again."""
        other = replace(self, choice=choice)
        vars(other).update(members=self.members, statuses=self.statuses)
        return other

    def refreshed(self) -> Self:
        """A new look, which reads only the runs that were not stored before."""
        grid = self.grid.store.latest()
        same = grid.design.runs == self.design.runs
        return replace(self, grid=grid, known=self.members if same else None)

    def summary(self) -> Summary:
        """The ensembles and their members."""
        return summarise(self.ensembles)

    def advice(self, kind: Kind) -> dict[str, Any] | None:
        """The latest `projection` or `mse` under this choice of weights, if it covers these runs."""
        kept = latest(self.grid.store, kind)
        return self.pooled(kept) if kept else None

    def pooled(self, kept: Advice) -> dict[str, Any] | None:
        """Advice under this choice of weights, with the ensemble's warnings."""
        if not (found := kept.pooled(self.ensembles)):
            return None
        first = self.ensembles[0]
        return found | {
            "weights": first.scheme,
            "status": kept.definition.to_json(),
            "status_text": str(kept.definition),
            "warnings": [*warnings.of(self.ensembles), *found.get("warnings", [])],
        }

    def position(self, run: str) -> int:
        """The place in the design of the run with these levels, or whose id starts like this."""
        design, wanted = self.design, _terms(run)
        names = {
            at: ", ".join(f"{axis} = {x}" for axis, x in design.levels(cells[:1]).items())
            for at, cells in by_run(design.cells).items()
        }
        found = {at for at, name in names.items() if name and _terms(name) == wanted}
        for cell in design.cells if not found and run.strip() else ():
            levels = design.levels([cell]).items()
            if wanted <= _terms(", ".join(f"{axis} = {x}, {x}" for axis, x in levels)):
                found.add(cell.run)
        found = found or {
            at for id, at in self.grid.positions.items() if run and id.startswith(run)
        }
        if len(found) != 1:
            choices = [names.get(at) or design.runs[at].id for at in sorted(found or names)]
            raise InputError(
                f"'{run}' is not the name or id of one run. Name one by its levels, such as "
                f"'{choices[0]}'" + (f": {len(found)} runs have these." if found else ".")
            )
        return found.pop()

    def stock(self, run: int) -> Stock:
        """A run's data."""
        return kept_stock(self.grid.store, self.design.runs[run].data)

    def detail(self, run: int) -> Detail:
        """A stored run's settings, versions, log and series."""
        return self.grid.detail(run)

    def model(self, run: int) -> "Family[Any]":
        """A stored run's model."""
        return self.grid.model(run)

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

    def _rmse_of_format_1(self, run: int) -> Diagnostics:
        """Format 1 has an RMSE that counts parameters by family, so it is worked out again."""
        model, packed = self.model(run), self.detail(run)["series"]["index"]["residuals"]
        assert isinstance(model, FitsIndices)
        return rmse(unpack(packed).astype(float), model.index_parameters())

    def _from_refits(self, run: int, members: list[Member]) -> Diagnostics:
        found: Diagnostics = {}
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
            found["rmse_without"] = {
                name: members[drops[name]].diagnostics.get("rmse_percent")
                for name in found["influence"]
            }
        return found


def _terms(name: str) -> set[str]:
    return {"".join(term.split()) for term in name.split(",")}
