"""A program that stanli runs behind BridgeStan's C interface.

stanli's own model cannot write a point's outputs. The C functions are called on addresses, since
either library's Python wrapper takes half as long again as a small model's gradient.
"""

import ctypes
import os
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import stanli

from farm.engines.base import Array, Data, FitError
from farm.engines.executables import bracketed
from farm.engines.messages import USE_CMDSTAN

_INTERPRET = "STANLI_WA_FORCE_INTERP"
BUILDING = threading.Lock()  # stanli reads that variable while it builds a model


class Bridge:
    """`mir` is the program in stanli's form. With `interpret`, its outputs are not compiled."""

    def __init__(self, name: str, mir: str, data: Data, interpret: bool) -> None:
        switch = interpret and _INTERPRET not in os.environ
        with BUILDING, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The version of the compiled model")
            os.environ.update({_INTERPRET: "1"} if switch else {})
            try:
                self.model: Any = stanli.bridgestan_model(
                    mir=mir, data=data, seed=1, capture_stan_prints=False
                )
            except RuntimeError as error:
                raise FitError(
                    f"stanli cannot write the outputs of {name}.stan: {error}. {USE_CMDSTAN}"
                ) from None
            finally:
                if switch:
                    del os.environ[_INTERPRET]
        self.names = bracketed(self.model.param_names(include_tp=True, include_gq=True))
        self._size, self._rng = self.model.param_unc_num(), self.model.new_rng(1)
        self._library = ctypes.CDLL(self.model.lib_path)
        self._handle = ctypes.c_void_p(self.model.model)

    def rows(self, points: Array, seed: int | None = None) -> Array:
        """All that the program writes at each point, or NaN where Stan rejects it."""
        rng = self._rng if seed is None else self.model.new_rng(seed)
        points, values = (
            np.ascontiguousarray(points, float),
            np.empty((len(points), len(self.names))),
        )
        write, stream = self._library.bs_param_constrain, ctypes.c_void_p(rng.ptr)
        pairs = zip(
            _addresses(points, self._size), _addresses(values, len(self.names)), strict=True
        )
        for at, (point, row) in enumerate(pairs):
            if write(self._handle, True, True, point, row, stream, None):
                values[at] = np.nan
        return values

    def evaluator(
        self, points: Array, values: Array, gradients: Array, rows: Sequence[int]
    ) -> Callable[[], None]:
        """What fills these `rows` of `values` and `gradients` from `points`, as those stand then.

        A value is NaN where Stan rejects the point.
        """
        arrays = ((points, self._size), (values[:, None], 1), (gradients, self._size))
        places = list(zip(*(_addresses(*array) for array in arrays), strict=True))
        calls = [(row, (self._handle, True, True, *places[row], None)) for row in rows]
        gradient = self._library.bs_log_density_gradient

        def evaluate(_kept: object = (self, arrays)) -> None:
            for row, arguments in calls:
                if gradient(*arguments):
                    values[row] = gradients[row] = np.nan

        return evaluate


def _addresses(matrix: Array, columns: int) -> list[ctypes.c_void_p]:
    if matrix.dtype != float or not matrix.flags.c_contiguous or matrix.shape[1:] != (columns,):
        raise ValueError(f"Stan needs unbroken rows of {columns} floats.")
    start = matrix.ctypes.data
    return [ctypes.c_void_p(start + row * columns * matrix.itemsize) for row in range(len(matrix))]
