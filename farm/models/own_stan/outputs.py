"""What a run of a user's program stores: its outputs, its parameters and what the grid keeps."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from farm.engines.base import Array, Columns
from farm.engines.program import Program
from farm.errors import listing, suggest
from farm.inputs.stock import Stock
from farm.models.base import REFERENCE_POINTS, Variable
from farm.models.own_stan import expressions
from farm.models.own_stan.data import as_value, declared
from farm.models.own_stan.expressions import Evaluator, ExpressionError, shape_words
from farm.models.own_stan.settings import GivenSettings
from farm.schema import SettingError

RATIOS = ("B_Bmsy", "F_Fmsy")
SERIES = (*RATIOS, "B_K")
BY_INDEX = ("index_fit", "index_sd")
STANDARD = (*REFERENCE_POINTS, *SERIES, *BY_INDEX)
_WRITTEN = ("parameters", "transformed parameters", "generated quantities")
_RESERVED = {
    *("B", "F", "B_Bmsy_end", "B_K_end"),
    *("run", "chain", "draw", "year", "age", "index", "id", "model", "state", "weight"),
}
"""Names that mean something else in the results."""


def written(program: Program) -> list[str]:
    """The variables that Stan writes with each draw."""
    return [one.name for one in program.declarations if one.block in _WRITTEN]


def rejected(program: Program, columns: Columns) -> bool:
    """Whether Stan could write none of these points. stanli may then leave out all but parameters."""
    numbers = (x for x in program.declarations if x.block in _WRITTEN and not x.axes)
    lost = any(x.name not in columns for x in numbers if x.type in ("real", "int"))
    return lost or bool(np.isnan(columns.values).all())


def complete(settings: GivenSettings, program: Program, has_index: bool) -> dict[str, str]:
    """The outputs, with those that default to the program's variables. Every name is checked."""
    variables = {one.name: one for one in program.declarations if one.block in _WRITTEN}
    outputs = {
        name: name
        for name in STANDARD
        if name in variables
        and (name in RATIOS or (variables[name].axes == 0) == (name in REFERENCE_POINTS))
        and (has_index or name not in BY_INDEX)
    } | settings.outputs
    file = program.origins[0][1]
    for name in RATIOS:
        if name not in outputs:
            raise SettingError(
                f"outputs.{name}",
                f"is required, since {file} has no variable {name}. Give the series by year as an "
                'expression in its variables, such as "2 * x".',
            )
    if "index_sd" in outputs and "index_fit" not in outputs and "index_sd" not in settings.outputs:
        del outputs["index_sd"]
    for name in outputs:
        try:
            _check(name, outputs, program, has_index, ())
        except ExpressionError as error:
            raise SettingError(f"outputs.{name}", str(error)) from None
    for name in settings.keep:
        if name not in variables:
            raise SettingError("keep", f"{file} writes no '{name}'. {suggest(name, variables)}")
    return dict(sorted(outputs.items()))


def _check(
    name: str, outputs: Mapping[str, str], program: Program, has_index: bool, users: tuple[str, ...]
) -> None:
    meant = [x for x in STANDARD if x.replace("_", "").lower() == name.replace("_", "").lower()]
    if name not in STANDARD and (meant or name in _RESERVED or not name.isidentifier()):
        hint = f"Did you mean '{meant[0]}'?" if meant else "Choose another."
        raise ExpressionError(f"this name cannot be used. {hint}")
    if name in BY_INDEX and not (has_index and "index_fit" in outputs):
        raise ExpressionError("needs the tables `catch` and `index`, and `outputs.index_fit`.")
    if name in users or len(users) > 3:
        raise ExpressionError(
            f"outputs refer to each other without end, or too far: {listing(users)}."
        )
    known = [*written(program), *declared(program, "data")]
    for used in set(expressions.names(expressions.parse(outputs[name]))).difference(known):
        if used in declared(program, "transformed data"):
            raise ExpressionError(
                f"'{used}' is transformed data, which Stan does not write. Spell it out here, or "
                "copy it in generated quantities."
            )
        if used not in outputs or used == name:
            raise ExpressionError(
                f"'{used}' is no data, parameter, transformed parameter or generated quantity of "
                f"{program.origins[0][1]}. {suggest(used, known)}"
            )
        _check(used, outputs, program, has_index, (*users, name))


