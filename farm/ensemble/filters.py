"""Plausibility filters, such as `rmse_percent < 30`, on a run's medians and diagnostics."""

import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

from farm.ensemble.member import Member
from farm.ensemble.series import SERIES
from farm.ensemble.weights import share_passed
from farm.errors import InputError, suggest

DIAGNOSTICS = (
    *(
        "rmse_percent",
        "rmse_plain_percent",
        "runs_test_p",
        "predictive_p",
        "ppmr",
        "ppvr",
        "dic",
        "waic",
        "elpd_loo",
    ),
    *("pareto_k_high", "geweke_p", "heidelberger_welch_p", "ess", "rhat", "divergences"),
    "share_passed",
)
FROM_PEELS = ("mohns_rho", "mase", "mase_by_index", "peels_unconverged")
FROM_DROPS = ("influence", "rmse_without", "drops_unconverged")
_BY_INDEX = ("runs_test_p", "mase_by_index", "rmse_without")

Described = tuple[str, str | None, Any]
"""A stored variable's name, dimension and labels."""

_NUMBER = r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FORM = re.compile(
    rf"\s*(?:({_NUMBER})\s*(<=?)\s*)?([^\W\d]\w*)([.\[].*?)?\s*([<>]=?)\s*({_NUMBER})\s*"
)
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Filter:
    """A condition that a run must meet to stay in the ensemble."""

    text: str
    name: str
    part: str
    bounds: tuple[tuple[str, float], ...]

    @classmethod
    def parse(cls, text: str, known: Iterable[str]) -> Self:
        """Read a filter on one of the `known` quantities and diagnostics."""
        if not (found := _FORM.fullmatch(text)) or (found[1] and ">" in found[5]):
            raise InputError(
                f"The filter '{text}' must be a name, then <, <=, > or >=, then a number, such as "
                "'rmse_percent < 30' or '-0.15 < mohns_rho.B < 0.2'."
            )
        name, names = found[3], list(known)
        if name not in names:
            hint = suggest(name, names)
            if name in FROM_PEELS + FROM_DROPS:
                needed = "peels" if name in FROM_PEELS else "drop_each_index"
                hint = f"It needs `{needed}` in the grid's [diagnostics]."
            raise InputError(f"The filter '{text}' is on '{name}', which no run has. {hint}")
        bounds = [(found[5], found[6])] + (
            [(found[2].replace("<", ">"), found[1])] if found[1] else []
        )
        limits = tuple((sign, float(number.replace("_", ""))) for sign, number in bounds)
        return cls(text.strip(), name, (found[4] or "")[1:].removesuffix("]"), limits)

    def values(self, member: Member) -> dict[str, float]:
        """The run's figures under this name, by part: `B` of `mohns_rho`, or an index of `q`."""
        figures = {**member.convergence.to_json(), **member.diagnostics}
        if self.name == "share_passed":
            figures[self.name] = share_passed(member)
        if self.name in figures:
            return dict(_leaves(figures[self.name], ""))
        return {
            key[len(self.name) + 1 : -1]: points["50"]
            for key, points in member.quantities.items()
            if key == self.name or key.startswith(f"{self.name}[")
        }

    def scores(self, member: Member) -> list[float]:
        """The figures that it tests. There are none in a run to which it does not apply."""
        return [x for part, x in self.values(member).items() if self._names(part)]

    def objection(self, member: Member) -> str | None:
        """Why it leaves a run out, if it does. A run must not gain by dodging a test."""
        found = member.diagnostics
        missed = any(self.name in x and found.get(x[-1]) for x in (FROM_PEELS, FROM_DROPS))
        if missed or (self.name in found and not self.values(member)):
            why = (
                "some refits did not converge"
                if missed
                else "it has too few observations or refits"
            )
            return f"cannot be scored for the filter {self.text}: {why}"
        passed = (_COMPARE[sign](x, at) for x in self.scores(member) for sign, at in self.bounds)
        return None if all(passed) else f"fails the filter {self.text}"

    def check_part(self, members: Sequence[Member], variables: Sequence[Described]) -> None:
        """Refuse a part that no run has or will have, which would otherwise filter nothing, silently."""
        if not self.part:
            return
        parts = self._parts_to_come(variables)
        if not parts and all(member.state != "pending" for member in members):
            parts = {part for member in members for part in self.values(member)}
        if parts and not any(map(self._names, parts)):
            hint = suggest(self.part, sorted(parts - {""}))
            raise InputError(f"The filter '{self.text}': {self.name} has no '{self.part}'. {hint}")

    def _parts_to_come(self, variables: Sequence[Described]) -> set[str]:
        """The parts that this name can have, if they are known before fitting."""
        indices = {str(x) for _, dim, labels in variables if dim == "index" for x in labels}
        if self.name == "influence":
            return {f"{index}.{name}" for index in indices for name in ("B_Bmsy", "F_Fmsy")}
        if self.name == "mohns_rho":
            return set(SERIES)
        own = {str(x) for name, _, labels in variables if name == self.name for x in labels}
        return indices if self.name in _BY_INDEX else own

    def _names(self, part: str) -> bool:
        # An index's name may hold dots itself. Only an influence has a further part after it.
        owner = part.rpartition(".")[0] if self.name == "influence" else None
        return self.part in ("", part, owner)


def _leaves(figure: Any, path: str) -> Iterator[tuple[str, float]]:
    if isinstance(figure, dict):
        for key, inner in figure.items():
            yield from _leaves(inner, f"{path}.{key}" if path else key)
    elif figure is not None:
        yield path, figure


def one_sided(filters: Sequence[Filter]) -> list[Filter]:
    """The filters on Mohn's rho that no other bounds on the far side."""
    on_rho = [one for one in filters if one.name == "mohns_rho"]

    def sides(part: str) -> set[str]:
        return {sign[0] for one in on_rho if one.part in ("", part) for sign, _ in one.bounds}

    return [one for one in on_rho if len(sides(one.part)) < 2]
