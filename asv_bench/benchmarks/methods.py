"""Every method with its defaults, on a week of a backbone's traffic and on ten weeks."""

from math import prod
from typing import ClassVar

import numpy as np

import gpuad
from gpuad.api.registry import METHODS
from gpuad.datasets.backbone import STEPS_PER_DAY, Backbone
from gpuad.datasets.scenario import measure_links

from .harness.devices import DEVICES, PRECISIONS, array_library
from .harness.figures import Benchmark
from .harness.limits import bandwidth
from .harness.memory import seconds_and_bytes
from .harness.once import once_a_run
from .harness.tracing import library_share

SHORT = 7 * STEPS_PER_DAY
GROWTH = 10
LONG = GROWTH * SHORT
# Calls are repeated, in turns, until both of these are reached. The lowest figures count.
SECONDS_A_METHOD = 2.0
MIN_ROUNDS = 3


def traffic(routed):
    """32 links or their 90 flows, with 0.5 % of the flows' cells doubled and 5 % missing."""
    rng = np.random.default_rng(0)
    backbone = Backbone.draw(rng, days=LONG // STEPS_PER_DAY)
    flows = backbone.flows.to_numpy() * (1 + (rng.random(backbone.flows.shape) < 0.005))
    routing = backbone.routing.to_numpy() if routed else np.eye(flows.shape[1])
    return np.ascontiguousarray(
        measure_links(flows, routing, 0.95, rng)
    ), routing if routed else None


@once_a_run
def both_lengths(device, precision, method):
    """The figures by number of steps, from one process, so that their ratios hold."""
    data, routing = traffic(METHODS[method].takes_routing)
    data, sweeps, cells = array_library(device).asarray(data, precision), {}, {}

    def run(steps):
        result = gpuad.detect(data[:steps], routing=routing, period=STEPS_PER_DAY, method=method)
        iterations = result.info["iterations"]
        # A tracker counts its steps, which together go over the data once.
        sweeps[steps] = 1 if iterations == steps else iterations
        cells[steps] = prod(result.scores.shape)

    def cost(steps):
        return seconds_and_bytes(lambda: run(steps), device)

    run(SHORT)
    costs = {SHORT: [], LONG: []}
    while len(costs[LONG]) < MIN_ROUNDS or sum(s for s, _ in costs[LONG]) < SECONDS_A_METHOD:
        # Both lengths are timed for equally long. A single short call would dodge the machine's
        # busy spells, which a long one cannot.
        before = [cost(SHORT) for _ in range(GROWTH // 2)]
        costs[LONG].append(cost(LONG))
        costs[SHORT].append(np.mean(before + [cost(SHORT) for _ in range(GROWTH // 2)], axis=0))
    figures = {}
    for steps, calls in costs.items():
        seconds, peak = np.min(calls, axis=0)
        one_pass = 2 * cells[steps] * data.itemsize / bandwidth(device)
        passes = seconds / sweeps[steps] / one_pass
        figures[steps] = {"seconds": seconds, "bytes": peak, "sweeps": sweeps[steps]}
        figures[steps]["passes"] = passes
    if device == "cpu":
        figures[SHORT]["library_share"] = library_share(lambda: run(SHORT))
    return figures


class Detect(Benchmark):
    """A pass reads and writes one array of steps x flows, at the bandwidth of main memory."""

    params = (DEVICES, PRECISIONS, gpuad.methods(), [SHORT, LONG])
    param_names = ("device", "precision", "method", "steps")
    units: ClassVar = {"seconds": "seconds", "bytes": "bytes", "passes": "passes a sweep"}

    def measure(self, device, precision, method, steps):
        return both_lengths(device, precision, method)[steps]


class Growth(Benchmark):
    """The cost of ten times the steps."""

    params = (DEVICES, PRECISIONS, gpuad.methods())
    param_names = ("device", "precision", "method")
    units: ClassVar = {"seconds": "times", "bytes": "times", "sweeps": "times"}

    def measure(self, device, precision, method):
        figures = both_lengths(device, precision, method)
        return {name: figures[LONG][name] / figures[SHORT][name] for name in self.units}


class Profile(Benchmark):
    """The share of the shorter run that is spent in kernels, BLAS, LAPACK and torch."""

    params = (PRECISIONS, gpuad.methods())
    param_names = ("precision", "method")
    units: ClassVar = {"library_share": "share"}

    def measure(self, precision, method):
        return both_lengths("cpu", precision, method)[SHORT]
