"""The trackers' loop, against its plain twin. `trackers.py` times whole methods."""

from typing import ClassVar

import numpy as np

from gpuad_kernels.tracking import Links, Network, Rows, Rules, State, ewma, plain, track

from ..harness.data import full_mesh_routing, paths_of
from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work


class Track(Kernel):
    """With the simplest model, so that the loop and the lasso are most of the work."""

    sizes: ClassVar = {"96 steps, 110 flows": (96, 11, 30)}
    peer = "its plain twin"

    def work(self, device: str, precision: str, steps: int, nodes: int, links: int) -> Work:
        rng, routing = np.random.default_rng(0), full_mesh_routing(nodes, links, precision)
        links, flows = routing.shape
        usual = rng.uniform(20, 40, links).astype(precision)
        spikes = 20 * (rng.random((steps, flows)) < 0.003) @ routing.T
        loads = (usual + spikes + rng.normal(size=spikes.shape)).astype(precision)
        rules = Rules(False, outlying_deviations=4.0, patience=8, min_relative_noise=0.01)

        def arguments(device: str) -> tuple:
            xp = array_library(device)
            level, ones = xp.asarray(usual), xp.ones(links, precision)
            memory = ewma.Memory(level, 0 * level)
            return (
                State(memory, Links.begin(ones, 30 * ones), xp.zeros(flows, precision)),
                Rows(xp.asarray(loads), xp.ones(loads.shape, bool), xp.zeros(steps, xp.int64)),
                Network(*map(xp.asarray, paths_of(routing)), direct=False, sparsity=1.0),
                ewma.Settings(0.5, 0.3),
                rules,
            )

        on_device, on_host = arguments(device), arguments("cpu")
        return Work(
            lambda: track(*on_device)[1],
            [lambda: plain.track(*on_host)[1]],
            operations=steps * (12 * routing.nnz + 40 * links),  # with two sweeps a step
            traffic=2 * steps * (links + flows) * loads.itemsize,
        )
