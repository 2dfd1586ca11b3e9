"""The methods for directly measured tensors, beside their peers."""

from typing import ClassVar

import numpy as np
import tensorly
import torch
from tensorly.decomposition import robust_pca, tucker

from gpuad.datasets.labelled import taxi_arrivals
from gpuad.datasets.matrices import TrafficMatrices
from gpuad.learn.autoencoder.modules import Autoencoder
from gpuad.methods.lrstss import admm
from gpuad.methods.tensordet.truncation import truncate
from gpuad.methods.unfolding import left_singular

from .harness.data import real_data
from .harness.devices import DEVICES, array_library, torch_reaches
from .harness.figures import Benchmark
from .harness.timing import best_time, best_times, one_time


class Truncation(Benchmark):
    """TensorDet's factorisation of 26 Abilene days."""

    units: ClassVar = {"speed_up": "times as fast as TensorLy", "error": "times TensorLy's error"}
    ranks = (8, 16, 16)

    def measure(self, device, precision):
        traffic = real_data(TrafficMatrices.load, "abilene").traffic
        host = traffic.reshape(26, 288, 144).astype(precision)
        tensor, found = array_library(device).asarray(host), []
        ours = best_time(lambda: truncate(tensor, self.ranks), device)
        peer = one_time(lambda: found.extend(tucker(host, self.ranks)))
        our_error = float(((tensor - truncate(tensor, self.ranks)) ** 2).sum()) ** 0.5
        peer_error = np.linalg.norm(host - tensorly.tucker_to_tensor(found))
        return {"speed_up": peer / ours, "error": our_error / peer_error}


class Horpca(Benchmark):
    """The time to reach the objective of TensorLy's `robust_pca` on the taxi tensor."""

    params = (DEVICES,)
    param_names = ("device",)
    units: ClassVar = {"speed_up": "times as fast as TensorLy"}
    sparsity = 0.02

    def objective(self, tensor, normal):
        norms = sum(float(left_singular(normal, mode)[0].sum()) for mode in range(4))
        return norms + self.sparsity * float(abs(tensor - normal).sum())

    def measure(self, device):
        host = real_data(taxi_arrivals).data[: 52 * 168].reshape(52, 7, 24, 81).astype(float)
        tensor, found = array_library(device).asarray(host), []
        peer = one_time(lambda: found.extend(robust_pca(host, reg_E=self.sparsity, verbose=0)))
        goal = self.objective(host, found[0])
        problem = admm.Problem(tensor, tensor > -1, [1.0] * 4, self.sparsity)
        states, ours = [admm.start(problem)], 0.0
        for iteration in range(500):
            ours += one_time(
                lambda i=iteration: states.append(admm.step(states.pop(), problem, i)), device
            )
            if self.objective(tensor, states[0].normal) <= goal:
                return {"speed_up": peer / ours}
        return {"speed_up": 0.0}


class LightCAE(Benchmark):
    """Inference on 26 Abilene days, at rank 5."""

    params = (DEVICES,)
    param_names = ("device",)
    units: ClassVar = {
        "speed_up": "times as fast as RTCAE",
        "compression": "times as small as RTCAE",
    }

    def measure(self, device):
        if not torch_reaches(device):
            raise NotImplementedError("This build of torch has no CUDA.")
        days = torch.randn(26, 288, 12, 12, device=device)
        light, full = (Autoencoder(288, 512, rank).to(device) for rank in (5, None))
        with torch.no_grad():
            ours, peer = best_times(lambda: light(days), lambda: full(days), device=device, turns=4)
        small, large = (sum(map(torch.numel, model.parameters())) for model in (light, full))
        return {"speed_up": peer / ours, "compression": large / small}
