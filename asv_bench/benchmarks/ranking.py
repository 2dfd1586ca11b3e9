"""The AUC kernels, beside scikit-learn and dense torch."""

import numpy as np

from gpuad_kernels.ranking import auc, soft_auc

from .common import Benchmark, speed_ratio, synchronize, to_device

BETA = 100.0


def problem(positives, negatives, precision):
    rng = np.random.default_rng(0)
    labels = rng.permutation(positives + negatives) < positives
    return (0.8 * rng.random(labels.size) + 0.2 * labels).astype(precision), labels


class Auc(Benchmark):
    """A million scores, one in a hundred positive. Target: 15 times scikit-learn, on the CPU."""

    def setup(self, device, precision):
        self.on_host = problem(10_000, 990_000, precision)
        self.on_device = [to_device(array, device) for array in self.on_host]

    def track_speedup_over_scikit_learn(self, device, precision):
        from sklearn.metrics import roc_auc_score

        def ours():
            return auc(*self.on_device)

        def peer():
            scores, labels = self.on_host
            return roc_auc_score(labels, scores)

        assert abs(ours() - peer()) < 1e-9
        return speed_ratio(ours, peer, device=device)

    track_speedup_over_scikit_learn.unit = "times as fast"


class SoftAuc(Benchmark):
    """Value and gradient for 315 positives and 62,685 negatives. Target: 100 times dense torch."""

    def setup(self, device, precision):
        self.on_host = problem(315, 62_685, precision)
        self.on_device = [to_device(array, device) for array in self.on_host]
        self.time_exact(device, precision)

    def time_exact(self, device, precision):
        soft_auc(*self.on_device, BETA, exact=True)
        synchronize(device)

    def track_speedup_over_dense_torch(self, device, precision):
        import torch

        # A CPU build of torch can only be timed on the CPU.
        torch_device = device if torch.cuda.is_available() else "cpu"
        scores, labels = (torch.tensor(array, device=torch_device) for array in self.on_host)
        scores.requires_grad_()

        def ours():
            return soft_auc(*self.on_device, BETA)

        def peer():
            scaled = BETA * scores
            value = torch.sigmoid(scaled[labels, None] - scaled[~labels]).mean()
            return value.item(), torch.autograd.grad(value, scores)

        assert abs(ours()[0] - peer()[0]) < 1e-4
        return speed_ratio(ours, peer, device=device)

    track_speedup_over_dense_torch.unit = "times as fast"
