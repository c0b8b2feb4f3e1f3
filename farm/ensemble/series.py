"""The series by year that follow from a run's draws. Only B/Bmsy and F/Fmsy are in every run."""

from collections.abc import Container, Iterable, Mapping

from farm.ensemble.quantiles import Array

SERIES = ("B", "F", "B_Bmsy", "F_Fmsy", "B_K")

_SOURCES: dict[str, list[tuple[str, ...]]] = {
    "B": [("B_Bmsy", "Bmsy"), ("B_K", "K")],
    "F": [("F_Fmsy", "Fmsy")],
    "B_Bmsy": [("B_Bmsy",)],
    "F_Fmsy": [("F_Fmsy",)],
    "B_K": [("B_K",), ("B_Bmsy", "Bmsy", "K")],
}
"""The ways to each series: a stored series, times a number, over another."""


def sources(name: str, stored: Container[str]) -> tuple[str, ...]:
    """The stored variables that give a series. None do, if the run lacks it."""
    return next((way for way in _SOURCES[name] if all(x in stored for x in way)), ())


def by_year(
    values: Mapping[str, Array], names: Iterable[str] = SERIES, years: int | slice = slice(None)
) -> dict[str, Array]:
    """Those of these series that the draws give, in the years at these positions."""
    found = {}
    for name in names:
        if way := sources(name, values):
            x = values[way[0]][..., years]
            factors = [
                values[k] if isinstance(years, int) else values[k][..., None] for k in way[1:]
            ]
            x = x * factors[0] if factors else x
            found[name] = x / factors[1] if len(factors) > 1 else x
    return found
