"""A stream's reading of the flows, against its plain twin: no library solves the same problem."""

from typing import ClassVar

import numpy as np
from scipy import sparse

from gpuad_kernels.reading import Flows, Links, Noise, State, Steps, Terms, plain, read_flows

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work


class ReadFlows(Kernel):
    """The twin's first case, in which gaps are left out exactly."""

    sizes: ClassVar = {"20 steps, 8 flows": ()}
    peer = "its plain twin"

    def work(self, device: str, precision: str) -> Work:
        xp, real = array_library(device), np.dtype(precision).type
        steps, links, flows, noises, fills = next(plain.cases(real, np.random.default_rng(0)))[2]
        on_host = Steps(*steps), Links(*links), Flows(*flows), *(Noise(*each) for each in noises)
        steps, links, flows, *noises = (each._make(map(xp.asarray, each)) for each in on_host)
        starts, crossed, shares = on_host[2][:3]
        routing = sparse.csc_array((shares, crossed, starts)).toarray()
        network, terms = (links, flows, *noises), Terms(*map(real, plain.TERMS))
        spans = 3 ** (len(flows.stretch) - 1) - 1
        at_rest = (
            xp.stack([0 * links.sudden, 1 - links.sudden]),
            0 * flows.levels,
            xp.zeros((spans, len(flows.levels)), real),
        )

        def read() -> tuple:
            state = State(*(part.copy() for part in at_rest))
            return read_flows(steps, network, terms, state, step=0, most=plain.MOST, fills=fills)

        cells = len(steps.values) * len(flows.levels)
        return Work(
            read,
            [lambda: plain.read_flows(*on_host[:3], on_host[3:], routing, fills)],
            operations=150 * cells,
            traffic=4 * steps.values.nbytes + 3 * cells * steps.values.itemsize,
        )
