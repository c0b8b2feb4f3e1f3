"""Life history: an age-structured stock at equilibrium, and the production curve that it implies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator

from farm import priors
from farm.engines.base import Array
from farm.inputs.stock import Stock
from farm.priors import AS_JSON, Prior
from farm.schema import NonNegative, Positive, SettingError, Settings

MOST_HARVEST = 0.9
"""No family's harvest rate passes this share of what is there to take."""


def cap_caveat(quantities: Mapping[str, Mapping[str, float]]) -> str | None:
    """What to say of a run whose yield often has no peak below the cap on fishing."""
    if quantities.get("share_Fmsy_at_cap", {"50": 0})["50"] <= 0.05:
        return None
    return "the cap on fishing sets Fmsy, Bmsy and MSY"


def steepness_prior(given: Any) -> Prior:
    """Steepness lies between 0.2 and 1, so a prior on it is cut to that range."""
    prior = priors.parse(given)
    if prior.kind == "normal":
        if not 0.2 <= prior.a <= 1:
            raise ValueError(f"lies between 0.2 and 1, but its mean is {prior.a:g}.")
        prior = Prior("normal", prior.a, prior.b, max(prior.lower, 0.2), min(prior.upper or 1, 1))
    elif isinstance(given, dict) and given.get("dist") == "beta":
        prior = priors.beta(given["mean"], given["cv"], lower=0.2)
    if prior.kind == "lognormal" or prior.power:
        raise ValueError("lies between 0.2 and 1, so give it a beta, normal or uniform prior.")
    lower, upper = (prior.a, prior.a) if prior.fixed else (prior.lower, prior.upper or 1)
    if lower < 0.2 or not 0.2 < upper <= 1:
        raise ValueError(f"must lie above 0.2 and at most at 1, but is {given!r}.")
    return prior


def _mortality(given: Any) -> Prior:
    if not 0.01 <= (prior := priors.parse(given)).median <= 5:
        raise ValueError(f"is a rate a year, between 0.01 and 5, but is {given!r}.")
    return prior


Steepness = Annotated[Prior, priors.PriorReader(steepness_prior), AS_JSON]
Mortality = Annotated[Prior, PlainValidator(_mortality), AS_JSON]


def checked_capacity(K: Prior | None, stock: Stock) -> Prior:
    """The prior on K, or its default. One far below the catch is taken for a slip in units."""
    top = max(stock.catch.tolist())
    if K is None:
        return priors.lognormal(8 * top, cv=1.0)
    highest = K.a * math.exp(min(3.5 * K.b, 50)) if K.kind != "beta" else K.upper or math.inf
    if K.power:
        highest = float(K.quantile(0.9998))
    if K.kind == "normal":
        highest = min(K.upper or math.inf, K.a + 3.5 * K.b)
    if highest < top / 2:
        raise SettingError(
            "K",
            f"allows little above {highest:,.6g}, but the largest catch is {top:,.10g}. "
            "Give K in the units of the catch.",
        )
    return K


def check_depletion(prior: Prior, upper: float) -> None:
    """Refuse an initial depletion that is plainly a percentage or a biomass."""
    if (median := prior.median) > 1.5 * upper:
        raise SettingError(
            "initial_depletion", f"is B/K, near 1 or below, but centres on {median:g}."
        )


class Growth(Settings):
    """Von Bertalanffy growth in length, with weight proportional to a power of length."""

    linf: Positive
    k: Positive
    t0: float = 0.0
    weight_exponent: Positive = 3.0


class Ogive(Settings):
    """A logistic curve by age: the ages at which it reaches 50% and 95%."""

    age50: NonNegative
    age95: Positive | None = None

    def at(self, ages: Array) -> Array:
        """The share at each age. Without `age95` it is a step."""
        if self.age95 is None:
            return (ages >= self.age50).astype(float)
        slope = math.log(19) / (self.age95 - self.age50)
        return np.asarray(0.5 + 0.5 * np.tanh(slope * (ages - self.age50) / 2))


