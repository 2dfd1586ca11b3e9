"""The workers that share a series: one thread on a CPU, and a block of threads on a GPU.

A program is `program(i, rows, *args)`, for series i and its scratch `rows`. Place t of any row
always falls to the same worker. So only code that reads other places must `wait`: before it reads,
and again before they may be written. The sums wait by themselves. As in `fused.loops`, the engines
put their own in place of these functions.
"""

from collections.abc import Callable
from typing import Any

from gpuad_kernels._arrays import Array, engine_for, namespace
from gpuad_kernels._team import mine, wait
from gpuad_kernels.fused.loops import typed

__all__ = ["by_series", "each_series", "mine", "put", "team_sum", "team_tally", "wait"]

Program = Callable[..., None]


def team_sum(value: float) -> float:
    return value


def team_tally(total: float, highest: float, lowest: float) -> tuple[float, float, float]:
    """The sum, the maximum and the minimum over the workers."""
    return total, highest, lowest


def put(array: Array, place: Any, value: float) -> None:
    """Write a `value` that all workers hold."""
    for _ in mine(1):
        array[place] = value


def each_series(program: Program, like: Array, scratch: tuple[int, int], *args: Any) -> None:
    """Run the `program` for each series of `like` (n, T), with `rows` of the shape `scratch`."""
    engine_for(like, __package__).run(program, like, scratch, typed(args, like.dtype))


def by_series(*arrays: Array) -> list[Array]:
    """Arrays (T, n) as (n, T) in C's order, and writable as in `as_cells`."""
    xp = namespace(*arrays)
    rows = (xp.ascontiguousarray(array.T) for array in arrays)
    return [row if getattr(row.flags, "writeable", True) else row.copy() for row in rows]
