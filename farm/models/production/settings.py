"""The production model's settings, and their checks against the data."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from farm import priors
from farm.errors import suggest
from farm.inputs.stock import Stock
from farm.inputs.table import Source
from farm.models import biology
from farm.models.observation import IndexSettings, require_index
from farm.priors import PositivePrior, Prior, SdPrior
from farm.schema import Interval, NonNegative, Positive, SettingError, Settings

LIFE_HISTORY = "life_history"
NAMED_SHAPES = {"schaefer": 2.0, "fox": 1.0}
STATUS_ORDER = ("effort", "F_Fmsy", "B_K", "B_Bmsy", "F")
"""The blocks of years that Stan's `aux_mean` averages. Effort follows the harvest rate."""


class _Shape(Settings):
    m: Annotated[float, Field(ge=0.05, le=20)] | None = None
    bmsy_k: Annotated[float, Field(ge=0.05, le=0.85)] | None = None
    log_sd: Positive | None = None
    hybrid: bool = False


class _HybridShape(Prior):
    """The m of Fletcher's hybrid."""


class CatchError(Settings):
    """Uncertainty in the reported catch."""

    log_sd: Positive
    under_reported: bool = False


class StatusPrior(Settings):
    """Outside knowledge of the status in one year."""

    on: Literal["B_K", "B_Bmsy", "F_Fmsy"]
    year: int
    median: Positive
    log_sd: Positive


class Auxiliary(Settings):
    """A series that follows fishing pressure or status. Its values go into the stock's data."""

    on: Literal["effort", "F", "F_Fmsy", "B_K", "B_Bmsy"]
    file: Annotated[Source | None, Field(exclude=True)] = None
    se: Annotated[Source | None, Field(exclude=True)] = None
    column: Annotated[str | None, Field(exclude=True)] = None
    lag: Annotated[int, Field(ge=0, le=30)] = 0
    q: PositivePrior | None = None
    fixed_obs_sd: NonNegative = 0.1
    extra_obs_sd: SdPrior = priors.inverse_gamma(0.001, 0.001)

    @model_validator(mode="before")
    @classmethod
    def _no_fixed_sd_beside_an_se(cls, given: Any) -> Any:
        return {"fixed_obs_sd": 0.0} | given if isinstance(given, dict) and "se" in given else given


@lru_cache(maxsize=4096)
def shape_for(bmsy_k: float) -> float:
    """The m at which production peaks at this share of K: the root of m^(-1/(m-1)) = bmsy_k."""
    from scipy.special import lambertw

    slope = math.log(bmsy_k)
    if abs(slope + 1) < 1e-6:
        return 1.0
    return round(float(lambertw(bmsy_k * slope, -1 if slope > -1 else 0).real) / slope, 10)


def _shape(given: Any) -> Prior:
    if isinstance(given, str):
        if given.casefold() not in NAMED_SHAPES:
            choices = [*NAMED_SHAPES, LIFE_HISTORY]
            raise ValueError(f"unknown shape '{given}'. {suggest(given, choices)}")
        return Prior("fixed", NAMED_SHAPES[given.casefold()])
    shape = _Shape.read(given) if isinstance(given, dict) else _Shape()
    if (shape.m is None) == (shape.bmsy_k is None):
        raise ValueError(
            f'must be "schaefer", "fox", "{LIFE_HISTORY}", {{ m = 1.3 }} or {{ bmsy_k = 0.4 }}, '
            f"but is {given!r}."
        )
    m = shape.m or shape_for(shape.bmsy_k or 0)
    kind = Prior
    if shape.hybrid and (shape.log_sd or m != 2):  # at m = 2 it is Schaefer's curve
        kind, m = _HybridShape, m + 1e-6 * (m == 1)  # off 0 / 0
    return kind("lognormal", m, shape.log_sd) if shape.log_sd else kind("fixed", m)


def _shape_to_json(m: Prior) -> dict[str, Any]:
    found = {"m": m.a} if m.fixed else {"m": m.a, "log_sd": m.b}
    return found | {"hybrid": True} if isinstance(m, _HybridShape) else found


def _first_year(given: Any) -> Any:
    if given != "first_index" and (not isinstance(given, int) or isinstance(given, bool)):
        raise ValueError(f'must be a year or "first_index", but is {given!r}.')
    return given


_one_or_more = BeforeValidator(lambda given: given if isinstance(given, list) else [given])


