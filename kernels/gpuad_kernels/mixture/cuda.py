"""A thread a cell."""

import math
from typing import Any

from numba.types import UniTuple

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels.mixture import cell

_compare = cuda.jit(cell.compare, device=True, inline="always")
_conclude = cuda.jit(cell.conclude, device=True, inline="always")


@cuda.jit
def _weigh(
    deviation: Array,
    interference: Array,
    noise: Array,
    log_ratio: Array,
    size: Array,
    variance: Array,
    seen: Array,
    expected: Array,
    prior: cell.Reals,
) -> None:
    for i in range(cuda.grid(1), noise.size, cuda.gridsize(1)):
        precisions, exponents = _compare(deviation[i], interference[i], noise[i], prior)
        exponentials = math.exp(exponents[0]), math.exp(exponents[1]), math.exp(exponents[2])
        ratio, size[i], variance[i], seen[i], expected[i] = _conclude(
            deviation[i], interference[i], noise[i], precisions, exponentials, prior
        )
        log_ratio[i] = math.log(ratio) - exponents[0]


def weigh(*arguments: Array) -> None:
    """Fill the five results, which come between the inputs and the prior."""
    launch(_weigh, blocks_for(arguments[0].size), *arguments)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    return [(_weigh, (*(real[::1],) * 8, UniTuple(real, 10)))]
