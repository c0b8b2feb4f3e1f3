"""A program's parameters and their priors, as stan/data/priors.stan takes them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from farm.engines.base import Array
from farm.priors import Prior


@dataclass(frozen=True)
class Parameter:
    """A positive parameter.

    Past `edge` its coordinate moves it at 1 - 2 `ease` of the usual speed, and if it is `bounded`
    there is a soft bound there. `guess` stands in for the median of a vague prior.
    """

    prior: Prior
    edge: float | None = None
    bounded: bool = False
    guess: float = 0.1
    ease: float = 0.375

    @property
    def box(self) -> tuple[float, float] | None:
        """The lower bound and the width, if it has bounds. A normal ends 12 sds up."""
        p = self.prior
        if p.kind not in ("beta", "normal"):
            return None
        far = max(p.a, p.lower) + 12 * p.b if p.kind == "normal" else math.inf
        return p.lower, min(p.upper or math.inf, far) - p.lower

    def coordinate(self, value: float) -> float:
        """Near enough, the coordinate that gives a value, moved inside the bounds."""
        if self.box is None:
            return math.log(value)
        share = min(
            max((value - self.box[0]) / self.box[1], 1e-9 if value > self.box[0] else 0.02), 0.98
        )
        return math.log(share / (1 - share))

    def row(self, jacobian: bool) -> list[float]:
        """Its row of logged_prior or boxed_prior."""
        p, less = self.prior, 0 if jacobian else 1
        if self.box is not None:
            shape = (p.a, p.b, 0, 0) if p.kind == "beta" else (1, 1, p.a, 1 / p.b)
            return [*self.box, shape[0] - less, shape[1] - less, *shape[2:]]
        if p.kind == "lognormal":
            density = [math.log(p.a), p.b**-2, -less, 0]
        else:
            density = (
                [0, 0, 1 - less, 0] if p.kind == "flat" else [0, 0, -p.power * p.a - less, p.b]
            )
        ease = self.ease if self.edge and jacobian else 0
        return [*density, ease, math.log(self.edge or 1), float(self.bounded), -p.power]


def standard_deviation(prior: Prior, bound: float, guess: float = 0.1) -> Parameter:
    """An sd. It has a soft bound under an inverse gamma prior; any other prior replaces that."""
    bounded = prior.kind == "inverse_gamma_variance"
    return Parameter(prior, bound if bounded else None, bounded, guess)


@dataclass(frozen=True)
class PriorTable:
    """Named parameters, or lists of them, in the order in which a program expects them."""

    named: Mapping[str, Parameter | Sequence[Parameter]]

    @cached_property
    def _flat(self) -> list[tuple[str, Parameter]]:
        return [
            (name, parameter)
            for name, entry in self.named.items()
            for parameter in ([entry] if isinstance(entry, Parameter) else entry)
        ]

    @cached_property
    def _free(self) -> list[int]:
        return [i for i, (_, parameter) in enumerate(self._flat) if not parameter.prior.fixed]

    @property
    def size(self) -> int:
        """The number of coordinates: one for each parameter that is not fixed."""
        return len(self._free)

    @property
    def boxes(self) -> dict[int, tuple[float, float]]:
        """The lower bound and the width of each parameter that has bounds, by its coordinate."""
        return {at: box for at, i in enumerate(self._free) if (box := self._flat[i][1].box)}

    def place(self, name: str) -> slice:
        """Where a name's coordinates are, or would be."""
        order = list(self.named)
        ranks = [order.index(self._flat[i][0]) - order.index(name) for i in self._free]
        return slice(sum(rank < 0 for rank in ranks), sum(rank <= 0 for rank in ranks))

    def parameter(self, name: str) -> Parameter:
        """The parameter of this name, or the first of them."""
        return next(parameter for key, parameter in self._flat if key == name)

    def holding(self, name: str) -> Self:
        """The same table with one parameter fixed at a typical value."""
        parameter = self.parameter(name)
        held = Parameter(Prior("fixed", parameter.prior.typical(parameter.guess)))
        return replace(self, named={**self.named, name: held})

    def stan_data(self, jacobian: bool = True) -> dict[str, Any]:
        """The data. Without `jacobian`, the mode is that of the parameters on their own scales."""
        parameters = [parameter for _, parameter in self._flat]
        fixed = [i for i, parameter in enumerate(parameters) if parameter.prior.fixed]
        data: dict[str, Any] = {
            "n_parameters": len(parameters),
            "log_fixed": [math.log(max(parameters[i].prior.a, 1e-30)) for i in fixed],
        }
        order: list[int] = []
        for kind, boxed in (("logged", False), ("boxed", True)):
            own = [i for i in self._free if (parameters[i].box is not None) == boxed]
            data[f"n_{kind}"] = len(own)
            data[f"{kind}_coordinate"] = np.array([self._free.index(i) + 1 for i in own], dtype=int)
            data[f"{kind}_prior"] = np.array([parameters[i].row(jacobian) for i in own], float)
            order += own
        return data | {"parameter_place": np.argsort(order + fixed) + 1}

    def scattered(self, rng: np.random.Generator, count: int) -> list[dict[str, Array]]:
        """Values to search from: the priors' centres, and then points across them."""
        columns: dict[str, list[Array]] = {name: [] for name in self.named}
        for name, parameter in self._flat:
            prior = parameter.prior
            if prior.power or prior.kind == "flat":
                factors = [1, *rng.choice([0.3, 3], count - 1)]
                column = np.array([prior.typical(parameter.guess * f) for f in factors])
            else:
                column = prior.quantile([0.5, *rng.permutation(np.linspace(0.06, 0.94, count - 1))])
            columns[name].append(column)
        return [
            {name: np.array([column[i] for column in found]) for name, found in columns.items()}
            for i in range(count)
        ]

    def coordinates(self, values: Mapping[str, Array]) -> Array:
        """The coordinates that come close to these values."""
        flat = np.concatenate([np.atleast_1d(values[name]) for name in self.named])
        return np.array([self._flat[i][1].coordinate(flat[i]) for i in self._free])

    def values(self, log_parameter: Array) -> dict[str, Array]:
        """Values by name, from Stan's `log_parameter`. Fixed ones are given back exactly."""
        flat, found, start = np.exp(log_parameter), {}, 0
        for i, (_, parameter) in enumerate(self._flat):
            if parameter.prior.fixed:
                flat[..., i] = parameter.prior.a
        for name, entry in self.named.items():
            single = isinstance(entry, Parameter)
            stop = start + (1 if isinstance(entry, Parameter) else len(entry))
            found[name], start = flat[..., start] if single else flat[..., start:stop], stop
        return found