class ProductionSettings(IndexSettings):
    """See docs/models/production.md."""

    shape: Annotated[Prior, PlainValidator(_shape), PlainSerializer(_shape_to_json)] = Prior(
        "fixed", 2.0
    )
    r: priors.RatePrior
    K: PositivePrior | None = None
    initial_depletion: PositivePrior = priors.lognormal(0.9, cv=0.25)
    process_sd: SdPrior = priors.inverse_gamma(4.0, 0.01)
    process_error_from: Annotated[Any, PlainValidator(_first_year)] = None
    catch_error: CatchError | None = None
    depletion_bounds: Interval = Field(default_factory=lambda: [0.02, 1.3])
    impaired_below: Annotated[float, Field(ge=0, lt=1)] = 0.0
    status_prior: Annotated[list[StatusPrior], _one_or_more] = Field(default_factory=list)
    auxiliary: Annotated[list[Auxiliary], _one_or_more] = Field(default_factory=list)

    @property
    def hybrid(self) -> bool:
        """Whether the curve is Fletcher's hybrid."""
        return isinstance(self.shape, _HybridShape)

    def resolved(self, stock: Stock) -> "ProductionSettings":
        """The same settings, checked against the data and with nothing left to a default."""
        require_index(stock, "production")
        start = self.process_error_from
        if start == "first_index":
            start = stock.years[int((stock.index > 0).any(axis=1).argmax())]
        start = stock.first_year if start is None else start
        stock.year_position(start, "process_error_from")
        for prior in self.status_prior:
            catch = stock.catch[stock.year_position(prior.year, "status_prior.year")]
            if prior.on == "F_Fmsy" and catch == 0:
                raise SettingError(
                    "status_prior", f"is on F_Fmsy in {prior.year}, which has no catch."
                )
        biology.check_depletion(self.initial_depletion, self.depletion_bounds[1])
        update: dict[str, Any] = {
            "K": biology.checked_capacity(self.K, stock),
            "process_error_from": start,
        }
        update["status_prior"] = sorted(self.status_prior, key=repr)
        return self.model_copy(update=self.for_indices(stock) | update)


def _from_life_history(setting: Any) -> bool:
    return setting == LIFE_HISTORY or (isinstance(setting, dict) and "from" in setting)


def life_history_keys(given: Mapping[str, Any]) -> frozenset[str]:
    """The biology that these settings draw on: none, unless r or the shape asks for it."""
    if not (_from_life_history(given.get("r")) or _from_life_history(given.get("shape"))):
        return frozenset()
    form = biology.Schedule if "growth_curve" in given else biology.Recruits
    return frozenset({"M", "steepness", *form.__pydantic_fields__})


class _Rates(Settings):
    M: biology.Mortality
    steepness: biology.Steepness


def with_life_history(given: dict[str, Any]) -> dict[str, Any]:
    """The settings with r and the shape worked out from the biology, which is then left out."""
    if not (keys := life_history_keys(given)):
        return given
    own = {key: value for key, value in given.items() if key not in keys}
    rates = _Rates.read({key: given[key] for key in ("M", "steepness") if key in given})
    form = biology.Schedule if "growth_curve" in given else biology.Recruits
    traits = form.read({key: given[key] for key in form.__pydantic_fields__ if key in given})
    curve = biology.yield_curve(rates.M.median, rates.steepness.median, traits)
    if curve.fmsy > 0.99 * biology.MOST_HARVEST or not 0.05 <= curve.bmsy_k <= 0.85:
        raise SettingError(
            "steepness",
            f"at {rates.steepness.median:g}, with M = {rates.M.median:g} and this biology, yield "
            "has no peak short of taking nearly all that can be caught, so it gives no production "
            "curve. Lower it, or give r and the shape directly.",
        )
    if _from_life_history(own.get("shape")):
        m = shape_for(curve.bmsy_k)
        own["shape"] = {"m": m, **_spread(own["shape"], "shape")}
    if _from_life_history(own.get("r")):
        s = ProductionSettings.read({"r": 1, "shape": own.get("shape", "schaefer")})
        r, spread = round((2 if s.hybrid else s.shape.a) * curve.fmsy, 10), _spread(own["r"], "r")
        own["r"] = {"median": r, **spread}
    return own


def _spread(setting: Any, key: str) -> dict[str, Any]:
    """What a setting that comes from life history states besides."""
    given = dict(setting) if isinstance(setting, dict) else {"from": setting}
    if given.pop("from") == LIFE_HISTORY and (
        given.keys() <= {"log_sd", "hybrid"} if key == "shape" else given.keys() == {"log_sd"}
    ):
        return given
    raise SettingError(
        key, f'must be {{ from = "{LIFE_HISTORY}", log_sd = 0.2 }}, not {setting!r}.'
    )
