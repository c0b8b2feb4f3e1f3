"""A run as the ensemble sees it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farm.ensemble import kobe, quantiles
from farm.grid.design import Entry
from farm.inference.convergence import Convergence
from farm.models import FAMILIES

UNSUMMARISED = ("year", "age")
"""Variables along these dimensions have no quantiles in a record."""

STATES = ("converged", "unconverged", "failed", "pending")


@dataclass
class Member:
    """A planned run, with the head of its record once it is stored.

    A run whose file is `damaged` is pending again. `error` says why a run failed or is damaged.
    """

    entry: Entry
    state: str = "pending"
    head: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    damaged: bool = False
    sketches: dict[str, NDArray[np.float32]] = field(default_factory=dict)

    @classmethod
    def stored(cls, entry: Entry, head: dict[str, Any]) -> Self:
        """From the head of a record, which this takes over."""
        sketches = {name: quantiles.unpack(text) for name, text in head.pop("sketches").items()}
        return cls(entry, head["state"], head, sketches=sketches)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The run's diagnostics. One that does not apply is absent or None."""
        return dict(self.head.get("diagnostics", {}))

    @cached_property
    def convergence(self) -> Convergence:
        """How it stands against the convergence rule."""
        return Convergence.from_json(self.head.get("verdict", {"attempts": None}))

    @property
    def caveat(self) -> str | None:
        """What its family says must stand beside its status."""
        name = self.entry.model
        return FAMILIES[name].caveat(self.head["quantities"]) if name in FAMILIES else None

    @cached_property
    def kobe_by_year(self) -> NDArray[np.float64]:
        """The share of draws in each quadrant, by year."""
        counts = quantiles.unpack(self.head["kobe_counts"]).reshape(-1, len(kobe.COLOURS))
        return np.asarray(counts.astype(float) / self.head["draws"])

    def kobe_in(self, year: int) -> NDArray[np.float64]:
        """The four shares in one year."""
        return np.asarray(self.kobe_by_year[year - self.entry.first_year])

    @cached_property
    def quantities(self) -> dict[str, dict[str, float]]:
        """The reported quantiles of each quantity, the status being that of the run's last year."""
        own = {name: quantiles.points(sketch) for name, sketch in self.sketches.items()}
        return own | dict(self.head.get("quantities", {}))
