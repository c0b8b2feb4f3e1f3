"""The Geweke and Heidelberger-Welch tests, as R's coda defines them, on chains in rows."""

import math

import numpy as np
from scipy import special

from farm.ensemble.quantiles import Array


def spectrum_at_zero(chains: Array) -> Array:
    """Each row's spectral density at frequency 0, from the autoregression that AIC picks."""
    rows, n = chains.shape
    most = min(n - 1, int(10 * math.log10(n)))
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n)) ** 2
    covariance = np.fft.irfft(power)[:, : most + 1] / n
    variance, slopes = np.maximum(covariance[:, 0], 1e-300), np.zeros((rows, most))
    best, spectrum = n * np.log(variance), variance * n / (n - 1)
    for order in range(1, min(most, n - 2) + 1):  # Levinson's recursion
        known = slopes[:, : order - 1]
        last = (
            covariance[:, order] - (known * covariance[:, order - 1 : 0 : -1]).sum(1)
        ) / variance
        slopes[:, : order - 1], slopes[:, order - 1] = known - last[:, None] * known[:, ::-1], last
        variance = np.maximum(variance * (1 - last**2), 1e-300)
        aic = n * np.log(variance) + 2 * order
        candidate = variance * n / (n - order - 1) / (1 - slopes.sum(axis=1)) ** 2
        best, spectrum = np.minimum(aic, best), np.where(aic < best, candidate, spectrum)
    return np.asarray(spectrum)


def geweke_z(chains: Array) -> Array:
    """The z score of the mean of each row's first tenth against that of its last half."""
    n = chains.shape[1]
    parts = (
        chains[:, : math.ceil(1 + 0.1 * (n - 1))],
        chains[:, math.floor(n - 0.5 * (n - 1)) - 1 :],
    )
    variance = sum(spectrum_at_zero(part) / part.shape[1] for part in parts)
    return np.asarray((parts[0].mean(axis=1) - parts[1].mean(axis=1)) / np.sqrt(variance))


def geweke_p(chains: Array) -> Array:
    """The two-sided p of `geweke_z`."""
    return np.asarray(2 * special.ndtr(-np.abs(geweke_z(chains))))


def heidelberger_welch_p(chains: Array) -> Array:
    """The stationarity p of each row, after dropping tenths from its start until it passes 0.05."""
    n = chains.shape[1]
    spectrum = spectrum_at_zero(chains[:, math.ceil(n / 2) - 1 :])
    p = np.zeros(len(chains))
    for start in np.arange(1, n / 2 + 1e-9, n / 10):
        kept = chains[:, math.ceil(start - 1e-9) - 1 :]
        bridge = np.cumsum(kept - kept.mean(axis=1, keepdims=True), axis=1)
        statistic = (bridge**2).sum(axis=1) / (kept.shape[1] ** 2 * spectrum)
        p = np.where(p > 0.05, p, _cramer_von_mises_p(statistic))
    return p


def _cramer_von_mises_p(statistic: Array) -> Array:
    """The series of Anderson and Darling (1952). coda stops at 4 terms, which passes gross drift."""
    k, q = np.arange(24)[:, None], np.clip(statistic, 1e-6, 8)
    u = (4 * k + 1) ** 2 / (16 * q)
    factor = special.gamma(k + 0.5) * np.sqrt(4 * k + 1) / (special.gamma(k + 1) * np.pi**1.5)
    return np.asarray(
        np.clip(1 - (factor * np.exp(-u) * special.kv(0.25, u)).sum(0) / np.sqrt(q), 0, 1)
    )
