"""The prior forms of the grid file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PlainSerializer, PlainValidator

from farm.errors import suggest

RESILIENCE = {
    "high": (0.6, 1.5),
    "medium": (0.2, 0.8),
    "low": (0.05, 0.5),
    "very low": (0.015, 0.1),
}

_FORMS = {
    "lognormal": ("median log_sd", "median cv", "mean cv", "range", "resilience"),
    "uniform": ("lower upper",),
    "normal": ("mean sd", "mean sd lower", "mean sd upper", "mean sd lower upper"),
    "beta": ("mean cv",),
    "inverse_gamma": ("shape scale",),
    "inverse_gamma_variance": ("shape scale",),
}
_POWERS = {"inverse_gamma": 1, "inverse_gamma_variance": 2}
_KEYS = {dist: [set(form.split()) for form in forms] for dist, forms in _FORMS.items()}
PRIOR_KEYS = frozenset({"dist"}.union(*(keys for forms in _KEYS.values() for keys in forms)))


@dataclass(frozen=True, slots=True)
class Prior:
    """What is believed about a parameter.

    `a` and `b` are: the value (fixed); median and log-sd (lognormal); shape and scale (inverse
    gamma, on the parameter or its square); mean and sd (normal, cut to the bounds); alpha and beta
    (beta, stretched over the bounds, so that a uniform is beta(1, 1)).
    """

    kind: str
    a: float = 0.0
    b: float = 0.0
    lower: float = 0.0
    upper: float | None = None

    @property
    def fixed(self) -> bool:
        """Whether the parameter is known."""
        return self.kind == "fixed"

    @property
    def power(self) -> int:
        """The power of the parameter that is inverse gamma, or 0 for any other prior."""
        return _POWERS.get(self.kind, 0)

    @property
    def median(self) -> float:
        """The prior's median."""
        return self.a if self.kind in ("fixed", "lognormal") else float(self.quantile(0.5))

    def typical(self, guess: float) -> float:
        """A value to start a search from. A vague prior, whose median is absurd, yields to `guess`."""
        if self.power:
            return math.pow((self.b + 2 * guess**self.power) / (self.a + 2), 1 / self.power)
        return guess if self.kind == "flat" else self.median

    def quantile(self, p: ArrayLike) -> NDArray[np.float64]:
        """The inverse of the distribution function."""
        from scipy import special

        p = np.asarray(p, dtype=float)
        upper = math.inf if self.upper is None else self.upper
        if self.kind == "lognormal":
            x = self.a * np.exp(self.b * special.ndtri(p))
        elif self.kind == "beta":
            x = self.lower + (upper - self.lower) * special.betaincinv(self.a, self.b, p)
        elif self.kind == "normal":
            low, high = special.ndtr((np.array([self.lower, upper]) - self.a) / self.b)
            x = np.clip(self.a + self.b * special.ndtri(low + p * (high - low)), self.lower, upper)
        elif self.power:
            with np.errstate(divide="ignore", over="ignore"):
                x = (self.b / special.gammainccinv(self.a, p)) ** (1 / self.power)
        else:
            x = np.full(p.shape, self.a if self.fixed else math.nan)
        return np.asarray(x)

    def moments(self) -> tuple[float, float]:
        """The mean and the variance, which are infinite for a vague prior."""
        from scipy import special

        a, b = self.a, self.b
        if self.kind == "lognormal" and b < 10:
            return (mean := a * math.exp(b * b / 2)), mean**2 * math.expm1(b * b)
        if a * self.power > 2:
            mean, square = (b**k * special.poch(a, -k) for k in (1 / self.power, 2 / self.power))
            return float(mean), float(square - mean**2)
        if self.kind in ("beta", "normal"):
            nodes, weights = special.roots_legendre(64)
            values = self.quantile((nodes + 1) / 2)
            mean = float(weights @ values / 2)
            return mean, float(weights @ (values - mean) ** 2 / 2)
        return math.inf, math.inf

    def scaled(self, factor: float) -> Self:
        """The prior of the parameter times `factor`: the same belief in other units."""
        if self.kind in ("fixed", "lognormal"):
            return replace(self, a=self.a * factor)
        if self.power:
            return replace(self, b=self.b * factor**self.power)
        spread = factor if self.kind == "normal" else 1.0
        upper = None if self.upper is None else self.upper * factor
        return replace(
            self, a=self.a * spread, b=self.b * spread, lower=self.lower * factor, upper=upper
        )

    def to_json(self) -> float | dict[str, Any]:
        """The prior as a grid file would write it, in one spelling for each distribution."""
        if self.fixed:
            return self.a
        if self.kind == "lognormal":
            return {"median": self.a, "log_sd": self.b}
        if self.power:
            return {"dist": self.kind, "shape": self.a, "scale": self.b}
        bounds = {"lower": self.lower} | ({} if self.upper is None else {"upper": self.upper})
        if self.kind == "normal":
            return {"dist": "normal", "mean": self.a, "sd": self.b, **bounds}
        if self.a == self.b == 1:
            return {"dist": "uniform", **bounds}
        size, width = self.a + self.b, (self.upper or 1) - self.lower
        mean = self.lower + width * self.a / size
        sd = width * math.sqrt(self.a * self.b / (size + 1)) / size
        return {"dist": "beta", "mean": round(mean, 12), "cv": round(sd / mean, 12)}


