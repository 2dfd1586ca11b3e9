"""The tensor kernels, beside TensorLy and SciPy."""

import numpy as np

from gpuad_kernels.tensor import khatri_rao, mttkrp, weighted_grams

from .common import DEVICES, PRECISIONS, Benchmark, speed_ratio, synchronize, to_device


def problem(shape, rank, device, precision):
    rng = np.random.default_rng(0)
    factors = [to_device(rng.random((length, rank), precision), device) for length in shape]
    return to_device(rng.random(shape, precision), device), factors


class Mttkrp(Benchmark):
    """All three modes of 144 x 288 x 28 at rank 32. Target: 1.5 times TensorLy."""

    def setup(self, device, precision):
        self.tensor, self.factors = problem((144, 288, 28), 32, device, precision)
        self.time_three_modes(device, precision)

    def ours(self):
        return [mttkrp(self.tensor, self.factors, mode) for mode in range(3)]

    def time_three_modes(self, device, precision):
        self.ours()
        synchronize(device)

    def track_speedup_over_tensorly(self, device, precision):
        import tensorly
        from tensorly.tenalg import unfolding_dot_khatri_rao

        def peer():
            model = (None, self.factors)
            return [unfolding_dot_khatri_rao(self.tensor, model, mode) for mode in range(3)]

        with tensorly.backend_context("numpy" if device == "cpu" else "cupy"):
            for result, expected in zip(self.ours(), peer(), strict=True):
                assert abs(result / expected - 1).max() < 1e-4
            return speed_ratio(self.ours, peer, device=device)

    track_speedup_over_tensorly.unit = "times as fast"


class KhatriRao(Benchmark):
    """144 and 288 rows at rank 32. Target: no slower than SciPy, or CuPy's version of it."""

    def setup(self, device, precision):
        _, self.factors = problem((144, 288), 32, device, precision)

    def track_speedup_over_scipy(self, device, precision):
        if device == "cpu":
            from scipy.linalg import khatri_rao as peer
        else:
            from cupyx.scipy.linalg import khatri_rao as peer

        a, b = self.factors
        assert (khatri_rao(a, b) == peer(a, b)).all()
        return speed_ratio(lambda: khatri_rao(a, b), lambda: peer(a, b), device=device)

    track_speedup_over_scipy.unit = "times as fast"


GRAM_PROBLEMS = {
    "14x96x30, rank 30": ((14, 96, 30), 30),
    "10x30x60, rank 300": ((10, 30, 60), 300),
    "20x1440x38, rank 8": ((20, 1440, 38), 8),
    "1344x30, rank 30": ((1344, 30), 30),
    "100000x4, rank 4": ((100_000, 4), 4),
}


class WeightedGrams(Benchmark):
    """The Gram matrices of one sweep over the factors."""

    params = (DEVICES, PRECISIONS, list(GRAM_PROBLEMS))
    param_names = ("device", "precision", "problem")

    def setup(self, device, precision, name):
        self.weights, self.factors = problem(*GRAM_PROBLEMS[name], device, precision)
        self.time_all_modes(device, precision, name)

    def time_all_modes(self, device, precision, name):
        for mode in range(self.weights.ndim):
            weighted_grams(self.weights, self.factors, mode)
        synchronize(device)
