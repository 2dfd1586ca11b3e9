"""Inverting the covariance that the flows give the links."""

from typing import Any, ClassVar

import numpy as np

from gpuad_kernels.routes import by_rows
from gpuad_kernels.series.covariance import DIAGONAL_MARGIN, invert_covariance

from ..harness.data import full_mesh_routing
from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work, bytes_of


class InvertCovariance(Kernel):
    sizes: ClassVar = {"30 links": (11, 30), "250 links": (40, 250)}
    peer = "dense NumPy"

    def work(self, device: str, precision: str, nodes: int, links: int) -> Work:
        xp, rng = array_library(device), np.random.default_rng(0)
        routing = full_mesh_routing(nodes, links, precision)
        own, common = xp.asarray(rng.uniform(0.2, 1, (2, links)), precision)
        variances = xp.asarray(rng.random(routing.shape[1], precision))
        cells = xp.ones_like(own), own, common, variances
        paths, crossings = (tuple(map(xp.asarray, by_rows(each))) for each in (routing.T, routing))
        matrix, diagonal = xp.asarray(routing.toarray()), xp.arange(links)

        def dense() -> tuple[Any, Any]:
            covariance = (matrix * variances) @ matrix.T + xp.outer(common, common)
            covariance[diagonal, diagonal] *= 1 + DIAGONAL_MARGIN
            covariance[diagonal, diagonal] += own
            inverse = xp.linalg.inv(covariance)
            return inverse, (inverse @ matrix * matrix).sum(0)

        # A flow adds to, and then reads, a triangle of the pairs of its links.
        hops = np.diff(routing.indptr)
        return Work(
            lambda: invert_covariance(*cells, paths, crossings),
            [dense],
            operations=links**3 + 3 * links**2 + 2 * int(hops @ (hops + 1)),
            traffic=bytes_of(*cells, *paths, variances) + own.nbytes * links,
        )
