"""Batched positive definite systems. On a GPU, CuPy stands in for NumPy."""

import numpy as np
import torch

from gpuad_kernels.spd import factor_spd, invert_spd, solve_factored, solve_spd
from gpuad_kernels.spd.plain import random_gram

from ..harness.devices import array_library, torch_reaches
from ..harness.kernel import Kernel, Work


def labelled(*sizes):
    return {f"{batch:,} of n = {n}": (batch, n) for batch, n in sizes}


def systems(device, precision, batch, n):
    xp, rng = array_library(device), np.random.default_rng(0)
    gram, rhs = random_gram(batch, n, precision, rng), rng.standard_normal((batch, n, 1), precision)
    return xp, xp.asarray(gram), xp.asarray(rhs)


def in_torch(device, functions, *arrays):
    """Peers that call `functions` on the arrays. A CPU build of torch is no peer for a GPU."""
    if not torch_reaches(device):
        return []
    tensors = [torch.from_dlpack(array) for array in arrays]
    return [lambda function=function: function(*tensors) for function in functions]


def triangles(gram):
    """The bytes of the lower triangles, which are all that is read."""
    n = gram.shape[1]
    return gram.nbytes * (n + 1) / (2 * n)


class SolveSpd(Kernel):
    sizes = labelled((4096, 8), (4096, 16), (4096, 32), (60, 300), (1, 300))
    peer = "NumPy or torch"

    def work(self, device, precision, batch, n):
        xp, gram, rhs = systems(device, precision, batch, n)
        ways = torch.linalg.solve, lambda a, b: torch.cholesky_solve(b, torch.linalg.cholesky(a))
        return Work(
            lambda: solve_spd(gram, rhs),
            [lambda: xp.linalg.solve(gram, rhs), *in_torch(device, ways, gram, rhs)],
            operations=batch * (n**3 / 3 + 2 * n**2),
            traffic=triangles(gram) + 2 * rhs.nbytes,
        )


class InvertSpd(Kernel):
    sizes = labelled((1344, 30), (300, 60))
    peer = "NumPy or torch"

    def work(self, device, precision, batch, n):
        xp, gram, _ = systems(device, precision, batch, n)
        ways = torch.linalg.inv, lambda a: torch.cholesky_inverse(torch.linalg.cholesky(a))
        return Work(
            lambda: invert_spd(gram),
            [lambda: xp.linalg.inv(gram), *in_torch(device, ways, gram)],
            operations=batch * n**3,
            traffic=triangles(gram) + gram.nbytes,
        )


class FactorSpd(Kernel):
    sizes = labelled((4096, 16), (60, 300))
    peer = "NumPy or torch"

    def work(self, device, precision, batch, n):
        xp, gram, _ = systems(device, precision, batch, n)
        return Work(
            lambda: factor_spd(gram),
            [lambda: xp.linalg.cholesky(gram), *in_torch(device, [torch.linalg.cholesky], gram)],
            operations=batch * n**3 / 3,
            traffic=triangles(gram) + gram.nbytes,
        )


class SolveFactored(Kernel):
    sizes = labelled((4096, 16), (60, 300))
    peer = "NumPy or torch"

    def work(self, device, precision, batch, n):
        xp, gram, rhs = systems(device, precision, batch, n)
        factor = factor_spd(gram)
        ways = [torch.cholesky_solve]
        return Work(
            lambda: solve_factored(factor, rhs),
            [lambda: xp.linalg.solve(gram, rhs), *in_torch(device, ways, rhs, factor)],
            operations=batch * 2 * n**2,
            traffic=triangles(factor) + 2 * rhs.nbytes,
        )