FLAT = Prior("flat")


def inverse_gamma(shape: float, scale: float) -> Prior:
    """The prior of a standard deviation whose square is inverse gamma."""
    return Prior("inverse_gamma_variance", shape, scale)


def lognormal(median: float, *, cv: float) -> Prior:
    """The lognormal with this median and coefficient of variation."""
    return Prior("lognormal", median, math.sqrt(math.log1p(cv**2)))


def beta(mean: float, cv: float, lower: float = 0.0) -> Prior:
    """The beta between `lower` and 1 with this mean and coefficient of variation."""
    if not lower < mean < 1:
        raise ValueError(f"a beta prior's mean must lie between {lower:g} and 1, but is {mean:g}.")
    most = math.sqrt((mean - lower) * (1 - mean)) / mean
    if cv >= most:
        raise ValueError(f"a beta prior with mean {mean:g} needs a cv below {most:.3g}.")
    size, share = (most / cv) ** 2 - 1, (mean - lower) / (1 - lower)
    return Prior("beta", share * size, (1 - share) * size, lower, 1.0)


def is_number(given: Any) -> bool:
    """Whether a value from a grid is a finite number. TOML's true and false are not."""
    return isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e100


def parse(given: Any, *, sd: bool = False, rate: bool = False, zero: bool = False) -> Prior:
    """Read a prior on a positive parameter, or raise ValueError with the reason.

    `sd` allows the inverse gamma on a variance, `rate` a resilience word, and `zero` a fixed value of 0.
    """
    if is_number(given):
        if given < 0 or (given == 0 and not zero):
            raise ValueError(f"must be {'zero or more' if zero else 'above zero'}, but is {given}.")
        return Prior("fixed", float(given))
    if not isinstance(given, dict):
        raise ValueError(
            "must be a number, or a prior that names its numbers, such as "
            f"{{ median = 0.3, log_sd = 0.5 }}, but is {given!r}."
        )
    dist = _form(given)
    if dist == "inverse_gamma_variance" and not sd:
        raise ValueError("the inverse_gamma_variance prior is only for a standard deviation.")
    if "resilience" in given and not rate:
        raise ValueError("a resilience prior is only for r.")
    if dist == "lognormal":
        return _lognormal(given)
    if dist in _POWERS:
        return Prior(dist, _positive(given, "shape"), _positive(given, "scale"))
    if dist == "beta":
        return beta(_positive(given, "mean"), _positive(given, "cv"))
    lower, upper = _bounds(given)
    if dist == "uniform":
        return Prior("beta", 1.0, 1.0, lower, upper)
    if not is_number(given["mean"]):
        raise ValueError(f"mean must be a number, but is {given['mean']!r}.")
    mean, spread = float(given["mean"]), _positive(given, "sd")
    if not lower - 5 * spread < mean < (upper or math.inf) + 5 * spread:
        raise ValueError(f"a normal prior with mean {mean:g} has no weight within its bounds.")
    return Prior("normal", mean, spread, lower, upper)


