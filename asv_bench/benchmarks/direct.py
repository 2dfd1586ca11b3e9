"""The methods for directly measured tensors, beside their peers."""

import numpy as np
import tensorly
from tensorly.decomposition import robust_pca, tucker

import gpuad
from gpuad.datasets.labelled import taxi_arrivals
from gpuad.datasets.matrices import TrafficMatrices
from gpuad.methods.lrstss import admm
from gpuad.methods.tensordet.truncation import truncate
from gpuad.methods.unfolding import left_singular

from . import common


def load(function, *args):
    try:
        return function(*args)
    except gpuad.InputError as error:
        raise NotImplementedError(str(error)) from error


class Truncation(common.Benchmark):
    """Target: 13 times TensorLy's `tucker`, with an error within 5 % of its."""

    ranks = (8, 16, 16)

    def setup(self, device, precision):
        traffic = load(TrafficMatrices.load, "abilene").traffic
        self.host = traffic.reshape(26, 288, 144).astype(precision)
        self.tensor = common.to_device(self.host, device)

    def track_speed_up(self, device, precision):
        ours = common.best_time(lambda: truncate(self.tensor, self.ranks), device)
        return common.one_time(lambda: tucker(self.host, self.ranks)) / ours

    def track_error_ratio(self, device, precision):
        peer = tensorly.tucker_to_tensor(tucker(self.host, self.ranks))
        ours = float(((self.tensor - truncate(self.tensor, self.ranks)) ** 2).sum()) ** 0.5
        return ours / float(np.linalg.norm(self.host - peer))


class Horpca(common.Benchmark):
    """Target: TensorLy's `robust_pca` objective on the taxi tensor, 3 times as fast."""

    params = (common.DEVICES,)
    param_names = ("device",)
    sparsity = 0.02

    def setup(self, device):
        self.host = load(taxi_arrivals).data[: 52 * 168].reshape(52, 7, 24, 81).astype(float)
        self.tensor = common.to_device(self.host, device)

    def objective(self, tensor, normal):
        norms = sum(float(left_singular(normal, mode)[0].sum()) for mode in range(4))
        return norms + self.sparsity * float(abs(tensor - normal).sum())

    def track_speed_up(self, device):
        found = []
        peer = common.one_time(
            lambda: found.extend(robust_pca(self.host, reg_E=self.sparsity, verbose=0))
        )
        goal = self.objective(self.host, found[0])
        problem = admm.Problem(self.tensor, self.tensor > -1, [1.0] * 4, self.sparsity)
        states, ours = [admm.start(problem)], 0.0
        for iteration in range(500):
            ours += common.one_time(
                lambda i=iteration: states.append(admm.step(states.pop(), problem, i)), device
            )
            if self.objective(self.tensor, states[0].normal) <= goal:
                return peer / ours
        return 0.0


class LightCAE(common.Benchmark):
    """Target: inference on 26 Abilene days twice as fast as RTCAE's, at rank 5."""

    params = (common.DEVICES,)
    param_names = ("device",)

    def setup(self, device):
        common.require(device)

    def track_speed_up(self, device):
        import torch

        from gpuad.learn.autoencoder.modules import Autoencoder

        days = torch.randn(26, 288, 12, 12, device=device)
        light, full = (Autoencoder(288, 512, rank).to(device) for rank in (5, None))
        with torch.no_grad():
            return common.speed_ratio(lambda: light(days), lambda: full(days), device=device)
