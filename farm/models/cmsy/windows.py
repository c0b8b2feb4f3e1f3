"""CMSY+'s smoothed catch, and its default windows on B/K. Years count from 0 here."""

import numpy as np

from farm.engines.base import Array

Window = tuple[float, float]

_KERNEL_SD = 0.3706506 * 3  # a bandwidth of 3 years, as R's ksmooth means it


def smoothed(catch: Array) -> Array:
    """The catch under a normal kernel, cut at 4 sds and renormalised at the ends."""
    distance = np.abs(np.subtract.outer(*[np.arange(len(catch))] * 2)) / _KERNEL_SD
    weights = np.where(distance <= 4, np.exp(-0.5 * distance**2), 0)
    return np.asarray(weights @ catch / weights.sum(axis=1))


def _extremes(smooth: Array) -> tuple[int, int]:
    """The years of the lowest and the highest catch, less the first three and the last three."""
    return 3 + int(smooth[3:-3].argmin()), 3 + int(smooth[3:-3].argmax())


def first_window(smooth: Array, first_year: int) -> Window:
    """The lower the first catch, the less the stock had been fished."""
    share = smooth[0] / smooth[_extremes(smooth)[1]]
    for limit, window in ((0.1, (0.9, 1.0)), (0.25, (0.8, 1.0)), (0.33, (0.6, 1.0))):
        if share < limit:
            return window
    return (0.4, 0.8) if share < 0.66 or first_year <= 1960 else (0.2, 0.6)


def middle_window(smooth: Array, first: Window) -> tuple[int, Window]:
    """A year just before the catch's lowest or highest point, whichever is later, and its window."""
    n, (low, high) = len(smooth), _extremes(smooth)
    if smooth.min() / smooth.max() > 0.6:
        return (n - 1) // 2, first
    year = max(low, high) - 1
    early = first[0] >= 0.5 and year < n - 1 - year
    if low > high:
        return year, (0.2, 0.6) if early and smooth[low] / smooth[high] > 0.3 else (0.01, 0.4)
    if early or smooth[high] - smooth[low] > 0.04 * smooth[high] * (high - low):
        return year, (0.5, 0.9)
    return year, (0.4, 0.8) if smooth[max(year - 5, 0)] / smooth[high] < 0.33 else (0.2, 0.6)


def last_window(catch: Array, smooth: Array, middle_year: int, middle: Window) -> Window:
    """From the last catch, held down by a middle window that lies within 5 years of the end."""
    share = catch[-1] / smooth.max()
    window = (
        (0.4, 0.8)
        if smooth[-1] / smooth.max() > 0.8
        else (0.01, 0.4)
        if share < 0.5
        else (0.2, 0.6)
    )
    if window[0] > middle[0] and len(catch) - 1 - middle_year <= 5:
        window = middle
    for limit, upper in ((0.05, 0.1), (0.15, 0.2), (0.35, 0.3)):
        if window[1] == 0.4 and share < limit and window[0] < upper:
            return window[0], upper
    return window
