"""Large networks with sparse routing. One run in a new process gives the time and the memory."""

from functools import partial
from itertools import count
from typing import ClassVar

import numpy as np
from scipy import sparse

import gpuad
from gpuad.datasets.kasai import draw_synthetic
from gpuad.datasets.networks import delaunay_links
from gpuad_kernels import auc

from .harness.devices import DEVICES, array_library
from .harness.figures import Benchmark
from .harness.memory import process_peak
from .harness.processes import in_new_process
from .harness.released import source_of, with_source
from .harness.timing import matrix_product_time, one_time

RELEASE = "dd9346e"
PERIOD = 24
# Flows and steps, by the least number of links.
NETWORKS = {1000: (20_000, 672), 3000: (50_000, 2016)}


def draw_scenario(links, flows, steps):
    """The scenario with the fewest nodes that give at least `links` links."""
    # A triangulation has under six links a node.
    nodes = next(
        nodes
        for nodes in count(links // 6)
        if len(delaunay_links(nodes, np.random.default_rng(0))[0]) >= links
    )
    scenario = draw_synthetic(0.95, np.random.default_rng(0), nodes, flows, steps)
    assert sparse.issparse(scenario.routing)
    assert scenario.routing.shape[0] >= links
    return scenario


def draw_network(links, flows, steps):
    scenario = draw_scenario(links, flows, steps)
    return scenario.data.astype(np.float32), scenario.routing


def run_once(device, loads, routing, settings, warm_up_steps=0):
    loads = array_library(device).asarray(loads)
    call = {"routing": routing, "period": PERIOD, **settings}
    if warm_up_steps:
        gpuad.detect(loads[:warm_up_steps], **call)
    seconds = one_time(lambda: gpuad.detect(loads, **call), device)
    return {"bytes": process_peak(device), "products": seconds / matrix_product_time()}


class LargeNetwork(Benchmark):
    """`auto` in float32."""

    params = (DEVICES, list(NETWORKS))
    param_names = ("device", "links")
    units: ClassVar = {"products": "matrix products", "bytes": "bytes"}

    def measure(self, device, links):
        network = draw_network(links, *NETWORKS[links])
        return in_new_process(run_once, device, *network, {}, 3 * PERIOD)


def run_and_score(loads: np.ndarray, routing: sparse.sparray, labels: np.ndarray) -> list[float]:
    """The seconds of `detect(...).events()` after a call that compiles, and the AUC."""
    call, found = partial(gpuad.detect, routing=routing, period=PERIOD), []
    call(loads[: 3 * PERIOD]).events()
    seconds = one_time(lambda: (found.append(call(loads)), found[0].events()))
    scores = found[0].scores
    return [seconds, float(auc(np.nan_to_num(scores, nan=np.nanmedian(scores)), labels))]


class AgainstRelease(Benchmark):
    """1,000 links and 20,000 flows, beside the first release."""

    params = param_names = ()
    units: ClassVar = {"speed_up": f"times as fast as at {RELEASE}", "auc_gain": "AUC"}

    def measure(self) -> dict[str, float]:
        scenario = draw_scenario(1000, *NETWORKS[1000])
        case = scenario.data.astype(np.float32), scenario.routing, scenario.labels
        with source_of(RELEASE) as source:
            before = with_source(source, run_and_score, *case)
        now = in_new_process(run_and_score, *case)
        return {"speed_up": before[0] / now[0], "auc_gain": now[1] - before[1]}


class LargestStream(Benchmark):
    """`hankel` on Kasai's largest case: 3,000 nodes, 100,000 flows and 168 steps."""

    params = (DEVICES,)
    param_names = ("device",)
    units: ClassVar = {"products": "matrix products a step", "bytes": "bytes"}

    def measure(self, device):
        scenario = draw_synthetic(0.3, np.random.default_rng(0), nodes=3000, flows=100_000)
        settings = {"method": "hankel", "window": PERIOD}
        figures = in_new_process(run_once, device, scenario.data, scenario.routing, settings)
        return figures | {"products": figures["products"] / (len(scenario.data) - PERIOD)}
