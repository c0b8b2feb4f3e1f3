"""What `farm.plan` gives: a checked grid, and what a store has of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from farm.ensemble.pooling import pool
from farm.errors import InputError
from farm.grid import expand, file
from farm.grid.design import by_run
from farm.schema import SettingError
from farm.store import catalog, earlier, status
from farm.store.store import Store

if TYPE_CHECKING:
    import pandas as pd

    from farm.schedule.estimate import Estimate

_STATES = {"converged": "stored", "unconverged": "stored, unconverged", "failed": "failed"}


def checked(grid: file.GridSource, engine: str | None) -> expand.Plan:
    """A grid's runs, checked down to its weights and filters."""
    plan = expand.expand(file.load(grid, engine))
    shapes = {id(spec.variables): spec.variables for spec in plan.specs}
    try:
        pool(plan.design, [], (variable for shape in shapes.values() for variable in shape))
    except InputError as error:
        section = "status" if isinstance(error, SettingError) else "ensemble"
        raise InputError(f"{plan.grid.label}: [{section}] {error}") from None
    weighted = {cell.run for cell in plan.design.cells if cell.weight}
    for run in weighted if plan.design.source.get("status") else ():
        spec = plan.specs[run]
        if lack := status.lacking(plan.design.status, spec.model, [x.name for x in spec.variables]):
            raise InputError(f"{plan.grid.label}: [status] {spec.model} runs {lack}")
    return plan


@dataclass(frozen=True)
class Counts:
    """A plan's runs and diagnostic refits, and how many of them all are in each state."""

    runs: int
    refits: int
    stored: int
    failed: int
    to_fit: int


class Plan:
    """A checked grid.

    `data` has a line for each series that was read, and `notes` the choices made in reading it.
    `warnings` are those that can turn the status. `changes` says why stored runs must be refitted.
    """

    def __init__(self, plan: expand.Plan, store: Store | None) -> None:
        self._plan, self._design = plan, plan.design
        self._states = ["to fit"] * len(plan.specs)
        self.name, self.data, self.notes = plan.design.name, plan.account, plan.notes
        self.warnings = plan.design.warnings_of(range(plan.design.members))
        self.changes: list[str] = []
        if store and store.exists():
            from farm.schedule.driver import to_fit

            grid = catalog.allot(store, plan)[0]
            members, self._design = grid.members(), grid.design
            waiting = set(to_fit(store, members, retry_failed=False))
            self._states = [
                "to fit" if run in waiting else _STATES[one.state]
                for run, one in enumerate(members)
            ]
            self.changes = earlier.why_refitted(grid, plan, sorted(waiting))

    def __repr__(self) -> str:
        n = self.counts
        refits = f" and {n.refits:,} diagnostic refits" if n.refits else ""
        failed = f", {n.failed:,} failed" if n.failed else ""
        return (
            f"{n.runs:,} run{'s' * (n.runs != 1)}{refits}: {n.stored:,} already stored{failed}, "
            f"{n.to_fit:,} to fit."
        )

    def _repr_html_(self) -> str:
        from farm.report.documents.markup import notebook

        return notebook(self.name, [repr(self), *self.changes], self.warnings, [self.runs])

    @property
    def counts(self) -> Counts:
        """How many runs there are, and how many are left to fit."""
        states, runs = self._states, self._design.members
        failed, to_fit = states.count("failed"), states.count("to fit")
        return Counts(runs, len(states) - runs, len(states) - failed - to_fit, failed, to_fit)

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """A row for each run of the ensemble: its id, model, levels, state and design weight."""
        import pandas as pd

        from farm.report.tables.summary import runs_beside

        levels, rows = zip(*self._rows(self._design.members), strict=True)
        return pd.DataFrame(runs_beside(levels, rows))

    def estimate(self) -> "Estimate":
        """The core-hours and disk that the missing runs need, from a few pilot fits."""
        from farm.schedule.estimate import estimate

        return estimate(self._plan, [run for run, x in enumerate(self._states) if x == "to fit"])

    def _rows(self, most: int) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        design, cells = self._design, by_run(self._design.cells)
        return [
            (
                design.levels(cells[run]),
                {
                    "id": entry.id,
                    "model": entry.model,
                    "state": self._states[run],
                    "weight": sum(cell.weight for cell in cells[run]),
                },
            )
            for run, entry in enumerate(design.runs[: min(design.members, most)])
        ]
