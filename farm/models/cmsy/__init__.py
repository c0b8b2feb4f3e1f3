"""CMSY+, the catch-only filter of Froese et al., as its 2019 script has it."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from farm import priors, schema
from farm.engines.base import Array, Engine, FitError
from farm.inference.convergence import Convergence
from farm.inference.problem import Fit
from farm.inference.settings import Sampler
from farm.inputs.stock import Stock
from farm.models.abilities import (
    FigureData,
    HasFigures,
    HasProductionCurve,
    Refits,
    StepsForward,
)
from farm.models.base import Tables, Values, Variable
from farm.models.biology import checked_capacity
from farm.models.cmsy import windows
from farm.models.cmsy.simulation import Filter, Schaefer, production
from farm.priors import Prior
from farm.schema import Interval, SettingError

_ROUNDS = (
    (20_000, 3),
    (20_000, 6),
    (40_000, 6),
    (60_000, 6),
)  # pairs, and replicates of each start
_FEWEST_SURVIVORS = 5
_WINDOWS = ("initial_window", "middle_window", "final_window")
_FEWEST_YEARS_FOR_DEFAULTS = 8


class MiddleWindow(schema.Settings):
    """The range of B/K in one year."""

    year: int
    range: Interval


class CmsySettings(schema.Settings):
    """See docs/models/cmsy.md."""

    r: priors.RatePrior
    K: priors.PositivePrior | None = None
    initial_window: Interval | None = None
    middle_window: MiddleWindow | None = None
    final_window: Interval | None = None


@dataclass(frozen=True)
class Cmsy(
    Refits[CmsySettings],
    StepsForward[CmsySettings],
    HasFigures[CmsySettings],
    HasProductionCurve[CmsySettings],
):
    """See docs/models/cmsy.md."""

    name = "cmsy"
    Settings = CmsySettings
    revision = 1
    description = "CMSY+, which uses the catch alone (after Froese et al. 2017)"
    references = ("Froese et al. 2017",)
    catch_only = True
    of_last_year = ("F_Fmsy_tapered",)

    stated: CmsySettings | None = None
    """The grid's own settings. A peel works out its defaults afresh, from its shorter catch."""

    @classmethod
    def from_grid(cls, given: dict[str, Any], tables: Tables) -> Self:
        return super().from_grid(given, tables).refitted_to(tables.stock)

    def warnings(self) -> list[str]:
        s, found = self.to_json(), []
        middle, (low, high) = s["middle_window"], s["final_window"]
        shown = s | {"middle_window": f"{middle['range']} in {middle['year']}"}
        if defaults := [key for key in _WINDOWS if getattr(self.stated, key) is None]:
            found.append(
                "cmsy takes default windows on B/K from the catch alone: "
                f"{', '.join(f'{key} {shown[key]}' for key in defaults)}. Set them from what "
                "is known of the stock."
            )
        if high <= 0.5 or low >= 0.5:
            found.append(
                f"The {'default ' * ('final_window' in defaults)}final_window {[low, high]} lies "
                f"wholly {'below' if high <= 0.5 else 'above'} Bmsy (0.5 K), so it fixes the answer: "
                f"cmsy {'must' if high <= 0.5 else 'cannot'} find the stock overfished, whatever its "
                "real state."
            )
        return found

    def observed_years(self) -> list[int]:
        return list(self.stock.years)

    def peeled(self, last: int) -> Self:
        """As in CMSY+, a peel drops the catch too, and its final window applies to its own last year."""
        catch = self.stock.catch[: last - self.stock.first_year + 1]
        return self.refitted_to(Stock(self.stock.first_year, catch, (), np.empty((len(catch), 0))))

    def refitted_to(self, stock: Stock) -> Self:
        s, smooth = self.stated or self.settings, windows.smoothed(stock.catch)
        for key, prior in (("r", s.r), ("K", s.K)):
            if prior and prior.kind != "lognormal":
                raise SettingError(key, "must be a range for cmsy, such as { range = [0.2, 0.8] }.")
        given = {"initial_window": s.initial_window, "final_window": s.final_window}
        for key, window in (
            given | {"middle_window": s.middle_window and s.middle_window.range}
        ).items():
            if window and window[1] > 1.5:
                raise SettingError(
                    key, f"is on B/K, so it lies between 0 and about 1, but is {window}."
                )
            if not window and (len(smooth) < _FEWEST_YEARS_FOR_DEFAULTS or not smooth[3:-3].any()):
                raise SettingError(key, "has no default for so short a catch series. Give it.")
        first = _pair(s.initial_window) or windows.first_window(smooth, stock.first_year)
        if s.middle_window:
            year = stock.year_position(s.middle_window.year, "middle_window.year")
            if year in (0, len(smooth) - 1):
                raise SettingError(
                    "middle_window.year", "must lie between the first and the last year."
                )
            middle = s.middle_window.range[0], s.middle_window.range[1]
        else:
            year, middle = windows.middle_window(smooth, first)
        last = _pair(s.final_window) or windows.last_window(stock.catch, smooth, year, middle)
        scale = float(smooth.max()) / (s.r.a * math.cosh(2 * s.r.b))  # over the middle of r's range
        usual = priors.parse({"range": [2 * scale, (10 if sum(last) > 1 else 6) * scale]})
        update = {
            "K": checked_capacity(s.K, stock)
            if s.K
            else Prior("lognormal", float(f"{usual.a:.10g}"), round(usual.b, 10)),
            "initial_window": list(first),
            "middle_window": MiddleWindow(year=stock.first_year + year, range=list(middle)),
            "final_window": list(last),
        }
        return type(self)(s.model_copy(update=update), stock, s)

    def variables(self) -> list[Variable]:
        return self.with_status([*map(Variable, ("r", "initial_depletion", "F_Fmsy_tapered"))])

    def priors(self) -> dict[str, Prior]:
        return {"K": self.settings.K or priors.FLAT, "r": self.settings.r}

    def _filter(self) -> Filter:
        s = self.to_json()
        tests = {
            s["middle_window"]["year"] - self.stock.first_year: (
                "middle_window",
                tuple(s["middle_window"]["range"]),
            ),
            len(self.stock.catch) - 1: ("final_window", tuple(s["final_window"])),
        }
        given = self.priors()
        return Filter(
            windows.smoothed(self.stock.catch), given["r"], given["K"], s["initial_window"], tests
        )

    def fit(self, sampler: Sampler, engine: Engine, rng: np.random.Generator) -> Fit:
        found, log = self._filter(), []
        for pairs, replicates in _ROUNDS:
            found.draw(pairs, replicates, rng)
            log.append(
                f"{pairs} pairs with {replicates} replicates: {found.survivors} survivors so far"
            )
            if found.survivors > max(sampler.min_ess, _FEWEST_SURVIVORS):
                break
        if found.survivors < _FEWEST_SURVIVORS:
            raise FitError(f"Only {found.survivors} trajectories survive. {found.strictest()}.")
        pair, paths = np.concatenate(found.pairs), np.concatenate(found.paths)
        # Evenly spaced in final depletion, so that thinning adds no error to the status. They are
        # then put back in order, so that the Monte Carlo error sees which share a pair.
        count = sampler.chains * sampler.most_draws
        places = ((np.arange(count) + rng.random()) * len(paths) / count).astype(int)
        kept = np.sort(np.argsort(paths[:, -1])[places]).reshape(sampler.chains, sampler.most_draws)
        r, K, P = pair[kept, 0], pair[kept, 1], paths[kept].astype(float)
        F_Fmsy = self.stock.catch / P / (K * r / 2)[..., None]
        values = {
            "K": K,
            "MSY": r * K / 4,
            "Bmsy": K / 2,
            "Fmsy": r / 2,
            "r": r,
            "initial_depletion": P[..., 0],
            "F_Fmsy_tapered": F_Fmsy[..., -1] / np.minimum(1, 4 * P[..., -1]),
            "B_Bmsy": 2 * P,
            "F_Fmsy": F_Fmsy,
        }
        few = len(paths) < sampler.min_ess
        convergence = Convergence(
            [f"only {len(paths)} trajectories survive (needs {sampler.min_ess:g})"] * few,
            f"{found.strictest()}." if few else None,
            attempts=len(log),
            accepted=len(paths),
        )
        return Fit(
            values,
            convergence,
            log,
            _point_estimates(pair, paths[:, -1].astype(float), self.stock.catch[-1]),
        )

    def population(self, values: Values) -> Schaefer:
        return Schaefer(values["B_Bmsy"][:, -1] / 2, values["K"], values["r"])

    def production_curve(self, values: Values) -> tuple[Array, Array]:
        P = np.linspace(0, 1, 51)[:, None] * np.ones(len(values["K"]))
        return P, production(P, values["r"]) * values["K"]

    def figures(self, values: Values) -> list[FigureData]:
        cloud = {name: values[name][:: max(len(values["r"]) // 1000, 1)] for name in ("r", "K")}
        return [FigureData("r_K", "Viable pairs of r and K", "r", "K", points=cloud, log_axes=True)]


def _pair(window: list[float] | None) -> windows.Window | None:
    return (window[0], window[1]) if window else None


def _point_estimates(pair: Array, final: Array, catch: float) -> dict[str, dict[str, float]]:
    """What the script prints: it takes r from the tip of the cloud of distinct viable pairs."""
    distinct = np.unique(pair, axis=0)
    r, r_high = np.quantile(distinct[:, 0], [0.75, 0.9875])
    K, K_low = np.quantile(distinct[:, 1], [0.25, 0.0125])
    found = {"r": np.array([r * r / r_high, r, r_high]), "K": np.array([K_low, K, K * K / K_low])}
    low, _, high = np.stack(list(found.values()), axis=1)
    if (inside := ((pair >= low) & (pair <= high)).all(axis=1)).any():
        P = np.quantile(final[inside], [0.025, 0.5, 0.975])
        found["MSY"] = np.quantile(
            np.unique(pair[inside], axis=0).prod(axis=1) / 4, [0.025, 0.5, 0.975]
        )
        found |= {"B_Bmsy": 2 * P, "F_Fmsy": catch / (P[::-1] * K) / (min(1, 4 * P[1]) * r / 2)}
    return {
        f"point_estimate[{name}]": dict(zip(("2.5", "50", "97.5"), x.tolist(), strict=True))
        for name, x in found.items()
    }
