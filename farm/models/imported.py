"""Another tool's results as a member of the ensemble. Nothing is fitted."""

from dataclasses import replace
from typing import Annotated, Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field

from farm.engines.base import Array, Engine
from farm.inference.convergence import Convergence
from farm.inference.problem import Fit
from farm.inference.settings import Sampler
from farm.inputs import cells
from farm.inputs.assemble import Reader
from farm.inputs.other_results import RATIOS, Draws, Estimates, read_results
from farm.inputs.ss_report import read_run
from farm.inputs.stock import Stock
from farm.inputs.table import Source, named_header, read_table
from farm.models.base import REFERENCE_POINTS, Family, Tables, Variable
from farm.schema import SettingError, Settings, YearSpan

_FEW_DRAWS = 400
_read: WeakKeyDictionary[Reader, dict[str, Stock]] = WeakKeyDictionary()
"""What has been read for each grid, so that its runs read a file once."""


class ImportSettings(Settings):
    """See docs/other-tools.md. They pick values from a file, and the values alone name the run."""

    file: Annotated[Source | None, Field(exclude=True)] = None
    where: Annotated[dict[str, str | float], Field(exclude=True)] = {}
    years: Annotated[YearSpan | None, Field(exclude=True)] = None


class OtherTool(Family[ImportSettings]):
    """The file's values are the tables of its stock: `draws`, or `estimates` with their loadings."""

    name = "draws"
    Settings = ImportSettings
    description = "the results of another assessment tool, imported as they were"
    imported = True

    @classmethod
    def keys(cls, given: Any = None) -> frozenset[str]:
        return frozenset(ImportSettings.model_fields)

    @classmethod
    def from_grid(cls, given: dict[str, Any], tables: Tables) -> Self:
        settings = ImportSettings.read(given | dict(tables.given))
        known = _read.setdefault(tables.reader, {})
        if (key := repr(settings)) not in known:
            known[key] = _stock(_results(settings, tables.reader))
        return cls(settings, known[key])

    def warnings(self) -> list[str]:
        file = self.settings.file.file if self.settings.file else "a file"
        found = [
            f"The results in {file} are imported: their fit and convergence are not checked here."
        ]
        if (draws := self.stock.extra.get("draws")) and (n := len(draws["B_Bmsy"][0])) < _FEW_DRAWS:
            found.append(f"{file} has only {n} iteration(s), so its probabilities are coarse.")
        return found

    def variables(self) -> list[Variable]:
        return self.with_status([], [x for x in REFERENCE_POINTS if x in self.stock.extra])

    def fit(self, sampler: Sampler, engine: Engine, rng: np.random.Generator) -> Fit:
        count, tables = sampler.chains * sampler.most_draws, self.stock.extra
        if "draws" in tables:
            flat = _resampled(
                {name: np.array(tables["draws"][name]).T for name in RATIOS}, count, rng
            )
        else:
            flat = _lognormal(tables, count, rng)
        values = {k: x.reshape(sampler.chains, -1, *x.shape[1:]) for k, x in flat.items()}
        return Fit(values, Convergence(), ["imported"])


def _results(settings: ImportSettings, reader: Reader) -> Draws | Estimates:
    if (source := settings.file) is None:
        raise SettingError("file", "is required by imported results, but is not set.")
    span = range(settings.years[0], settings.years[1] + 1) if settings.years else None
    found: Draws | Estimates
    if source.file.lower().endswith((".sso", ".sso.gz")):
        if settings.where or source.model_fields_set != {"file"}:
            raise SettingError("file", "is a Stock Synthesis report, which takes only `years`.")
        found = read_run(source.path(reader.folder), span)
        for warning in found.warnings:
            reader.warn(warning)
    else:
        table = read_table(source, reader.folder, named_header(cells.YEAR_WORDS))
        found = read_results(table, settings.where, span)
        for note in table.notes:
            reader.note(note)
    kind = (
        f"{found.ratios['B_Bmsy'].shape[1]:,} draws"
        if isinstance(found, Draws)
        else "estimates with errors"
    )
    reader.tell(f"imported: {source.file}, {found.years[0]} to {found.years[-1]}, {kind}")
    return found


def _stock(found: Draws | Estimates) -> Stock:
    years, n = list(found.years), len(found.years)
    if isinstance(found, Draws):
        extra = {"draws": {"year": years} | {k: x.tolist() for k, x in found.ratios.items()}}
    else:
        rows = {"B_Bmsy": slice(n), "F_Fmsy": slice(n, 2 * n)}
        rows |= {name: slice(at, at + 1) for at, name in enumerate(found.points, 2 * n)}
        loadings = found.loadings.round(6) + 0.0  # the same id, however a processor rounds
        extra = {
            name: {
                "year": years if name in RATIOS else years[-1:],
                "value": found.values[at].tolist(),
                "loadings": loadings[at].tolist(),
            }
            for name, at in rows.items()
        }
    return replace(Stock.of_years(found.years), extra=extra)


def _resampled(draws: dict[str, Array], count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Evenly spaced within the last year's quadrants, which keeps their shares to within a draw."""
    B, F = draws["B_Bmsy"][:, -1], draws["F_Fmsy"][:, -1]
    places = ((np.arange(count) + rng.random()) * len(B) / count).astype(int)
    kept = np.sort(np.lexsort([B, F > 1, B < 1])[places])
    return {name: x[kept] for name, x in draws.items()}


def _lognormal(tables: dict[str, Any], count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draws come in mirrored pairs, so each estimate is their median."""
    half = rng.standard_normal(((count + 1) // 2, len(tables["B_Bmsy"]["loadings"][0])))
    noise = np.stack([half, -half], axis=1).reshape(-1, half.shape[1])[:count]
    found = {k: x["value"] * np.exp(noise @ np.array(x["loadings"]).T) for k, x in tables.items()}
    return {name: x if name in RATIOS else x[:, 0] for name, x in found.items()}
