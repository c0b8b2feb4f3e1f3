"""The two-sex age and length model of Johnston and Butterworth (2013)."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from farm.engines.base import Array, Columns, Engine
from farm.inference import attempts
from farm.inference.problem import Fit, Outputs
from farm.inference.settings import Sampler
from farm.inputs.lengths import SEXES
from farm.inputs.stock import Stock
from farm.models import biology
from farm.models.abilities import (
    FigureData,
    FitsIndices,
    HasDeviations,
    HasFigures,
    HasProductionCurve,
    IndexFit,
    Refits,
    StepsForward,
)
from farm.models.age_structured import figures, search, traits
from farm.models.age_structured.dynamics import Cohorts, Regime
from farm.models.age_structured.posterior import INDEXED, Posterior
from farm.models.age_structured.settings import DISCARDS, AgeSettings, sampled_series
from farm.models.age_structured.tables import with_tables
from farm.models.base import Quantities, Tables, Values, Variable, biomass, harvest
from farm.models.observation import index_variables
from farm.priors import Prior
from farm.resources import shipped
from farm.schema import SettingError

_MOST_SHORTFALL = 0.05


class AgeStructured(
    FitsIndices[AgeSettings],
    Refits[AgeSettings],
    HasDeviations[AgeSettings],
    StepsForward[AgeSettings],
    HasFigures[AgeSettings],
    HasProductionCurve[AgeSettings],
):
    """See docs/models/age-structured.md."""

    name = "age_structured"
    Settings = AgeSettings
    stan_file = shipped("stan") / "age_structured.stan"
    revision = 1
    description = "a two-sex age and length model (Johnston and Butterworth 2013)"
    references = ("Johnston and Butterworth 2013",)
    fishing = "the share of fully selected animals that is caught"

    @cached_property
    def posterior(self) -> Posterior:
        """The run as arrays."""
        return Posterior(self.settings, self.stock)

    @classmethod
    def from_grid(cls, given: dict[str, Any], tables: Tables) -> Self:
        stock, settings = tables.stock, AgeSettings.read(given)
        stock = with_tables(settings, stock, tables.settings, tables.reader)
        model = cls(settings, stock).refitted_to(stock)
        for note in (*model._set_aside(settings), *model._notes()):
            tables.reader.note(note)
        return model

    @classmethod
    def caveat(cls, quantities: Quantities) -> str | None:
        return biology.cap_caveat(quantities)

    def refitted_to(self, stock: Stock) -> Self:
        model = type(self)(self.settings.resolved(stock), stock)
        model.posterior.structure.check()
        model.posterior.compositions.check()
        if not stock.index_names and all(prior.fixed for prior in model.priors().values()):
            raise SettingError("K", "is fixed, as is every other parameter. Give it a prior.")
        for year in stock.extra.get(DISCARDS, {}).get("year", []):
            if not traits.stepped(model.settings.minimum_size, year):
                raise SettingError(
                    "discards", f"has a value in {year}, which needs a `minimum_size` in that year."
                )
        return model

    def _set_aside(self, given: AgeSettings) -> list[str]:
        """Notes on the settings that were given, but that these data leave without effect."""
        resolved = self.settings
        needs = {
            "survey_selectivity": "`surveys` or survey lengths",
            "discard_mortality": "a `minimum_size`",
            "length_bins": "`lengths`",
        }
        notes = [
            f"`{key}` has no effect without {needed}."
            for key, needed in needs.items()
            if getattr(given, key) and not getattr(resolved, key)
        ]
        if (last := given.minimum_size[max(given.minimum_size)]) != (
            used := resolved.minimum_size[max(resolved.minimum_size)]
        ):
            notes.append(
                f"minimum_size: {last:g} mm starts after the data, and is not used. "
                f"Projections keep {used:g} mm."
            )
        return notes

    def peeled(self, last: int) -> Self:
        prior = self.settings.fishing_prior
        known = {"fishing_prior": prior if prior and prior.year <= last else None}
        model = type(self)(self.settings.model_copy(update=known), self.stock)
        return model.refitted_to(self.stock.observed_until(last))

    def _notes(self) -> list[str]:
        notes, sampled = [], sampled_series(self.stock)
        free = [name for name, prior in self.priors().items() if not prior.fixed]
        if "commercial" not in sampled and any(name.startswith("selectivity") for name in free):
            notes.append("With no commercial lengths, `selectivity` rests on its priors.")
        if set(sampled) <= {"commercial"} and any(name.startswith("survey") for name in free):
            notes.append("With no survey lengths, `survey_selectivity` rests on its priors.")
        if set(sampled) - {"commercial"} and self.stock.index_names and not self.settings.surveys:
            notes.append("Every index is fitted as commercial CPUE. Name any survey in `surveys`.")
        if any(self.settings.minimum_size.values()) and not self.settings.discard_mortality:
            notes.append("discard_mortality is 0, so every undersized animal survives.")
        return notes

    def variables(self) -> list[Variable]:
        ages, years = range(self.settings.max_age + 1), self.stock.years
        sampled = sampled_series(self.stock)
        own = [
            *(Variable(name) for name in self.priors() if name != "K"),
            Variable("catch_shortfall"),
            *index_variables(self.stock),
            *([Variable("length_sd", "length_series", sampled)] if sampled else []),
            *(Variable(f"numbers_{sex}", "age", ages) for sex in SEXES),
            Variable("recruitment", "year", years),
            *(Variable(INDEXED[kind], "year", years) for kind in sorted(set(self.posterior.kinds))),
        ]
        return self.with_status(own)

    def priors(self) -> dict[str, Prior]:
        return dict(self.posterior.priors)

    def fit(self, sampler: Sampler, engine: Engine, rng: np.random.Generator) -> Fit:
        posterior = Posterior(self.settings, self.stock, sampler.jacobian)

        def translate(draws: Columns) -> Outputs:
            return self.monitored(*posterior.values(draws))

        return self._with_cap_checks(
            attempts.fit(
                [search.sampler_arguments(posterior, rng)], translate, sampler, engine, rng
            )
        )

    def _with_cap_checks(self, fit: Fit) -> Fit:
        """Say how often Fmsy is the cap itself, and fail a fit that cannot take the catch."""
        cap = Regime(self.posterior.structure, fit.values).cap
        at_cap = float(np.mean(fit.values["Fmsy"] > 0.999 * cap))
        convergence = fit.convergence
        if (missed := np.median(fit.values["catch_shortfall"])) > _MOST_SHORTFALL:
            convergence = replace(
                convergence,
                reasons=[*convergence.reasons, f"{missed:.0%} of a year's catch cannot be taken"],
                advice="The fishing proportion is at its cap. Check that K is in the units of the "
                "catch and allows a larger stock, and check `minimum_size` and `selectivity`.",
            )
        estimates = fit.estimates | {"share_Fmsy_at_cap": {"50": at_cap}}
        return replace(fit, convergence=convergence, estimates=estimates)

    @property
    def autocorrelated(self) -> bool:
        return bool(self.settings.recruitment_autocorrelation)

    def population(self, values: Values) -> Cohorts:
        regime, main = Regime(self.posterior.structure, values), self.main_index()
        return Cohorts(
            regime,
            np.array([values[f"numbers_{sex}"].T for sex in SEXES]),
            self.deviations(values)[:, -1],
            harvest(values)[:, -1],
            regime.index_terms(0 if main is None else self.posterior.kinds[main]),
        )

    def index_fit(self, values: Values) -> IndexFit | None:
        if not (kinds := self.posterior.kinds):
            return None
        used = sorted(set(kinds))
        return self.posterior.observations.index_fit(
            values,
            [values[INDEXED[kind]] for kind in used],
            kind=[used.index(kind) for kind in kinds],
        )

    def deviations(self, values: Values) -> Array:
        structure = self.posterior.structure
        expected = Regime(structure, values).expected_recruits(biomass(values).T).T
        found = (
            np.log(values["recruitment"] / expected) + values["recruitment_sd"][:, None] ** 2 / 2
        )
        return np.where(structure.deviates, found, 0.0)

    def deviation_sd(self, values: Values) -> Array:
        return values["recruitment_sd"]

    def production_curve(self, values: Values) -> tuple[Array, Array]:
        regime = Regime(self.posterior.structure, values)
        steady = [regime.equilibrium(share**2 * regime.cap) for share in np.linspace(0, 1, 25)]
        catch, spawning = np.maximum(steady, 0).transpose(1, 0, 2)
        return spawning / values["K"], catch

    def figures(self, values: Values) -> list[FigureData]:
        return figures.figures(self.posterior.compositions, values)
