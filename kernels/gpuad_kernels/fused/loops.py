"""The two loops in which a cell's equation runs, and the numbers that it may use.

An equation is `cell(t, i, *args)`. It writes its results into some of its `args`, and gives each
constant the arrays' precision with `real`. The engines put their own in place of these functions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuad_kernels._arrays import Array, engine_for

Cell = Callable[..., None]


def real(value: float) -> float:
    return value


def exp(value: float) -> float:
    return math.exp(value)


def log(value: float) -> float:
    """Of a positive number."""
    return math.log(value)


def over_cells(cell: Cell, like: Array, *args: Any) -> None:
    """Call the `cell` at each place of `like` (T, n), in any order."""
    engine_for(like, __package__).run(cell, False, like, _typed(args, like.dtype))


def over_series(cell: Cell, like: Array, *args: Any) -> None:
    """The same, with each series' steps in order, so that the `cell` can add them up."""
    engine_for(like, __package__).run(cell, True, like, _typed(args, like.dtype))


def _typed(args: tuple[Any, ...], dtype: np.dtype) -> tuple[Any, ...]:
    return tuple(dtype.type(arg) if isinstance(arg, float) else arg for arg in args)
