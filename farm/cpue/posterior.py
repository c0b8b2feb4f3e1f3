"""The mixed model's posterior, from stan/standardize.stan."""

import math

import numpy as np

from farm.cpue import index, likelihood
from farm.cpue.design import Design, Family
from farm.cpue.likelihood import Estimate
from farm.engines.base import Array, Columns, Data, Engine
from farm.engines.program import shipped_program
from farm.inference import attempts
from farm.inference import modes as search
from farm.inference.problem import Fit, Outputs, Problem, SamplerArguments
from farm.inference.settings import Sampler

FIXED_SD = 5.0
_LEAST_SD = 0.02  # an sd estimated at zero would leave no trace of what the data say


def sample(
    design: Design, family: Family, weights: index.Weights, engine: Engine, rng: np.random.Generator
) -> Fit:
    """Draws of `effect`, `sd`, `spread`, and `log_index`: see index.py."""
    estimate = likelihood.maximise(design, family)
    sds = estimate.sds.clip(_LEAST_SD)
    effects = likelihood.step(design, family, Estimate(estimate.effects, sds, estimate.precision))
    data = stan_data(design, family, Estimate(effects, sds, estimate.precision))
    problem = Problem(shipped_program("standardize"), data)
    start = np.concatenate([[data["log_spread_at_fit"]], np.log(sds), np.zeros(design.size)])

    def translate(draws: Columns) -> Outputs:
        others = {
            "effect": draws["effect"],
            "sd": np.exp(draws["log_sd"]),
            "spread": np.exp(draws["log_spread"]),
        }
        log_index = index.log_index(design, others["effect"], others["sd"], weights, rng)
        headline = {
            f"the index in {y}": log_index[..., i] for i, y in enumerate(design.year.labels)
        }
        checked = {name: x for name, x in others.items() if x.size}
        return Outputs(others | {"log_index": log_index}, headline, checked)

    arguments = SamplerArguments(problem, search.comparable_modes(problem.search(start[None])))
    return attempts.fit([arguments], translate, Sampler(), engine, rng)


def stan_data(design: Design, family: Family, at: Estimate) -> Data:
    """The program's data, with its coordinates fitted around an estimate."""
    return {
        "N": len(design.y),
        "P": design.size,
        "n_random": design.n_random,
        "n_sd": len(design.random),
        "sd_of": design.sd_of + 1,
        "fixed_sd": FIXED_SD,
        "column_total": design.matrix.sum(axis=0),
        "xx": design.cross if family == "lognormal" else np.empty((0, 0)),
        "xy": design.matrix.T @ design.y,
        "yy": float(design.y @ design.y),
        **_groups(design, len(design.y) if family == "gamma" else 0),
        **_coordinates(design, at),
    }


def _groups(design: Design, rows: int) -> Data:
    """The first `rows` rows, with those that are alike in every term added up."""
    slopes = [block for block in design.blocks if block.term.kind == "continuous"]
    factors = [block for block in design.blocks if block.term.kind != "continuous"]
    places = [np.where(b.codes < 0, design.size, b.start + b.codes) + 1 for b in factors]
    table = np.column_stack([*places, *(block.values for block in slopes)])[:rows]
    distinct, group = np.unique(table, axis=0, return_inverse=True)
    return {
        "G": len(distinct),
        "n_factors": len(factors),
        "level": distinct[:, : len(factors)].T.astype(int),
        "n_slopes": len(slopes),
        "slope": np.array([block.start + 1 for block in slopes], dtype=int),
        "covariate": distinct[:, len(factors) :].astype(float),
        "group_total": np.bincount(group.ravel(), np.exp(design.y[:rows])).astype(float),
    }


def _coordinates(design: Design, at: Estimate) -> Data:
    """Axes along which the effects are independent in the normal approximation.

    Each random term gets the principal axes of its covariance given the terms before it, and the
    effects after it follow. Its prior is the same along any axis, so the program can widen each
    axis by the right amount as the term's sd changes: fully where the data say nothing, which is
    the non-centred form, and not at all where they say much, which is the centred one.
    """
    own = likelihood.penalty(design, at.sds)
    own[design.n_random :] = FIXED_SD**-2
    axes = np.linalg.cholesky(np.linalg.inv(at.precision * design.cross + np.diag(own)))
    precision: Array = np.empty(design.n_random)
    estimate: Array = np.empty(design.n_random)
    for block in design.random:
        principal, sd, back = np.linalg.svd(axes[block.place, block.place])
        axes[:, block.place] = axes[:, block.place] @ back.T / sd
        precision[block.place] = sd**-2.0
        estimate[block.place] = principal.T @ at.effects[block.place]
    return {
        "centre": at.effects,
        "axes": axes,
        "information": (precision - own[: design.n_random]).clip(0),
        "estimate": estimate,
        "precision_at_fit": precision,
        "log_spread_at_fit": -math.log(at.precision) / 2,
    }
