"""A tracker runs on one thread, since each step depends on the last. `blame` shares out steps."""

from functools import cache
from types import ModuleType
from typing import Any

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder, Function
from gpuad_kernels._cpu import jit, run_split
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.tracking.blame import Network, Scratch, blame_step, make_scratch
from gpuad_kernels.tracking.loop import follow_rows

WORKERS = 1

_binder = Binder(subroutine)


def follow(model: ModuleType, *arguments: Any) -> None:
    """Run `follow_rows` on its arguments, with that model."""
    _loop_of(model)(*arguments)


def blame(residual: Array, weights: Array, network: Network, sizes: Array, scores: Array) -> None:
    """Fill `sizes`, which start at 0, and `scores`; see `blame_flows`."""

    def run_part(start: int, stop: int) -> None:
        scratch = make_scratch(residual, residual.shape[1], sizes.shape[1])
        _blame_range(start, stop, residual, weights, network, sizes, scores, scratch)

    run_split(run_part, len(residual), 100 * len(residual) * len(network.shares))


@cache
def _loop_of(model: ModuleType) -> Function:
    return jit(_binder.bound(follow_rows, model))


@jit
@_binder.bound
def _blame_range(
    start: int,
    stop: int,
    residual: Array,
    weights: Array,
    network: Network,
    sizes: Array,
    scores: Array,
    scratch: Scratch,
) -> None:
    for t in range(start, stop):
        blame_step(residual[t], weights[t], network, sizes[t], scores[t], scratch)
