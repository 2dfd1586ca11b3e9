"""Two-week windows of Abilene traffic, as Schynol and Pesavento prepare them."""

from dataclasses import dataclass

import numpy as np

from gpuad.datasets.injection import draw_events
from gpuad.datasets.scenario import Scenario, measure_links
from gpuad.datasets.traces import load_trace

PERIOD = 96
WINDOW_STEPS = 14 * PERIOD
POLLS_PER_STEP = 3
# This router is the second of two in Atlanta, and carries transit traffic.
DROPPED_NODE = "ATLAng"


def load_flows() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The measured five-minute steps (T, 110), the routing, and each flow's two nodes."""
    trace = load_trace("abilene.npz")
    nodes = trace["node_names"]
    pairs = np.argwhere(np.ones((len(nodes), len(nodes))))
    kept = (pairs[:, 0] != pairs[:, 1]) & (nodes[pairs] != DROPPED_NODE).all(axis=1)
    flows = trace["flows"][~np.isnan(trace["flows"]).all(axis=1)][:, kept].astype(np.float64)
    return flows, trace["routing"][:, kept].astype(np.float64), pairs[kept]


@dataclass(frozen=True)
class AbileneWindows:
    """Flows between 11 nodes every 15 minutes, each window divided by its mean."""

    flows: np.ndarray  # (windows, 1344, 110)
    routing: np.ndarray  # (30, 110)
    pairs: np.ndarray  # (110, 2): source and destination node

    @classmethod
    def load(cls) -> "AbileneWindows":
        flows, routing, pairs = load_flows()
        polls = POLLS_PER_STEP * WINDOW_STEPS
        windows = flows[: len(flows) // polls * polls]
        windows = windows.reshape(-1, WINDOW_STEPS, POLLS_PER_STEP, len(pairs)).mean(axis=2)
        windows /= windows.mean(axis=(1, 2), keepdims=True)
        return cls(windows, routing, pairs)

    def with_spikes(self, window: int, rng: np.random.Generator) -> Scenario:
        """Raise 0.5 % of cells by half their flow's maximum, and lose 5 % of the loads."""
        flows = self.flows[window]
        anomalies = (rng.random(flows.shape) < 0.005) * 0.5 * flows.max(axis=0)
        loads = measure_links(flows + anomalies, self.routing, 0.95, rng)
        return Scenario(loads, self.routing, PERIOD, anomalies)

    def with_events(self, window: int, rng: np.random.Generator, observed_share: float) -> Scenario:
        """Add 60 surges and outages of 2 to 12 steps."""
        flows = self.flows[window]
        anomalies = draw_events(flows, self.routing, self.pairs[:, 1], 60, (2, 12), rng)
        loads = measure_links(flows + anomalies, self.routing, observed_share, rng)
        return Scenario(loads, self.routing, PERIOD, anomalies)
