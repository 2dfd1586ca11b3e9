"""The pursuit, against its plain twin: no library solves the same problem."""

from typing import ClassVar

import numpy as np

from gpuad_kernels.pursuit import Network, Prior, plain, pursue_flows
from gpuad_kernels.routes import by_rows

from ..harness.data import full_mesh_routing
from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work

MOST_FLOWS = 8


class PursueFlows(Kernel):
    sizes: ClassVar = {"24 steps, 110 flows": (24, 11, 30)}
    peer = "its plain twin"

    def work(self, device: str, precision: str, steps: int, nodes: int, links: int) -> Work:
        xp, rng = array_library(device), np.random.default_rng(0)
        matrix = full_mesh_routing(nodes, links, precision)
        routing, flows = matrix.toarray(), matrix.shape[1]
        changes = rng.normal(size=(steps, flows)) + 50 * (rng.random((steps, flows)) < 0.01)
        residual, present = changes @ routing.T, np.ones((steps, len(routing)), bool)
        covariance = routing @ routing.T + 0.1 * np.eye(len(routing))
        inverse, ones = np.linalg.inv(covariance), np.ones(flows)
        prior = Prior(
            rng.uniform(-6, -4, changes.shape), 30 * ones, 9 * ones, np.ones(steps), ones[:1]
        )
        cells = (
            residual,
            residual @ inverse @ routing,
            inverse,
            np.sum(routing * (inverse @ routing), 0),
        )
        moved, pulls, *noise = (xp.asarray(array, precision) for array in cells)
        starts, crossed, shares = map(xp.asarray, by_rows(matrix.T))
        network, seen = Network((starts, crossed, shares), *noise), xp.asarray(present)
        beliefs = Prior(*(xp.asarray(array, precision) for array in prior))
        return Work(
            lambda: pursue_flows(moved, seen, pulls, network, beliefs, MOST_FLOWS).sizes,
            [
                lambda: plain.pursue_flows(
                    residual, present, routing, covariance, prior, MOST_FLOWS
                )[0]
            ],
            operations=steps * (2 * matrix.nnz + 30 * flows),
            traffic=5 * pulls.nbytes,
        )
