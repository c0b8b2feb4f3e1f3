"""The convergence rule."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farm.engines.base import Array
from farm.inference.settings import Sampler

_KEYS = {"accepted": "survivors"}
_FIELDS = {key: name for name, key in _KEYS.items()}


@dataclass(frozen=True)
class Convergence:
    """How a fit stands against the rule. Figures are None for a method without chains.

    `accepted` counts the draws that a rejection sampler kept.
    """

    reasons: list[str] = field(default_factory=list)
    advice: str | None = None
    ess: float | None = None
    ess_tail: float | None = None
    rhat: float | None = None
    rhat_other: float | None = None
    divergences: int | None = None
    attempts: int = 1
    modes: int = 1
    approximate: bool = False
    accepted: int | None = None

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        """The inverse of `to_json`."""
        return cls(**{_FIELDS.get(key, key): value for key, value in saved.items()})

    def to_json(self) -> dict[str, Any]:
        """The figures, under the keys of the store and of the summary."""
        return {_KEYS.get(name, name): value for name, value in vars(self).items()}

    def headline(self) -> dict[str, Any]:
        """The figures that a summary gives for each run."""
        names = ("ess", "rhat", "divergences", "attempts", "accepted", "approximate")
        return {_KEYS.get(name, name): getattr(self, name) for name in names}

    @property
    def converged(self) -> bool:
        """Whether nothing speaks against the fit."""
        return not self.reasons


def check(
    headline: Mapping[str, Array],
    others: Mapping[str, Array],
    divergent: NDArray[np.bool_],
    rule: Sampler,
) -> Convergence:
    """Apply the rule. Arrays are by chain and draw, and `others` may have more axes.

    `headline` must leave out what the settings fix, so that a stuck chain is never taken for that.
    """
    from arviz_stats.base import array_stats  # slow to import, and planning has no need of it

    if broken := [name for name, x in {**others, **headline}.items() if not np.isfinite(x).all()]:
        return Convergence(
            [f"some draws of {broken[0]} are not finite"], divergences=int(divergent.sum())
        )
    ess, tail, rhat = {}, {}, {}
    for name, x in headline.items():
        stuck = np.ptp(x) == 0
        ess[name] = 1.0 if stuck else float(array_stats.ess(x, method="bulk"))
        tail[name] = 1.0 if stuck else float(array_stats.ess(x, method="tail", prob=(0.05, 0.95)))
        rhat[name] = float(split_rhat(x[..., None])[0])
    other = {
        name: float(split_rhat(x.reshape(*x.shape[:2], -1)).max(initial=1))
        for name, x in others.items()
    }
    reasons = []
    for label, figures, limit in (
        ("R-hat", rhat, rule.max_rhat),
        ("R-hat", other, rule.max_rhat_other),
    ):
        if figures and not figures[name := max(figures, key=figures.__getitem__)] <= limit:
            reasons.append(f"{label} of {name} is {_up(figures[name], 3):.3f} (limit {limit:g})")
    for label, figures in (("bulk ESS", ess), ("tail ESS", tail)):
        if not figures[name := min(figures, key=figures.__getitem__)] >= rule.min_ess:
            reasons.append(
                f"{label} of {name} is {np.floor(figures[name]):.0f} (needs {rule.min_ess:g})"
            )
    if divergent.mean() > rule.max_divergent:
        share, most = _up(100 * divergent.mean(), 1), 100 * rule.max_divergent
        reasons.append(f"{share:.1f}% of transitions diverged (limit {most:g}%)")
    return Convergence(
        reasons,
        ess=min(ess.values()),
        ess_tail=min(tail.values()),
        rhat=max(rhat.values()),
        rhat_other=max(other.values(), default=1.0),
        divergences=int(divergent.sum()),
    )


def chains_disagree(headline: Mapping[str, Array], rule: Sampler) -> bool:
    """Whether the headline R-hats alone break the rule."""
    return bool(split_rhat(np.stack(list(headline.values()), axis=-1)).max() > rule.max_rhat)


def _up(figure: float, decimals: int) -> float:
    """Rounded up, so that a figure just over its limit is not shown as equal to it."""
    return float(np.ceil(figure * 10**decimals - 1e-9) / 10**decimals)


def split_rhat(draws: Array) -> Array:
    """Rank-normalised, folded, split R-hat (Vehtari et al. 2021) of (chain, draw, column).

    This is arviz-stats's R-hat for all columns at once. Column by column, it would take a third
    of a run's time. A constant column gives 1.
    """
    chains, length, columns = draws.shape
    half = length // 2
    halves = np.concatenate([draws[:, :half], draws[:, length - half :]])
    flat = np.ascontiguousarray(halves.reshape(2 * chains * half, columns).T)
    scores, ordered = _normal_scores(flat)
    middle = ordered[:, chains * half - 1 : chains * half + 1].mean(axis=1, keepdims=True)
    folded, _ = _normal_scores(np.abs(flat - middle))
    worst = np.ones(columns)
    for z in (scores, folded):
        split = z.reshape(columns, 2 * chains, half)
        within, between = split.var(axis=2, ddof=1).mean(axis=1), split.mean(axis=2).var(1, ddof=1)
        rhat = np.sqrt((half - 1) / half + between / np.maximum(within, 1e-12))
        worst = rhat if z is scores else np.maximum(worst, rhat)
    return np.where(ordered[:, 0] == ordered[:, -1], 1.0, worst)


def _normal_scores(rows: Array) -> tuple[Array, Array]:
    """Each row's normal scores, with ties sharing their mean rank; and the sorted rows."""
    count = rows.shape[1]
    order = (np.argsort(rows, axis=1) + count * np.arange(len(rows))[:, None]).ravel()
    ordered = rows.ravel()[order]
    new = np.ones(ordered.size, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:])
    new[::count] = True
    first = np.flatnonzero(new)
    tied = np.diff(first, append=ordered.size)
    scores = np.empty(ordered.size)
    scores[order] = np.repeat(_score_table(count)[2 * (first % count) + tied - 1], tied)
    return scores.reshape(rows.shape), ordered.reshape(rows.shape)


@cache
def _score_table(count: int) -> Any:
    """Normal scores of the ranks 1, 1.5, 2 and so on."""
    from scipy.special import ndtri

    return ndtri((1 + np.arange(2 * count - 1) / 2 - 3 / 8) / (count + 1 / 4))
