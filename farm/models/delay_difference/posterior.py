"""The delay-difference model's settings, and its posterior as a problem for Stan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from farm import priors
from farm.engines.base import Array
from farm.engines.program import shipped_program
from farm.inference.modes import comparable_modes
from farm.inference.problem import Problem, SamplerArguments, reparameterised
from farm.inputs.stock import Stock
from farm.models.biology import Mortality, Recruits, Steepness
from farm.models.observation import IndexSettings, Observations
from farm.models.prior_table import Parameter, PriorTable, standard_deviation
from farm.priors import PositivePrior, Prior, SdPrior

PARAMETERS = ("initial_depletion", "M", "steepness", "recruitment_sd")
_STARTS = 16
_ACCEPTANCE = 0.91
_COLLAPSING = 0.01  # the share of divergences that is put down to paths that collapse
_WIDE = 0.05  # a lower bound, as a share of the width
_SPEED_UP = -4.0  # as an `ease`: above its mode, K moves 9 times as fast as below


class DelaySettings(Recruits, IndexSettings):
    """See docs/models/delay-difference.md."""

    M: Mortality
    steepness: Steepness
    K: PositivePrior | None = None
    initial_depletion: PositivePrior = priors.lognormal(0.9, cv=0.25)
    recruitment_sd: SdPrior = Prior("fixed", 0.3)


@dataclass(frozen=True)
class Posterior:
    """One run's posterior. Inside Stan, biomass is in units of the largest catch."""

    settings: DelaySettings
    stock: Stock

    @cached_property
    def observations(self) -> Observations:
        """The indices."""
        return Observations(self.settings, self.stock, float(self.stock.catch.max()))

    @cached_property
    def table(self) -> PriorTable:
        """The parameters, in the program's order."""
        s = self.settings
        return PriorTable(
            {
                "K": Parameter((s.K or priors.FLAT).scaled(1 / self.observations.unit)),
                **{name: Parameter(getattr(s, name)) for name in PARAMETERS[:3]},
                "recruitment_sd": standard_deviation(s.recruitment_sd, bound=1.5, guess=0.3),
                **self.observations.parameters(),
            }
        )

    def problem(
        self, table: PriorTable, jacobian: bool = True, conditioned: bool = False
    ) -> Problem:
        """The posterior under these priors."""
        s = self.settings
        data = {
            "N": len(self.stock.catch),
            "reported": self.stock.catch / self.observations.unit,
            "lag": s.recruitment_age,
            "brody": s.brody,
            "ratio": s.weight_ratio(),
            "deviations": int(s.recruitment_sd != Prior("fixed", 0)),
            "conditioned": int(conditioned),
            "mean_by_q": self._mean_by_q,
        }
        data |= table.stan_data(jacobian) | self.observations.stan_data()
        return Problem(shipped_program("delay_difference"), data)

    def parameterisations(
        self, rng: np.random.Generator, jacobian: bool
    ) -> Iterator[SamplerArguments]:
        """The posterior with plain recruitment deviations, and then conditioned on survival."""
        problem, size = self.problem(self.table, jacobian), self.table.size
        starts = np.zeros((_STARTS, problem.density.size))
        matching = np.zeros(size)  # the coordinate of a q that leaves no mean residual
        for at, (_, width) in self.table.boxes.items():
            matching[at] = -np.log(width)
        for start, guess in zip(starts, self.table.scattered(rng, _STARTS), strict=True):
            own = self.table.coordinates(guess)
            start[:size] = np.where(self._mean_by_q.any(axis=1), matching, own)
        modes = comparable_modes(problem.search(starts))
        yield SamplerArguments(problem, modes, _ACCEPTANCE, _COLLAPSING)
        if problem.data["deviations"]:
            # Survival is a wall just below K's mode, and weak data leave a long tail above it.
            edge = float(np.exp(modes[0].values["log_parameter"][0]))
            K = Parameter(self.table.parameter("K").prior, edge, ease=_SPEED_UP)
            conditioned = self.problem(
                replace(self.table, named={**self.table.named, "K": K}), conditioned=True
            )
            yield from reparameterised(conditioned, modes, _ACCEPTANCE)

    @cached_property
    def _mean_by_q(self) -> Array:
        """For the coordinate of each q, the share of its observations in each year.

        It is 0 between narrow bounds, where the coordinate is nothing like a log.
        """
        observations, years = self.observations, len(self.stock.catch)
        year, index = observations.cells
        counts = np.zeros((len(observations.q_priors), years))
        np.add.at(counts, (observations.q_group[index], year), 1)
        shares = np.zeros((self.table.size, years))
        shares[self.table.place("q")] = np.reshape(
            [
                row / row.sum() * (q.box is None or q.box[0] < _WIDE * q.box[1])
                for row, q in zip(counts, observations.parameters()["q"], strict=True)
                if not q.prior.fixed
            ],
            (-1, years),
        )
        return shares
