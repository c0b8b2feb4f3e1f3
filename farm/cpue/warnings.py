"""What a reader must know before trusting a standardised index."""

import shlex
from collections.abc import Iterator

import numpy as np

from farm.cpue import likelihood
from farm.cpue.design import Design
from farm.cpue.likelihood import Estimate
from farm.cpue.standardize import Standardized
from farm.errors import listing

_FEW_ROWS = 10
_MANY_DROPPED = 0.1
_WILD = 7.0  # standard deviations of the log residual
_SHIFT = 0.05  # in the log index
_FREE_SD = 10.0  # which makes a random term as free as a fixed one


def warnings_about(result: Standardized) -> list[str]:
    """The warnings for a fit."""
    values = result.fit.values
    effects, sds = (values[name].mean(axis=(0, 1)) for name in ("effect", "sd"))
    mean = Estimate(effects, sds, float(values["spread"].mean()) ** -2)
    return [
        *_thin_data(result),
        *_confounding(result, mean),
        *_wild_rows(result, mean),
        *_area_weights(result),
    ]


def _thin_data(result: Standardized) -> Iterator[str]:
    logbook = result.plan.logbook
    share = len(logbook.dropped) / (len(logbook.rows) + len(logbook.dropped))
    if share > _MANY_DROPPED:
        yield (
            f"{share:.0%} of the rows were dropped. If they are true zero catches and their share "
            "changes with the years, the index misses that change."
        )
    if lost := sorted(logbook.listed_years - set(result.years)):
        yield f"Every row of {listing(lost)} was dropped, so the index has no value there."
    if thin := [year for year, n in zip(result.years, result.rows, strict=True) if n < _FEW_ROWS]:
        yield f"There are fewer than {_FEW_ROWS} rows in {listing(thin)}."


def _confounding(result: Standardized, mean: Estimate) -> Iterator[str]:
    """A random term is taken to have no trend, so some of any trend in it goes to the years."""
    design = result.plan.design
    for place, block in enumerate(design.random):
        name = block.term.name
        if block.term.by_year:
            continue
        if sets := design.unlinked(block):
            spans = listing(
                f"{years[0]} to {years[-1]}" if years[1:] else years[0] for years in sets
            )
            yield (
                f"No {name} links these years: {spans}. The data cannot tell a change of {name} "
                "between them from a change in abundance."
            )
            continue
        freed = mean.effects
        sds = np.where(np.arange(len(mean.sds)) == place, _FREE_SD, mean.sds)
        for _ in range(5):
            freed = likelihood.step(
                design, result.plan.family, Estimate(freed, sds, mean.precision)
            )
        shift = (freed - mean.effects)[design.year.place]
        if (most := np.abs(shift - shift.mean()).max()) > _SHIFT:
            yield (
                f"The index would move by up to {np.expm1(most):.0%} with {name} as a fixed term. "
                "If its effect may have a trend, as in a fleet that is renewed, use "
                f"{_options(design, name)}."
            )


def _area_weights(result: Standardized) -> Iterator[str]:
    kept, weights = result.plan.logbook.terms, result.plan.weights
    for name in sorted(weights.keys() - {term.name for term in kept}):
        yield f"--area-weights has no effect, since {name} was left out."
    for term in kept:
        if term.by_year and not weights:
            yield (
                f"Every {term.parts[1]} counts equally in the index. If they are areas, give their "
                "sizes with --area-weights."
            )


def _options(design: Design, fixed: str) -> str:
    """The options that give the same terms, with one of them fixed."""
    kinds = {b.term.name: b.term.kind for b in design.blocks if b is not design.year} | {
        fixed: "fixed"
    }
    named = {kind: [name for name in kinds if kinds[name] == kind] for kind in kinds.values()}
    return " ".join(f"--{kind} {shlex.quote(','.join(names))}" for kind, names in named.items())


def _wild_rows(result: Standardized, mean: Estimate) -> Iterator[str]:
    design = result.plan.design
    residual = design.y - design.matrix @ mean.effects
    low, middle, high = np.quantile(residual, [0.16, 0.5, 0.84])
    off = (residual - middle) / max((high - low) / 2, 1e-9)
    wild = (off if result.plan.family == "gamma" else np.abs(off)) > _WILD  # gammas reach far down
    if wild.any():
        rows = listing(sorted(result.plan.logbook.rows[wild].tolist()))
        yield f"The CPUE is far from the model's in row {rows}. Look for a slip of units."
