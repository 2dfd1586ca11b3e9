"""The loop in which a cell's equation runs, and the numbers that it may use.

An equation is `cell(t, i, *args)`. It writes its results into some of its `args`, and gives each
constant the arrays' precision with `real`. The engines put their own in place of these functions.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpuad_kernels._arrays import Array, as_cells, engine_for, namespace

Cell = Callable[..., None]


def real(value: float) -> float:
    return value


def exp(value: float) -> float:
    return math.exp(value)


def log(value: float) -> float:
    """Of a positive number."""
    return math.log(value)


def pick(condition: bool, first: float, second: float) -> float:
    """`first if condition else second`, with no branch to keep a loop from vectorising."""
    return first if condition else second


def lesser(first: float, second: float) -> float:
    """Of two numbers that are not NaN."""
    return min(first, second)


def greater(first: float, second: float) -> float:
    """Of two numbers that are not NaN."""
    return max(first, second)


def map_cells(cell: Cell, cells: Sequence[Array], *by_series: Array | float) -> Array:
    """What `cell(t, i, *cells, *by_series, out)` writes, for `cells` (..., n) of one shape."""
    shape, xp = cells[0].shape, namespace(cells[0])
    cells = as_cells(*(part.reshape(-1, shape[-1]) for part in cells))
    out = xp.empty_like(cells[0])
    rows = (
        row if isinstance(row, float | tuple) else xp.ascontiguousarray(row, out.dtype)
        for row in by_series
    )
    over_cells(cell, out, *cells, *rows, out)
    return out.reshape(shape)


def over_cells(cell: Cell, like: Array, *args: Any) -> None:
    """Call the `cell` at each place of `like` (T, n), in any order."""
    engine_for(like, __package__).run(cell, like, typed(args, like.dtype))


def typed(args: tuple[Any, ...], dtype: np.dtype) -> tuple[Any, ...]:
    """With floats in the arrays' precision, and a named tuple of constants as a plain one."""
    number, found = dtype.type, list(args)
    for place, arg in enumerate(args):
        if isinstance(arg, (float, tuple)):
            found[place] = number(arg) if isinstance(arg, float) else tuple(map(number, arg))
    return tuple(found)
