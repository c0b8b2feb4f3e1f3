"""What a column's numbers show that it is, whatever its name says."""

from collections.abc import Collection, Iterator
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from farm.errors import InputError
from farm.inputs.series import Named, Series
from farm.inputs.stock import Array

ENOUGH = 6
"""In fewer years than this, two real series may look alike by chance."""
_MOST_COMPARED = 60
_UNIT_FACTORS = np.array([1, 1e3, 1e6, 2.20462, 2204.62, 453.592, 1.10231, 1.01605, 2000])


def numbers(series: Series) -> dict[int, float]:
    """A series' values, or none if a cell is faulty: that is for whoever uses it to report."""
    try:
        return series.values
    except InputError:
        return {}


def is_constant(series: Series) -> bool:
    """Whether it has one value, other than zero, in every row."""
    values = list(numbers(series).values())
    return len(values) >= max(3, len(series.cells)) and len(set(values)) == 1 and values[0] != 0


def code_like(series: Series) -> str | None:
    """Why a series looks like a label for its rows, if it does."""
    values = np.array(list(numbers(series).values()))
    if is_constant(series):
        return "it never changes"
    if len(values) < max(ENOUGH, len(series.cells)) or (values % 1).any() or not values.any():
        return None
    distinct = np.unique(values)
    if (np.diff(values) == 1).all():
        return "it counts the rows"
    if distinct[0] >= 1 and distinct[-1] <= 12:
        return "it could be a month or a code"
    if (distinct[0] > 0 or distinct[-1] == 1) and len(distinct) <= min(len(values) / 2, 12):
        return "its few whole numbers could be codes"
    return None


def _by_year(series: Named) -> dict[str, Array]:
    found = {name: numbers(one) for name, one in list(series.items())[:_MOST_COMPARED]}
    years = sorted({year for values in found.values() for year in values})
    return {name: np.array([v.get(y, np.nan) for y in years]) for name, v in found.items()}


class Suspect(NamedTuple):
    """Why a series may be no fleet or index, and the one that it may stand in for."""

    reason: str
    twin: str | None = None


def derived(series: Named, sure: Collection[str], is_catch: bool) -> dict[str, Suspect]:
    """The series that seem to be worked out from others.

    Those that are `sure` have names that vouch for them, so a likeness between two is no fault.
    """
    table, suspects = _by_year(series), dict[str, Suspect]()
    with np.errstate(all="ignore"):
        for low, centre, high in _intervals(table):
            if not {low, high} <= set(sure):
                suspects |= dict.fromkeys(
                    (low, high), Suspect(f"it could be a bound of '{centre}'")
                )
        for first, name in permutations(table, 2):
            if reason := _transform(table[first], table[name]):
                suspects.setdefault(name, Suspect(f"it is {reason} of '{first}'"))
        for first, name in combinations(sorted(table, key=lambda name: name not in sure), 2):
            reason = _relation(table[first], table[name], name in sure, is_catch)
            if reason and first not in suspects:
                suspects.setdefault(name, Suspect(reason.format(f"'{first}'"), first))
        for name in table if is_catch and len(table) > 1 else []:
            if name not in sure and not suspects:
                total = np.nansum([x for other, x in table.items() if other != name], axis=0)
                reason = _relation(total, table[name], False, True) or _dwarfs(total, table[name])
                if reason:
                    suspects[name] = Suspect(reason.format("the sum of the others"))
    return suspects


def _transform(x: Array, y: Array) -> str | None:
    both = (x > 0) & np.isfinite(y)
    if both.sum() < ENOUGH:
        return None
    x, y = x[both], y[both]
    if any(np.abs(y - log(x)).max() < 0.01 for log in (np.log, np.log10)):
        return "the logarithm"
    return "a running total" if np.allclose(np.diff(y), x[1:], rtol=0.01) else None


def _relation(x: Array, y: Array, sure: bool, is_catch: bool) -> str | None:
    """How y follows from x, with {} for x's name."""
    both = (x > 0) & (y > 0)
    if both.sum() < max(ENOUGH, 0.8 * max((x > 0).sum(), (y > 0).sum())):
        return None
    x, y = x[both], y[both]
    ratio = np.log(y / x)
    size, spread = abs(np.median(ratio)), min(np.log(x).std(), np.log(y).std())
    if ratio.std() < 0.05 * spread:
        if np.abs(size - np.log(_UNIT_FACTORS[int(sure) :])).min() < 0.005:
            return "it could be {} in another unit"
        return None if sure or (is_catch and _is_split(ratio)) else "it is a multiple of {}"
    if sure:
        return None
    steps = _correlation(np.diff(np.log(x)), np.diff(np.log(y)))
    chance = 2.5 / np.sqrt(len(x) - 4)  # on Fisher's scale, so that short series need more
    beside = abs(np.sign(ratio).sum()) == len(x) and size < np.log(3)
    least = 0.5 if (size > np.log(20) if is_catch else beside) else 0.9
    if np.arctanh(min(steps, 0.999999)) > np.arctanh(least) + chance:
        return "it follows {} too closely, as its " + ("value" if is_catch else "bound") + " would"
    return None


