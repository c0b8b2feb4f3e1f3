"""A program's data block and inits, from JSON files, `set.NAME` and the tables."""

import contextlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from farm.engines.base import Array
from farm.engines.program import Program
from farm.engines.syntax import Declaration
from farm.errors import InputError, listing, suggest
from farm.inputs.files import decode, read_bytes
from farm.inputs.stock import Stock
from farm.models.own_stan.expressions import Evaluator, ExpressionError, parse, shape_words
from farm.models.own_stan.settings import Files
from farm.priors import is_number
from farm.schema import SettingError

ORIGINS = ("n_years", "n_indices", "years", "catch", "index", "index_se")
_NOT_FINITE = {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}


def declared(program: Program, block: str) -> dict[str, Declaration]:
    """The variables of a block, by name."""
    return {one.name: one for one in program.declarations if one.block == block}


def origin(given: Any) -> str | None:
    """The part of the tables that a `set.NAME` takes, if it takes one."""
    return given.get("from") if isinstance(given, dict) else None


def read_json(path: Path) -> Any:
    """A file in CmdStan's JSON."""
    try:
        return json.loads(decode(read_bytes(path), path)[0], parse_constant=str)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not JSON ({error.msg.lower()}). "
            "In R, cmdstanr::write_stan_json writes such a file."
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path} nests too deeply, or holds a number that is too long.") from None


def typed(given: Any, declaration: Declaration) -> Any:
    """A value as its declaration wants it, in JSON's types; or ValueError."""
    if declaration.type == "tuple" or declaration.type.startswith("complex"):
        return given
    try:
        cells = np.array(given, dtype=object)
        if any(x is None or (isinstance(x, str) and math.isfinite(float(x))) for x in cells.flat):
            raise ValueError
        values = cells.astype(float)
    except (ValueError, TypeError, OverflowError, RuntimeError):
        raise ValueError(
            "must be a number, or lists of numbers of equal length, with none missing or in quotes."
        ) from None
    if values.size == 1:  # R makes no difference between a number and a vector of one
        values = values.reshape((1,) * declaration.axes)
    if values.size and values.ndim != declaration.axes:
        raise ValueError(
            f"has {shape_words(values.shape)}, but is declared as {_type(declaration)}."
        )
    if declaration.type == "int":
        if (wrong := values[(values != values.round()) | (np.abs(values) >= 2**31)]).size:
            raise ValueError(f"holds {wrong[0]:.10g}, but is declared as {_type(declaration)}.")
        return values.astype(int).tolist()
    cells = values.astype(object)
    cells[~np.isfinite(values)] = [_NOT_FINITE[str(x)] for x in values[~np.isfinite(values)]]
    return cells.tolist()


def _type(declaration: Declaration) -> str:
    sizes = f" of size [{', '.join(declaration.sizes)}]" if declaration.sizes else ""
    return declaration.type + sizes


def entries(content: Any, path: Path, program: Program, block: str) -> dict[str, Any]:
    """Those entries of a JSON object that a block declares."""
    if not isinstance(content, dict):
        raise InputError(f'{path} must hold names with their values, as in {{"T": 30}}.')
    found: dict[str, Any] = {}
    for name, one in declared(program, block).items():
        try:
            found |= {name: typed(content[name], one)} if name in content else {}
        except ValueError as error:
            raise InputError(f"{path}: {name} {error} See {program.where(one.line)}.") from None
    return found


def data_block(files: Files, given: Mapping[str, Any]) -> dict[str, Any]:
    """The whole data block. `given` holds each `set.NAME` by its NAME."""
    program, block = files.program, dict(files.data)
    wanted = declared(program, "data")
    for name, value in given.items():
        if name not in wanted:
            file = program.origins[0][1]
            problem = f"the data block of {file} declares no '{name}'. {suggest(name, wanted)}"
            raise SettingError(f"set.{name}", problem)
        try:
            from_tables = isinstance(value, dict) and wanted[name].type != "tuple"
            taken = _from_tables(value, files.tables, wanted[name]) if from_tables else value
            block[name] = typed(taken, wanted[name])
        except ValueError as error:
            place = program.where(wanted[name].line)
            raise SettingError(f"set.{name}", f"{error} See {place}.") from None
    if lacking := [name for name in wanted if name not in block]:
        raise InputError(
            f"{program.where(wanted[lacking[0]].line)}: the data block declares {listing(lacking)}, "
            f"for which there is no value. Give `set.{lacking[0]}`, or put it in the `data` file."
        )
    return {name: block[name] for name in wanted}


def _from_tables(given: dict[str, Any], stock: Stock | None, declaration: Declaration) -> Any:
    part, missing = given.get("from"), given.get("missing")
    if unknown := sorted(given.keys() - {"from", "missing"}):
        raise ValueError(f"unknown key '{unknown[0]}'. A table here takes `from` and `missing`.")
    if part not in ORIGINS:
        raise ValueError(f"`from` must name a part of the tables. {suggest(str(part), ORIGINS)}")
    if missing is not None and not (is_number(missing) and part.startswith("index")):
        raise ValueError("`missing` must be a number, and goes with index or index_se.")
    if stock is None:
        raise ValueError(f"takes {part} from the tables, but the run has none. Set `catch`.")
    if not part.startswith("index"):
        parts = {"n_years": len(stock.years), "n_indices": len(stock.index_names)}
        return (parts | {"years": list(stock.years), "catch": stock.catch})[part]
    table = stock.index if part == "index" else stock.index_se
    if table is None or not (table.size or declaration.axes == 2):
        raise ValueError(f"takes {part} from the tables, but the run has none. Set `{part}`.")
    gaps = np.isnan(stock.index)
    if missing is None and gaps.any():
        year, index = np.argwhere(gaps)[0]
        raise ValueError(
            f"'{stock.index_names[index]}' has no value in {stock.years[year]}. Give the number that "
            f'the program takes for a gap, as in {{ from = "{part}", missing = -1 }}.'
        )
    if part == "index" and (table == missing).any():
        raise ValueError(f"`missing` is {missing:g}, which an index also has as a value.")
    table = np.where(gaps, missing or 0, table)
    return table[:, 0] if declaration.axes == 1 and table.shape[1] == 1 else table


def as_value(block: Mapping[str, Any], name: str) -> Array:
    """An entry of the data block, for an expression."""
    try:
        return np.array([block[name]], dtype=float)
    except (KeyError, TypeError, ValueError):
        raise ExpressionError(f"'{name}' is no array of numbers.") from None


def check_sizes(program: Program, block: Mapping[str, Any]) -> None:
    """Refuse data of another shape than is declared. stanli would read a transposed table."""
    size_of = Evaluator(lambda name: as_value(block, name))
    for name, one in declared(program, "data").items():
        with contextlib.suppress(ExpressionError):  # Stan checks what is beyond plain arithmetic
            sizes = tuple(int(size_of(parse(size)).item()) for size in one.sizes if "/" not in size)
            found = as_value(block, name).shape[1:]
            if len(sizes) == len(found) == one.axes and sizes != found:
                mend = "Transpose it." if sizes == found[::-1] else "Mend the one or the other."
                raise InputError(
                    f"{program.where(one.line)}: {name} is declared as {_type(one)}, which is "
                    f"{shape_words(sizes)}, but is given {shape_words(found)}. {mend}"
                )