class Recruits(Settings):
    """The biology of the delay-difference model."""

    recruitment_age: Annotated[int, Field(ge=1, le=30)]
    weight_at_recruitment: Positive
    weight_before_recruitment: NonNegative
    brody: Annotated[float, Field(ge=0, le=1)]

    def weight_ratio(self) -> float:
        """The weight a year before recruitment, over the weight at it."""
        if self.weight_before_recruitment >= self.weight_at_recruitment:
            raise SettingError("weight_before_recruitment", "must be below weight_at_recruitment.")
        return self.weight_before_recruitment / self.weight_at_recruitment


class Schedule(Settings):
    """Biology by age."""

    growth_curve: Growth
    maturity_ogive: Ogive
    selectivity_ogive: Ogive | None = None


def biomass_per_recruit(survival: ArrayLike, brody: float, ratio: float) -> Array:
    """Delay-difference biomass at equilibrium, for each unit of recruits' weight."""
    s = np.asarray(survival)
    return np.asarray((1 - brody * ratio * s) / ((1 - s) * (1 - brody * s)))


def relative_recruitment(spawning_ratio: ArrayLike, steepness: ArrayLike) -> Array:
    """Beverton-Holt recruitment at equilibrium over its unfished value, given the same ratio of
    spawning biomass per recruit. It is negative where the stock cannot persist."""
    ratio, h = np.asarray(spawning_ratio), np.asarray(steepness)
    return np.asarray((4 * h * ratio - (1 - h)) / ((5 * h - 1) * ratio))


def best_harvest(equilibrium_yield: Any, shape: tuple[int, ...] = ()) -> Array:
    """The harvest rate with the most yield, for every draw at once, by golden-section search."""
    golden = (math.sqrt(5) - 1) / 2
    low, width = np.zeros(shape), MOST_HARVEST
    left, right = (equilibrium_yield(low + width * share) for share in (1 - golden, golden))
    for _ in range(30):
        up = right > left
        low, width = np.where(up, low + width * (1 - golden), low), width * golden
        new = equilibrium_yield(low + width * np.where(up, golden, 1 - golden))
        left, right = np.where(up, right, new), np.where(up, new, left)
    return low + width / 2


@dataclass(frozen=True)
class Curve:
    """The peak of an equilibrium yield curve."""

    bmsy_k: float
    fmsy: float


@lru_cache(maxsize=65536)
def yield_curve(M: float, steepness: float, biology: Recruits | Schedule) -> Curve:
    """Spawning biomass at MSY over its unfished value, and MSY over exploitable biomass."""
    per_recruit = _delayed(M, biology) if isinstance(biology, Recruits) else _aged(M, biology)
    unfished = per_recruit(np.zeros(1))[0]
    rates = np.linspace(0, MOST_HARVEST, 65)
    for _ in range(3):  # each pass narrows the grid around the peak
        spawning, exploitable = per_recruit(rates)
        recruits = relative_recruitment(spawning / unfished, steepness)
        best = int(np.argmax(rates * exploitable * recruits))
        curve = Curve(float(recruits[best] * spawning[best] / unfished[0]), float(rates[best]))
        rates = np.linspace(rates[max(best - 1, 0)], rates[min(best + 1, 64)], 65)
    return curve


def _delayed(M: float, biology: Recruits) -> Any:
    def per_recruit(rates: Array) -> tuple[Array, Array]:
        mass = biomass_per_recruit(
            math.exp(-M) * (1 - rates), biology.brody, biology.weight_ratio()
        )
        return mass, mass

    return per_recruit


def _aged(M: float, biology: Schedule) -> Any:
    for key in ("maturity_ogive", "selectivity_ogive"):
        if (ogive := getattr(biology, key)) and ogive.age95 and ogive.age95 <= ogive.age50:
            raise SettingError(key, "age95 must be above age50.")
    growth, maturity = biology.growth_curve, biology.maturity_ogive
    ages = np.arange(min(math.ceil(15 / M + maturity.age50), 1000) + 1.0)  # none live longer
    weight = np.maximum(-np.expm1(-growth.k * (ages - growth.t0)), 0) ** growth.weight_exponent
    selected = (biology.selectivity_ogive or maturity).at(ages)

    def per_recruit(rates: Array) -> tuple[Array, Array]:
        survival = math.exp(-M) * (1 - rates[:, None] * selected)
        alive = np.cumprod(survival, axis=1) / survival
        return alive @ (weight * maturity.at(ages)), alive @ (weight * selected)

    return per_recruit
