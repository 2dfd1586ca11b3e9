"""Batched positive definite solves, beside NumPy (CuPy on a GPU) and torch."""

import numpy as np

from gpuad_kernels._arrays import namespace
from gpuad_kernels.spd import invert_spd, solve_spd
from gpuad_kernels.spd.plain import random_gram

from . import common


class _Systems(common.Benchmark):
    param_names = ("device", "precision", "(batch, n)")

    def setup(self, device, precision, shape):
        common.require(device)
        import torch

        rng = np.random.default_rng(0)
        self.gram = common.to_device(random_gram(*shape, precision, rng), device)
        self.rhs = common.to_device(rng.standard_normal((*shape, 1)).astype(precision), device)
        # A CPU build of torch is no peer for a GPU.
        self.torch = torch if device == "cpu" or torch.cuda.is_available() else None
        solve_spd(self.gram, self.rhs)


class Solve(_Systems):
    """Target: 3 times the best peer for 4,096 systems."""

    params = (*common.Benchmark.params, [(4096, 8), (4096, 16), (4096, 32), (60, 300), (1, 300)])

    def time_solve_spd(self, device, precision, shape):
        solve_spd(self.gram, self.rhs)
        common.synchronize(device)

    def track_speedup(self, device, precision, shape):
        xp, torch = namespace(self.gram), self.torch
        peers = [lambda: xp.linalg.solve(self.gram, self.rhs)]
        if torch:
            gram, rhs = torch.from_dlpack(self.gram), torch.from_dlpack(self.rhs)
            peers.append(lambda: torch.linalg.solve(gram, rhs))
            peers.append(lambda: torch.cholesky_solve(rhs, torch.linalg.cholesky(gram)))
        return common.speed_ratio(lambda: solve_spd(self.gram, self.rhs), *peers, device=device)

    track_speedup.unit = "times the best peer"


class Invert(_Systems):
    """The sizes that the default detector inverts."""

    params = (*common.Benchmark.params, [(1344, 30), (300, 60)])

    def time_invert_spd(self, device, precision, shape):
        invert_spd(self.gram)
        common.synchronize(device)

    def track_speedup(self, device, precision, shape):
        xp, torch = namespace(self.gram), self.torch
        peers = [lambda: xp.linalg.inv(self.gram)]
        if torch:
            gram = torch.from_dlpack(self.gram)
            peers.append(lambda: torch.linalg.inv(gram))
            peers.append(lambda: torch.cholesky_inverse(torch.linalg.cholesky(gram)))
        return common.speed_ratio(lambda: invert_spd(self.gram), *peers, device=device)

    track_speedup.unit = "times the best peer"
