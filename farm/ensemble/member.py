"""A run as the ensemble sees it."""

from collections.abc import Sized
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypedDict

import numpy as np
from numpy.typing import NDArray

from farm.ensemble import kobe, quantiles
from farm.ensemble.sketches import SharedBuffer, Sketches
from farm.ensemble.status import RATIOS, RunStatus
from farm.grid.design import Entry
from farm.inference.convergence import Convergence
from farm.models import FAMILIES

STATES = ("converged", "unconverged", "failed", "pending")


def summarised(dim: str | None, labels: Sized) -> bool:
    """Whether a record has a variable's quantiles. Series, and long arrays of a program, have none."""
    long = dim is not None and dim.endswith(("_element", "_cell")) and len(labels) > 12
    return dim not in ("year", "age") and not long


class Diagnostics(TypedDict, total=False):
    """A run's checks, under the public keys of docs/diagnostics.md. Tables are by variable or index.

    One that does not apply is absent or None.
    """

    ppmr: dict[str, float]
    ppvr: dict[str, float]
    geweke_p: dict[str, float]
    heidelberger_welch_p: dict[str, float]
    rmse_percent: float | None
    rmse_plain_percent: float | None
    runs_test_p: dict[str, float]
    predictive_p: float | None
    dic: float | None
    waic: float | None
    elpd_loo: float | None
    pareto_k_high: float | None
    mohns_rho: dict[str, float]
    mase: float | None
    mase_by_index: dict[str, float]
    peels_unconverged: int
    influence: dict[str, dict[str, float]]
    rmse_without: dict[str, float | None]
    drops_unconverged: int
    tests: dict[str, float]
    share_passed: float | None


class Series(TypedDict, total=False):
    """The packed arrays that figures and refits need, which are too long for a `Head`."""

    medians: dict[str, str]
    index: dict[str, str]
    deviations: str


class Head(TypedDict, total=False):
    """The part of a run's record that every summary reads. Arrays are packed: see `quantiles.pack`.

    `verdict` is `Convergence.to_json`, and `loo` each observation's leave-one-out log density.
    """

    id: str
    state: str
    verdict: dict[str, Any]
    draws: int
    sketches: dict[str, str]
    log_moments: dict[str, list[float]]
    kobe_error: list[float]
    kobe_counts: str
    quantities: dict[str, dict[str, float]]
    diagnostics: Diagnostics
    loo: str | None
    cpu_seconds: float
    cpu: dict[str, float]
    peak_bytes: int


@dataclass
class Member:
    """A planned run, with the head of its record once it is stored.

    A run whose file is `damaged` is pending again. `error` says why a run failed or is damaged.
    """

    entry: Entry
    state: str = "pending"
    head: Head = field(default_factory=Head)
    error: str | None = None
    damaged: bool = False
    sketches: Sketches = field(default_factory=lambda: Sketches({}))

    @classmethod
    def stored(cls, entry: Entry, head: Head, shared: SharedBuffer | None = None) -> Self:
        """From the head of a record, which this takes over."""
        sketches = Sketches.unpack(head.pop("sketches"), shared)
        return cls(entry, head["state"], head, sketches=sketches)

    @property
    def diagnostics(self) -> Diagnostics:
        """The run's diagnostics."""
        return self.head.get("diagnostics", Diagnostics()).copy()

    @cached_property
    def convergence(self) -> Convergence:
        """How it stands against the convergence rule."""
        return Convergence.from_json(self.head.get("verdict", {"attempts": None}))

    @property
    def caveat(self) -> str | None:
        """What its family says must stand beside its status."""
        family = FAMILIES.installed(self.entry.model)
        return family.caveat(self.head["quantities"]) if family and self.head else None

    @property
    def imported(self) -> bool:
        """Whether its draws are another tool's results."""
        return bool((family := FAMILIES.installed(self.entry.model)) and family.imported)

    @cached_property
    def kobe_by_year(self) -> NDArray[np.float64]:
        """The share of draws in each quadrant, by year."""
        counts = quantiles.unpack(self.head["kobe_counts"]).reshape(-1, len(kobe.COLOURS))
        return np.asarray(counts.astype(float) / self.head["draws"])

    @cached_property
    def status(self) -> RunStatus:
        """Its last year, against MSY."""
        head, ratios = self.head, self.sketches.only(RATIOS)
        last = quantiles.unpack(head["kobe_counts"])[-len(kobe.COLOURS) :].astype(float)
        return RunStatus(last / head["draws"], head["kobe_error"], ratios, head["log_moments"], {})

    @cached_property
    def quantities(self) -> dict[str, dict[str, float]]:
        """The reported quantiles of each quantity, the status being that of the run's last year."""
        return self.sketches.points() | self.head.get("quantities", {})