def own_variables(settings: GivenSettings, program: Program) -> dict[str, str]:
    """The program's variables that are stored as they are, by the name that they are stored under."""
    found = {}
    for name in (*program.parameters, *settings.keep):
        if settings.outputs.get(name, "").strip() != name:
            taken = name in _RESERVED or name in STANDARD or name in settings.outputs
            found[f"stan_{name}" if taken else name] = name
    return found


@dataclass
class Draws:
    """The outputs of some draws, with the draws on one axis. `uneven` is as in `Evaluator`."""

    outputs: Mapping[str, str]
    data: Mapping[str, Any]
    columns: Columns
    n_indices: int
    uneven: dict[str, tuple[int, int]] = field(default_factory=dict)
    _found: dict[str, Array] = field(default_factory=dict)

    def output(self, name: str) -> Array:
        """An output as its expression gives it, or `SettingError`."""
        if name not in self._found:
            evaluate = Evaluator(self._value, self.n_indices if name in BY_INDEX else 0)
            try:
                found = evaluate(expressions.parse(self.outputs[name]))
            except ExpressionError as error:
                raise SettingError(f"outputs.{name}", str(error)) from None
            self._found[name] = np.broadcast_to(found, (len(self.columns.values), *found.shape[1:]))
            self.uneven |= {name: min(evaluate.uneven)} if evaluate.uneven else {}
        return self._found[name]

    def _value(self, name: str) -> Array:
        if name in self.columns:
            return self.columns[name]
        if name in self.data:
            return as_value(self.data, name)
        if name in self.outputs and name not in expressions.names(
            expressions.parse(self.outputs[name])
        ):
            return self.output(name)
        raise ExpressionError(
            f"'{name}' has no values. Its size is 0, or Stan rejects the generated quantities."
        )

    def length(self, name: str) -> int:
        """The number of years in a series."""
        shape = self.output(name).shape[1:]
        if not shape or np.prod(shape) != shape[0]:
            problem = f"must be a series by year, but gives {shape_words(shape)}."
            raise SettingError(f"outputs.{name}", problem)
        return int(shape[0])

    def stored(self, name: str, n_years: int) -> Array:
        """An output in the shape that its name asks for."""
        x = self.output(name)
        count, shape = len(x), x.shape[1:]
        if name in SERIES:
            x = x.reshape(count, self.length(name))
        elif name in REFERENCE_POINTS:
            if x[0].size != 1:
                problem = f"must be a single number, but gives {shape_words(shape)}. Index it."
                raise SettingError(f"outputs.{name}", problem)
            return x.reshape(count)
        elif name == "index_sd" and x[0].size in (1, self.n_indices):
            x = np.broadcast_to(x.reshape(count, 1, -1), (count, n_years, self.n_indices))
        elif name == "index_sd" and x.ndim == 2:
            x = np.broadcast_to(x[..., None], (*x.shape, self.n_indices))
        elif name in BY_INDEX:
            x = x[..., None] if x.ndim == 2 else x
        else:
            return x
        columns = (self.n_indices,) if name in BY_INDEX else ()
        if x.shape[2:] != columns or x.ndim < 2 or not 0 <= x.shape[1] - n_years <= 2:
            wanted = f"{n_years} years" + (f" by {self.n_indices} index(es)" if columns else "")
            raise SettingError(
                f"outputs.{name}", f"must cover {wanted}, but gives {shape_words(shape)}."
            )
        return x[:, :n_years]


def variable(name: str, shape: list[int], stock: Stock) -> Variable:
    """A stored quantity. One with several axes is laid out row by row."""
    if name in SERIES:
        return Variable(name, "year", stock.years)
    if not shape:
        return Variable(name)
    axes: list[Any] = [range(1, size + 1) for size in shape]
    if name not in BY_INDEX and len(shape) == 1:
        return Variable(name, f"{name}_element", axes[0])
    cells = itertools.product(*([stock.years, stock.index_names] if name in BY_INDEX else axes))
    return Variable(name, f"{name}_cell", tuple(",".join(map(str, cell)) for cell in cells))