def _is_split(log_ratio: Array) -> bool:
    """Whether two series are in a round proportion, such as 70 to 30, as a catch that was shared out is."""
    twentieths = 20 / (1 + np.exp(log_ratio))
    return bool(
        1 <= (whole := np.median(twentieths).round()) <= 19
        and np.abs(twentieths - whole).max() < 0.04
    )


def splits(series: Named) -> list[tuple[str, str]]:
    """The pairs of catches that are in a round proportion in every year."""
    table, found = _by_year(series), []
    for (one, x), (other, y) in combinations(table.items(), 2):
        if (both := (x > 0) & (y > 0)).sum() >= ENOUGH and _is_split(np.log(y[both] / x[both])):
            found.append((one, other))
    return found


def _dwarfs(others: Array, y: Array) -> str | None:
    both = (others > 0) & (y > 0)
    large = both.sum() >= max(ENOUGH, 0.8 * len(y)) and (y[both] > 200 * others[both]).all()
    return "it is hundreds of times {}, as money would be" if large else None


def _correlation(x: Array, y: Array) -> float:
    return float(np.nan_to_num(((x - x.mean()) * (y - y.mean())).mean() / (x.std() * y.std())))


def _intervals(table: dict[str, Array]) -> Iterator[tuple[str, str, str]]:
    """Each three series of which the outer two lie evenly about the middle one, in logs or not."""
    for centre, x in table.items():
        seen = np.isfinite(x)
        if seen.sum() < ENOUGH:
            continue
        lows = [name for name, y in table.items() if (y[seen] < x[seen]).all()]
        highs = [name for name, y in table.items() if (y[seen] > x[seen]).all()]
        for (low, high), scale in product(product(lows, highs), (np.positive, np.log)):
            a, b, c = (scale(table[name][seen]) for name in (low, centre, high))
            if (np.abs(a + c - 2 * b) < 0.05 * (c - a)).all():
                yield low, centre, high


def totals(series: Named) -> list[str]:
    """The series that are sums of the others, or of two or more neighbours among them."""
    table = _by_year(series)
    rest = {name: [x for other, x in table.items() if other != name] for name in table}
    return [name for name, y in table.items() if len(table) > 2 and _is_sum(y, rest[name])]


def _is_sum(y: Array, others: list[Array]) -> bool:
    if np.abs(np.nansum(others, axis=0) - np.nan_to_num(y)).sum() < 0.01 * np.nansum(y):
        return True
    if (y > 0).sum() < ENOUGH:
        return False
    parts, y = np.nan_to_num(np.array([x for x in others if (x > 0).any()])), np.nan_to_num(y)
    for start in range(len(parts) - 1):
        misses = np.abs(np.cumsum(parts[start:], axis=0) - y).sum(axis=1) / y.sum()
        if misses[0] > 0.01 and misses[1:].min() < 0.002:
            return True
    return False


def scales_with(errors: Array, index: Array) -> bool:
    """Whether errors rise in proportion to their index, as those in its own units do."""
    both = (errors > 0) & (index > 0)
    if both.sum() < ENOUGH or not 0.005 < np.median(errors[both] / index[both]) < 3:
        return False
    x, y = np.log(index[both]), np.log(errors[both])
    with np.errstate(all="ignore"):
        r = min(_correlation(x, y), 0.999999)
        beyond_chance = np.arctanh(r) > np.arctanh(0.4) + 2.5 / np.sqrt(len(x) - 3)
        return bool(beyond_chance and r * y.std() / x.std() > 0.6)


def spans(errors: Array, lower: Array, upper: Array) -> bool:
    """Whether these errors make a 90% or 95% interval in the bounds' own units, and not in logs."""
    with np.errstate(all="ignore"):
        natural, logged = (np.median(w / errors) for w in (upper - lower, np.log(upper / lower)))
    return bool(3.1 < natural < 4.4 and not 2.4 < logged < 5.5)
