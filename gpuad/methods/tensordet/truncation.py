"""The sequentially truncated HOSVD, in the cheapest order of the modes."""

from collections.abc import Sequence
from itertools import permutations
from math import prod

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_host
from gpuad.methods.unfolding import left_singular, mode_product

# A component is kept only if it is this many times as strong as noise alone could make it.
NOISE_MARGIN = 1.5


def cost(shape: Sequence[int], ranks: Sequence[int], order: Sequence[int]) -> int:
    """Equation 39 of Xie et al.: each mode's SVD and product, on what the earlier modes left."""
    sizes, total = list(shape), 0
    for mode in order:
        total += (shape[mode] ** 2 + ranks[mode] ** 2) * prod(sizes) // sizes[mode]
        sizes[mode] = ranks[mode]
    return total


def cheapest_order(shape: Sequence[int], ranks: Sequence[int]) -> tuple[int, ...]:
    return min(permutations(range(len(shape))), key=lambda order: cost(shape, ranks, order))


def truncate(tensor: Array, ranks: Sequence[int]) -> Array:
    """The tensor's approximation of multilinear rank `ranks`."""
    core, bases = tensor, {}
    for mode in cheapest_order(tensor.shape, ranks):
        bases[mode] = left_singular(core, mode)[1][:, : ranks[mode]]
        core = mode_product(core, bases[mode].T, mode)
    for mode in reversed(bases):
        core = mode_product(core, bases[mode], mode)
    return core


def ranks_by_energy(tensor: Array, energy: float) -> tuple[int, ...]:
    """For each mode, the fewest components that hold this share of the squares.

    `tensor` is in units of its noise. Where noise holds more than the rest of the energy, the
    rule alone would keep nearly every component.
    """
    ranks = []
    for mode, size in enumerate(tensor.shape):
        values = to_host(left_singular(tensor, mode)[0]).astype(float)
        enough = np.searchsorted(np.cumsum(values**2), energy * np.sum(values**2)) + 1
        real = np.sum(values > NOISE_MARGIN * (size**0.5 + (tensor.size / size) ** 0.5))
        ranks.append(int(max(1, min(enough, real, size // 2))))
    return tuple(ranks)
