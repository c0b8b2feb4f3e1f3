"""CPUE standardisation: an index of abundance from logbook rows. See docs/standardize.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farm.cpue import index, posterior, selection
from farm.cpue.design import Design, Family
from farm.cpue.logbook import Logbook
from farm.cpue.selection import Step
from farm.engines.base import Array, Engine, FitError
from farm.engines.stanli import Stanli
from farm.errors import InputError, listing
from farm.inference.problem import Fit


@dataclass(frozen=True)
class Plan:
    """A checked model: the rows and terms that it uses, and how each term fared."""

    logbook: Logbook
    family: Family
    steps: list[Step]
    weights: index.Weights

    @cached_property
    def design(self) -> Design:
        """Its effects."""
        return Design(self.logbook, self.logbook.terms)


@dataclass(frozen=True)
class Standardized:
    """A fitted model. Arrays are by year, for the years that have rows."""

    plan: Plan
    fit: Fit

    @property
    def years(self) -> list[int]:
        """The years of the index."""
        return [int(label) for label in self.plan.design.year.labels]

    @property
    def rows(self) -> list[int]:
        """The number of rows that were fitted."""
        return list(np.bincount(self.plan.design.year.codes).tolist())

    @property
    def nominal(self) -> Array:
        """The plain mean CPUE of those rows."""
        totals = np.bincount(self.plan.design.year.codes, self.plan.logbook.cpue)
        return np.asarray(totals / np.array(self.rows))

    @property
    def index(self) -> Array:
        """The index, scaled to the nominal CPUE's geometric mean."""
        return np.asarray(np.exp(self._log_index.mean(axis=(0, 1))))

    @property
    def se(self) -> Array:
        """Their log-scale SE. It leaves out the error in their common level, which q takes up."""
        return np.asarray(self._log_index.std(axis=(0, 1), ddof=1))

    @property
    def interval(self) -> Array:
        """The lower and the upper limits of the index's 95% interval."""
        return np.asarray(np.exp(np.quantile(self._log_index, [0.025, 0.975], axis=(0, 1))))

    @property
    def _log_index(self) -> Array:
        return np.asarray(self.fit.values["log_index"] + np.log(self.nominal).mean())


def plan(
    logbook: Logbook, family: Family, select: bool, area_weights: str | Mapping[str, float] = ""
) -> Plan:
    """Check a logbook and settle its terms: all that it offers, or those that are selected."""
    common = logbook.complete([term.name for term in logbook.terms])
    years, rows = len(set(common.years)), len(common.rows)
    if years < 2 or rows < 2 * years or np.ptp(common.cpue) == 0:
        reasons = listing(dict.fromkeys(common.dropped.values()))
        raise InputError(
            f"{logbook.path} has {rows:,} usable rows in {years} year(s). An index needs two years "
            "or more, with several rows in each, whose CPUE varies."
            + (f" Rows were dropped for: {reasons}." if reasons else "")
        )
    weights = index.area_weights(area_weights, common)
    steps = (selection.forward if select else selection.as_given)(common, family)
    # Rows that lack only a term that was left out come back.
    kept = [step.name for step in steps[1:] if not step.left_out]
    fuller = Plan(logbook.complete(kept), family, steps, weights)
    terms, fewer = fuller.logbook.terms, common.complete(kept)
    if len(fuller.logbook.rows) > rows and (
        any(map(fuller.design.fault, terms))
        or any(
            index.levels(a) != index.levels(b)
            for a, b in zip(terms, fewer.terms, strict=True)
            if a.name in weights
        )
    ):
        return Plan(
            fewer, family, steps, weights
        )  # they would confound a kept term, or lack a weight
    return fuller


def fit(checked: Plan, engine: Engine | None = None) -> Standardized:
    """Sample the model. The seed is fixed, so a logbook always gives the same index."""
    rng = np.random.default_rng(1)
    with np.errstate(all="ignore"):
        found = posterior.sample(
            checked.design, checked.family, checked.weights, engine or Stanli(), rng
        )
    if not found.convergence.converged:
        raise FitError(
            f"The model did not converge, so no index was written: {'; '.join(found.convergence.reasons)}. "
            "Try fewer terms, or the other --family."
        )
    return Standardized(checked, found)
