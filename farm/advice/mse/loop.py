"""The closed loop on one operating model: observe, assess, set the TAC, and take it."""

from typing import Any

import numpy as np

from farm.advice.future import Future, Path, Terms, process_errors, removed_per_reported
from farm.advice.mse import estimator
from farm.advice.mse.performance import PATHS
from farm.advice.mse.procedures import Assessed, Evaluation, Seen
from farm.ensemble.quantiles import Array
from farm.errors import InputError
from farm.models.abilities import FitsIndices, StepsForward
from farm.models.base import Values, biomass

CATCH_ONLY_INDEX_SD = 0.2


class _Loop:
    """Every procedure's replicates side by side. Each procedure gets the same draws and errors."""

    def __init__(
        self, model: StepsForward[Any], draws: Values, asked: Evaluation, terms: Terms
    ) -> None:
        self.asked, self.stock, self.history = asked, model.stock, len(model.stock.catch)
        streams = np.random.default_rng([terms.seed, asked.seed]).spawn(6)
        picks = np.resize(streams[0].permutation(len(draws["K"])), asked.replicates)
        values = {name: x[picks] for name, x in draws.items()}
        process = process_errors(model, values, asked.years + 1, asked.autocorrelation, streams[1])
        self.process = list(self._tiled(process)) if asked.process_error else [None] * len(process)
        sd, past, self.q = self._past_index(model, values, streams[2])
        self.index_error, self.catch_error, self.implementation = (
            self._tiled(np.exp(spread * rng.standard_normal((asked.years, asked.replicates))))
            for spread, rng in zip(
                (sd, asked.catch_sd, asked.implementation_sd), streams[3:], strict=True
            )
        )
        width, ahead = len(self.q), np.full((asked.years, len(self.q)), np.nan)
        self.known = self.stock.catch / terms.multiplier if asked.reported else self.stock.catch
        self.catch = np.vstack([self.known[:, None] * np.ones(width), ahead])
        self.index = np.vstack([self._tiled(past), ahead])
        values = {name: np.concatenate([x] * len(asked.procedures)) for name, x in values.items()}
        self.now, self.rule = Future.after_data(model, values, self.process[0]), terms.status
        self.removed = model.removals(values)[..., -1] * np.ones(width)
        self.per_tac = removed_per_reported(model, values, terms) if asked.reported else 1.0
        self.tac = np.full(width, self.known[-1]) if asked.reported else self.removed.copy()
        self.limits = estimator.bounds(float(self.known.max()))
        self.logs = np.full((3, width), np.nan)
        self.fits, self.failed = np.zeros((2, len(asked.procedures)))

    def _tiled(self, by_replicate: Array) -> Array:
        return np.tile(by_replicate, len(self.asked.procedures))

    def _past_index(
        self, model: StepsForward[Any], values: Values, rng: np.random.Generator
    ) -> tuple[Any, Array, Array]:
        """The sd of future index values, the past ones by year and replicate, and q."""
        main, sd = model.main_index(), self.asked.index_sd
        fit = model.index_fit(values) if isinstance(model, FitsIndices) else None
        if (
            main is None or fit is None
        ):  # a catch-only run has no index, so its past one is simulated
            sd, true = CATCH_ONLY_INDEX_SD if sd is None else sd, biomass(values).T
            return (
                sd,
                true * np.exp(sd * rng.standard_normal(true.shape)),
                self._tiled(np.ones(true.shape[1])),
            )
        past = self.stock.index[:, main]
        recent = np.flatnonzero(np.isfinite(past))[-5:]
        own = fit.at(recent, np.full(len(recent), main))[1].mean(axis=0)
        return (
            own if sd is None else sd,
            past[:, None] * np.ones(len(own)),
            self._tiled(np.exp(fit.log_q[main])),
        )

    def run(self) -> dict[str, Array]:
        path, asked = Path([self.now], []), self.asked
        for step in range(asked.years):
            self._set_tacs(step)
            taken = self.now.take(self.tac * self.implementation[step] * self.per_tac)
            year = self.history + step
            self.catch[year] = taken.catch / self.per_tac * self.catch_error[step]
            self.index[year] = self.q * self.now.population.indexed * self.index_error[step]
            self.now = self.now.after(taken.rate, self.process[step + 1])
            path.taken.append(taken)
            path.stocks.append(self.now)
        status = path.status(self.rule)
        found = {name: path.yearly(name) for name in PATHS} | {
            "green": ~status["overfished"] & ~status["overfishing"],
            "below_limit": status[asked.limit_on] < asked.limit,
        }
        found |= {key[2:]: status[key] for key in status.keys() & {"p_above_fishing_limit"}}
        shape = (len(self.fits), -1, asked.years)
        return {name: x.reshape(shape).mT.astype(float) for name, x in found.items()} | {
            "fits": self.fits,
            "failed_fits": self.failed,
            "last_removals": self.removed.reshape(len(self.fits), -1),
        }

    def _set_tacs(self, step: int) -> None:
        year, size = self.history + step, self.asked.replicates
        due = {
            number: (name, one)
            for number, (name, one) in enumerate(self.asked.procedures.items())
            if step % one.interval == 0
        }
        there = (
            self.now.population.exploitable / self.per_tac
        )  # a perfect assessment, until one is estimated
        state = np.array([there, there / self.now.B_K, self.now.values["Fmsy"]])
        estimated = {
            n: one.lag
            for n, (_, one) in due.items()
            if isinstance(one, Assessed) and one.estimator != "perfect"
        }
        for lag in set(estimated.values()):
            columns = np.concatenate(
                [np.arange(n * size, (n + 1) * size) for n in estimated if estimated[n] == lag]
            )
            state[:, columns] = self._assess(year, lag, columns)
        for number, (name, one) in due.items():
            own = slice(number * size, (number + 1) * size)
            index, last = self.index[:year, own].copy(), self.tac[own].copy()
            index[year - one.lag + 1 :] = np.nan
            years = range(self.stock.first_year, self.stock.first_year + year)
            try:
                tac = one.tac(
                    Seen(years.stop, years, self.catch[:year, own], index, last, *state[:, own]),
                    self.index[: self.history, own],
                )
            except Exception as error:
                raise InputError(
                    f"The rule of '{name}' failed in {years.stop}: {error!r}"
                ) from None
            if one.max_change is not None:  # a closed fishery may open at any TAC
                tac = np.where(
                    last > 0,
                    np.clip(tac, last * (1 - one.max_change), last * (1 + one.max_change)),
                    tac,
                )
            self.tac[own] = np.where(np.isfinite(tac), np.maximum(tac, 0), last)
            self.fits[number] += size * (number in estimated)
            self.failed[number] += np.isnan(state[0, own]).sum()

    def _assess(self, year: int, lag: int, columns: Any) -> Array:
        """The estimator's biomass, K and Fmsy for this year, with NaN where it fails."""
        observed = np.flatnonzero(np.isfinite(self.index[: year - lag + 1, 0]))
        if len(observed) < 5:  # no more than it has parameters
            return np.full((3, len(columns)), np.nan)
        catch, log_index = self.catch[:year, columns], np.log(self.index[np.ix_(observed, columns)])
        start = self.logs[:, columns]
        if (new := np.isnan(start[0])).any():
            # Every procedure starts from the same fit: the first replicate's, on the real years.
            past = observed[observed < self.history]
            start[:, new] = estimator.first_guess(
                self.known, np.log(self.index[past, 0]), past, self.limits
            )[:, None]
        found = estimator.fit(catch, log_index, observed, start, self.limits)
        self.logs[:, columns] = found.logs
        r, K, _ = np.exp(found.logs)
        return np.where(found.failed, np.nan, [found.depletion * K, K, r / 2])


def evaluate(
    model: StepsForward[Any], draws: Values, asked: Evaluation, terms: Terms
) -> dict[str, Array]:
    """One operating model's paths by procedure, year and replicate, and its counts of fits."""
    return _Loop(model, draws, asked, terms).run()
