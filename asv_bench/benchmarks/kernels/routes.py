"""Sparse routing applied to every step."""

from typing import Any, ClassVar

import numpy as np

from gpuad.backend.devices import to_device
from gpuad.events.usual import ROUNDS
from gpuad_kernels.routes import by_rows, multiply_steps, spread_loads

from ..harness.data import full_mesh_routing
from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work, bytes_of

SIZES = {"1,344 steps, 110 flows": (1344, 11, 30), "96 steps, 19,740 flows": (96, 141, 1000)}


def both_forms(device, matrix):
    """As the kernels take it, and as SciPy or CuPy does."""
    return tuple(map(array_library(device).asarray, by_rows(matrix))), to_device(matrix, device)


def random_steps(device, precision, *shape):
    return array_library(device).asarray(np.random.default_rng(0).random(shape, precision))


class MultiplySteps(Kernel):
    sizes, peer = SIZES, "SciPy"

    def work(self, device, precision, steps, nodes, links):
        routing = full_mesh_routing(nodes, links, precision)
        rows, matrix = both_forms(device, routing)
        flows = random_steps(device, precision, steps, routing.shape[1])
        return Work(
            lambda: multiply_steps(rows, flows),
            [lambda: (matrix @ flows.T).T],
            operations=2 * steps * routing.nnz,
            traffic=bytes_of(*rows, flows) + steps * links * flows.itemsize,
        )


class SpreadLoads(Kernel):
    sizes: ClassVar = {
        "96 steps, 110 flows": (96, 11, 30),
        "96 steps, 19,740 flows": (96, 141, 1000),
    }
    peer = "SciPy"

    def work(self, device: str, precision: str, steps: int, nodes: int, links: int) -> Work:
        xp, routing = array_library(device), full_mesh_routing(nodes, links, precision)
        crossings, matrix = both_forms(device, routing)
        paths, turned = both_forms(device, routing.T.tocsr())
        loads = multiply_steps(crossings, random_steps(device, precision, steps, routing.shape[1]))
        weights = xp.ones_like(loads)

        def by_products() -> Any:
            gains = 1 / (turned @ weights.T)
            flows = xp.ones_like(gains)
            for _ in range(ROUNDS):
                flows *= gains * (turned @ (loads.T / (matrix @ flows)))
            return flows.T

        return Work(
            lambda: spread_loads(loads, weights, paths, crossings, ROUNDS),
            [by_products],
            operations=4 * ROUNDS * steps * routing.nnz,
            traffic=bytes_of(*paths, *crossings, loads, weights, by_products()),
        )
