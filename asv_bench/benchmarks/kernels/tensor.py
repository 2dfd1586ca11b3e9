"""Khatri-Rao products and contractions. A contraction is timed over all modes."""

from importlib import import_module
from math import prod

import numpy as np
import tensorly
from tensorly import tenalg

from gpuad_kernels.tensor import khatri_rao, mttkrp, weighted_grams

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work, bytes_of


def labelled(*sizes):
    return {f"{' x '.join(map(str, shape))}, rank {rank}": (shape, rank) for shape, rank in sizes}


def problem(device, precision, shape, rank):
    xp, rng = array_library(device), np.random.default_rng(0)
    tensorly.set_backend(xp.__name__)
    factors = [xp.asarray(rng.random((length, rank), precision)) for length in shape]
    return xp.asarray(rng.random(shape, precision)), factors


class KhatriRao(Kernel):
    sizes = labelled(((144, 288), 32), ((14, 96), 30))
    peer = "SciPy"

    def work(self, device, precision, shape, rank):
        _, (a, b) = problem(device, precision, shape, rank)
        linalg = import_module("scipy.linalg" if device == "cpu" else "cupyx.scipy.linalg")
        return Work(
            lambda: khatri_rao(a, b),
            [lambda: linalg.khatri_rao(a, b)],
            operations=prod(shape) * rank,
            traffic=bytes_of(a, b) + len(a) * b.nbytes,
        )


class Mttkrp(Kernel):
    sizes = labelled(((144, 288, 28), 32), ((14, 96, 30), 30))
    peer = "TensorLy"

    def work(self, device, precision, shape, rank):
        tensor, factors = problem(device, precision, shape, rank)
        modes = range(len(shape))
        return Work(
            lambda: [mttkrp(tensor, factors, mode) for mode in modes],
            [lambda: [tenalg.unfolding_dot_khatri_rao(tensor, (None, factors), m) for m in modes]],
            operations=len(modes) * 2 * tensor.size * rank,
            traffic=len(modes) * bytes_of(tensor, *factors),
        )


class WeightedGrams(Kernel):
    sizes = labelled(
        ((14, 96, 30), 30), ((10, 30, 60), 300), ((20, 1440, 38), 8), ((100_000, 4), 4)
    )
    peer = "NumPy"

    def work(self, device, precision, shape, rank):
        weights, factors = problem(device, precision, shape, rank)
        modes = range(len(shape))

        def dense(mode):
            product = tenalg.khatri_rao(factors, skip_matrix=mode)
            return (product.T * tensorly.unfold(weights, mode)[:, None, :]) @ product

        return Work(
            lambda: [weighted_grams(weights, factors, mode) for mode in modes],
            [lambda: [dense(mode) for mode in modes]],
            operations=len(modes) * weights.size * rank * (rank + 1),
            traffic=len(modes) * weights.nbytes + (len(modes) - 1 + rank) * bytes_of(*factors),
        )
