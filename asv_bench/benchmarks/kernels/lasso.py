"""One sweep of coordinate descent at every step."""

from itertools import pairwise
from typing import ClassVar

import numpy as np

from gpuad_kernels.lasso import sweep_lasso

from ..harness.data import full_mesh_routing, paths_of
from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work, bytes_of

THRESHOLD = 3.0


class SweepLasso(Kernel):
    sizes: ClassVar = {
        "672 steps, 110 flows": (672, 11, 30),
        "168 steps, 9,900 flows": (168, 100, 400),
    }
    peer = "NumPy"

    def work(self, device, precision, steps, nodes, links):
        xp, routing = array_library(device), full_mesh_routing(nodes, links, precision)
        residual = xp.asarray(np.random.default_rng(0).standard_normal((steps, links), precision))
        start = xp.zeros((steps, routing.shape[1]), precision)
        paths = [xp.asarray(array) for array in paths_of(routing)]
        args = residual, xp.ones_like(residual), start, start + THRESHOLD, *paths

        def all_steps_at_once():
            """This knows that the weights and shares are 1, and that the sizes start at 0."""
            left, sizes = residual.T.copy(), []
            for first, last in pairwise(routing.indptr.tolist()):
                path = paths[1][first:last]
                pull = left[path].sum(axis=0)
                sizes.append((pull - pull.clip(-THRESHOLD, THRESHOLD)) / len(path))
                left[path] -= sizes[-1]
            return xp.stack(sizes, axis=1)

        return Work(
            lambda: sweep_lasso(*args),
            [all_steps_at_once],
            operations=steps * 5 * (routing.nnz + routing.shape[1]),
            traffic=bytes_of(*args, start),
        )
