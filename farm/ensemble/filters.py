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
    *("rmse_percent", "runs_test_p", "predictive_p", "ppmr", "ppvr", "dic", "waic", "elpd_loo"),
    *("pareto_k_high", "geweke_p", "heidelberger_welch_p", "ess", "rhat", "divergences"),
    "share_passed",
)
FROM_PEELS = ("mohns_rho", "mase", "mase_by_index", "peels_unconverged")
FROM_DROPS = ("influence", "drops_unconverged")
_BY_INDEX = ("runs_test_p", "mase_by_index")

Described = tuple[str, str | None, Any]
"""A stored variable's name, dimension and labels."""

_FORM = re.compile(
    r"\s*(\w+)([.\[].*?)?\s*(<=|>=|<|>)\s*([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
)
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Filter:
    """A condition that a run must meet to stay in the ensemble."""

    text: str
    name: str
    part: str
    comparison: str
    limit: float

    @classmethod
    def parse(cls, text: str, known: Iterable[str]) -> Self:
        """Read a filter on one of the `known` quantities and diagnostics."""
        if not (found := _FORM.fullmatch(text)):
            raise InputError(
                f"The filter '{text}' must be a name, then <, <=, > or >=, then a number, such as "
                "'rmse_percent < 30' or 'mohns_rho.B > -0.15'."
            )
        name, names = found[1], list(known)
        if name not in names:
            hint = suggest(name, names)
            if name in FROM_PEELS + FROM_DROPS:
                needed = "peels" if name in FROM_PEELS else "drop_each_index"
                hint = f"It needs `{needed}` in the grid's [diagnostics]."
            raise InputError(f"The filter '{text}' is on '{name}', which no run has. {hint}")
        part = (found[2] or "")[1:].removesuffix("]")
        return cls(text.strip(), name, part, found[3], float(found[4].replace("_", "")))

    def values(self, member: Member) -> dict[str, float]:
        """The run's figures under this name, by part: `B` of `mohns_rho`, or an index of `q`."""
        figures = member.convergence.to_json() | member.diagnostics
        if self.name == "share_passed":
            figures[self.name] = share_passed(member)
        if self.name in figures:
            return dict(_leaves(figures[self.name], ""))
        return {
            key[len(self.name) + 1 : -1]: points["50"]
            for key, points in member.quantities.items()
            if key == self.name or key.startswith(f"{self.name}[")
        }

    def keeps(self, member: Member) -> bool:
        """Whether every figure that it names passes. It spares a run to which it does not apply."""
        for *names, missed in (FROM_PEELS, FROM_DROPS):  # a run must not gain by dodging a test
            if self.name in names and member.diagnostics.get(missed):
                return False
        chosen = (x for part, x in self.values(member).items() if self._names(part))
        return all(_COMPARE[self.comparison](x, self.limit) for x in chosen)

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
        owner = part.rpartition(".")[0] if self.name in FROM_DROPS else None
        return self.part in ("", part, owner)


def _leaves(figure: Any, path: str) -> Iterator[tuple[str, float]]:
    if isinstance(figure, dict):
        for key, inner in figure.items():
            yield from _leaves(inner, f"{path}.{key}" if path else key)
    elif figure is not None:
        yield path, figure
