"""A loop that the compiler vectorises, and NumPy's logarithm after it."""

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import inline, jit, read_only
from gpuad_kernels._elementary import vector_exp
from gpuad_kernels.mixture import cell

# Results go to one scratch block first: the compiler gives up on a loop with many output arrays.
LANES = 256
# Smaller densities count as 0. They change no result, and denormal numbers are slow.
MIN_EXPONENT = -38.0

_compare, _conclude = inline(cell.compare), inline(cell.conclude)


@jit
def _weigh(inputs: tuple[Array, ...], outputs: tuple[Array, ...], prior: cell.Reals) -> None:
    powers = np.zeros(3 * LANES, inputs[0].dtype)
    results = np.empty(6 * LANES, inputs[0].dtype)
    for first in range(0, len(inputs[0]), LANES):
        part = slice(first, first + LANES)
        deviation, interference, noise = inputs[0][part], inputs[1][part], inputs[2][part]
        for i in range(len(noise)):
            exponents = _compare(deviation[i], interference[i], noise[i], prior)[1]
            powers[i], powers[LANES + i], powers[2 * LANES + i] = exponents
            results[5 * LANES + i] = exponents[0]
        for i in range(3 * LANES):
            powers[i] = vector_exp(max(powers[i], MIN_EXPONENT)) * (powers[i] > MIN_EXPONENT)
        for i in range(len(noise)):
            precisions = _compare(deviation[i], interference[i], noise[i], prior)[0]
            exponentials = powers[i], powers[LANES + i], powers[2 * LANES + i]
            (
                results[i],
                results[LANES + i],
                results[2 * LANES + i],
                results[3 * LANES + i],
                results[4 * LANES + i],
            ) = _conclude(deviation[i], interference[i], noise[i], precisions, exponentials, prior)
        for row in range(6):
            source, target = results[row * LANES :], outputs[row][part]
            for i in range(len(target)):
                target[i] = source[i]


def weigh(deviation: Array, interference: Array, noise: Array, *rest: Array) -> None:
    """Fill the five results, which come before the prior."""
    *results, prior = rest
    exponent = np.empty_like(noise)
    inputs = tuple(map(read_only, (deviation, interference, noise)))
    _weigh(inputs, (*results, exponent), prior)
    np.log(results[0], out=results[0])
    results[0] -= exponent