def value_range(given: dict[str, Any]) -> tuple[float, float]:
    """The two ends of `{ range = [lo, hi] }` or of a resilience word."""
    if "resilience" in given:
        word = str(given["resilience"]).casefold().replace("_", " ")
        if word not in RESILIENCE:
            raise ValueError(f"unknown resilience '{word}'. {suggest(word, RESILIENCE)}")
        return RESILIENCE[word]
    ends = given["range"]
    if not (isinstance(ends, list) and len(ends) == 2 and all(map(is_number, ends))):
        raise ValueError(f"range must be two numbers, such as [0.1, 1], but is {ends!r}.")
    if not 0 < ends[0] < ends[1]:
        raise ValueError(f"range must be above zero, with the lower end first, but is {ends}.")
    return float(ends[0]), float(ends[1])


def _form(given: dict[str, Any]) -> str:
    for key in given:
        if key not in PRIOR_KEYS:
            raise ValueError(f"unknown key '{key}' in a prior. {suggest(key, sorted(PRIOR_KEYS))}")
    dist = str(given.get("dist", "lognormal"))
    if dist not in _FORMS:
        raise ValueError(f"unknown dist '{dist}'. {suggest(dist, _FORMS)}")
    if given.keys() - {"dist"} not in _KEYS[dist]:
        forms = " or ".join("{ " + ", ".join(form.split()) + " }" for form in _FORMS[dist])
        raise ValueError(f"a {dist} prior takes {forms}, but this has {{ {', '.join(given)} }}.")
    return dist


def _lognormal(given: dict[str, Any]) -> Prior:
    if "range" in given or "resilience" in given:
        low, high = value_range(given)
        return Prior("lognormal", math.sqrt(low * high), math.log(high / low) / 4)
    if "log_sd" in given:
        return Prior("lognormal", _positive(given, "median"), _positive(given, "log_sd"))
    cv = _positive(given, "cv")
    if "mean" in given:
        return lognormal(_positive(given, "mean") / math.sqrt(1 + cv**2), cv=cv)
    return lognormal(_positive(given, "median"), cv=cv)


def _positive(given: dict[str, Any], key: str) -> float:
    if not is_number(given[key]) or given[key] <= 0:
        raise ValueError(f"{key} must be a number above zero, but is {given[key]!r}.")
    return float(given[key])


def _bounds(given: dict[str, Any]) -> tuple[float, float | None]:
    lower, upper = given.get("lower", 0), _positive(given, "upper") if "upper" in given else None
    if not is_number(lower) or lower < 0:
        raise ValueError(f"lower must be zero or more for a positive parameter, but is {lower!r}.")
    if upper is not None and lower >= upper:
        raise ValueError(f"lower ({lower:g}) must be below upper ({upper:g}).")
    return float(lower), upper


def _only_lognormal(given: Any) -> Prior:
    if (prior := parse(given)).kind != "lognormal":
        raise ValueError("must be a lognormal prior, such as { median = 0.3, log_sd = 0.5 }.")
    return prior


class PriorReader(PlainValidator):
    """Marks a setting as a prior, and reads it."""

    def parse(self, given: Any) -> Prior:
        """Read a prior on this setting, or raise ValueError with the reason."""
        return cast(Callable[[Any], Prior], self.func)(given)


AS_JSON = PlainSerializer(Prior.to_json)
PositivePrior = Annotated[Prior, PriorReader(parse), AS_JSON]
LognormalPrior = Annotated[Prior, PriorReader(_only_lognormal), AS_JSON]
NonNegativePrior = Annotated[Prior, PriorReader(partial(parse, zero=True)), AS_JSON]
RatePrior = Annotated[Prior, PriorReader(partial(parse, rate=True)), AS_JSON]
SdPrior = Annotated[Prior, PriorReader(partial(parse, sd=True, zero=True)), AS_JSON]
