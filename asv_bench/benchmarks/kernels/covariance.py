"""Inverting the covariance that the flows give the links."""

from typing import ClassVar

import numpy as np

from gpuad_kernels.covariance import DIAGONAL_MARGIN, invert_covariance

from ..harness.data import full_mesh_routing, paths_of
from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work, bytes_of


class InvertCovariance(Kernel):
    sizes: ClassVar = {"30 links": (1, 11, 30), "250 links": (1, 40, 250)}
    peer = "dense NumPy"

    def work(self, device, precision, steps, nodes, links):
        xp, rng = array_library(device), np.random.default_rng(0)
        routing = full_mesh_routing(nodes, links, precision)
        own, common = xp.asarray(rng.uniform(0.2, 1, (2, steps, links)), precision)
        variances = xp.asarray(rng.random((steps, routing.shape[1]), precision))
        cells = xp.ones_like(own), own, common, variances
        paths = [xp.asarray(array) for array in paths_of(routing)]
        matrix, diagonal = xp.asarray(routing.toarray()), xp.arange(links)

        def dense():
            covariance = (matrix * variances[:, None]) @ matrix.T
            covariance += common[:, :, None] * common[:, None]
            covariance[:, diagonal, diagonal] *= 1 + DIAGONAL_MARGIN
            covariance[:, diagonal, diagonal] += own
            inverse = xp.linalg.inv(covariance)
            return inverse, (inverse @ matrix * matrix).sum(1)

        # A flow adds to, and then reads, a triangle of the pairs of its links.
        hops = np.diff(routing.indptr)
        return Work(
            lambda: invert_covariance(*cells, *paths),
            [dense],
            operations=steps * (links**3 + 3 * links**2 + 2 * int(hops @ (hops + 1))),
            traffic=bytes_of(*cells, *paths, variances) + own.nbytes * links,
        )
