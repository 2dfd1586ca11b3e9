"""The updates of the BSCA solvers, beside the same as array formulas on a dense routing."""

from typing import Any, ClassVar

import numpy as np

from gpuad_kernels import descent
from gpuad_kernels.descent import plain
from gpuad_kernels.descent.ridge import ridge_gram
from gpuad_kernels.routes import by_rows

from ..harness.data import full_mesh_routing
from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work, bytes_of


def by_series(device: str, precision: str, count: int, steps: int, series: int) -> list[Any]:
    cells = np.random.default_rng(0).uniform(0.1, 1, (count, series, steps)).astype(precision)
    return [each.T for each in array_library(device).asarray(cells)]


class MoveAnomalies(Kernel):
    sizes: ClassVar = {"1,344 steps, 110 flows": (1344, 11, 30)}
    peer = "NumPy"

    def work(self, device: str, precision: str, steps: int, nodes: int, links: int) -> Work:
        xp, matrix = array_library(device), full_mesh_routing(nodes, links, precision)
        routing = plain.dense_routing(xp.asarray(matrix.toarray()))
        anomalies, thresholds = by_series(device, precision, 2, steps, matrix.shape[1])
        loads, normal, weights = by_series(device, precision, 3, steps, matrix.shape[0])
        routed, curvature = routing.to_links(anomalies), routing.squared.to_flows(weights)
        cells = anomalies, routed, loads, normal, weights, curvature, thresholds
        ordered = [xp.asarray(each, order="F") for each in cells]
        rows = [tuple(map(xp.asarray, by_rows(each))) for each in (matrix.T, matrix)]
        return Work(
            lambda: descent.move_anomalies(*ordered, *rows),
            [lambda: plain.move_anomalies(*cells, routing, xp)],
            operations=6 * steps * matrix.nnz + 15 * anomalies.size,
            traffic=bytes_of(*cells, anomalies, routed),
        )


class SolveRidge(Kernel):
    sizes: ClassVar = {"96 rows, rank 64": (96, 64)}
    peer = "NumPy"

    def work(self, device: str, precision: str, rows: int, rank: int) -> Work:
        xp, (rhs, *others) = array_library(device), by_series(device, precision, 3, rows, rank)
        return Work(
            lambda: descent.solve_ridge(rhs, others, 10.0),
            [lambda: xp.linalg.solve(ridge_gram(others, 10.0)[0], rhs.T).T],
            operations=rank**3 / 3 + 4 * rows * rank**2,
            traffic=4 * rhs.nbytes,
        )
