"""Traffic matrices with the outliers of Xie et al. (TensorDet) and Li et al. (RTCAE)."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from gpuad.datasets.scenario import Scenario
from gpuad.datasets.traces import load_trace

DAYS = 26
RANDOM_SHARE = 0.01
RANDOM_SIZE = 0.01
# The first day, and the flows under a week-long attack.
TRACES = {"abilene": ("2004-05-01", 10), "geant": ("2005-07-26", 30)}


@dataclass(frozen=True)
class TrafficMatrices:
    """26 days of a trace, scaled to [0, 1] as a whole."""

    traffic: np.ndarray  # (T, source, destination)
    period: int
    attacked_flows: int

    @classmethod
    def load(cls, name: str) -> "TrafficMatrices":
        trace = load_trace(f"{name}.npz")
        first_day, attacked_flows = TRACES[name]
        period = 86_400 // int(trace["step_seconds"])
        first = np.searchsorted(trace["timestamps"], np.datetime64(first_day))
        flows = trace["flows"][first : first + DAYS * period]
        flows = (flows - np.nanmin(flows)) / (np.nanmax(flows) - np.nanmin(flows))
        nodes = isqrt(flows.shape[1])
        return cls(flows.reshape(-1, nodes, nodes), period, attacked_flows)

    def gaussian(self, rng: np.random.Generator) -> Scenario:
        """1 % of cells get N(0, 0.01^2)."""
        shape = self.traffic.shape
        return self._plant(rng.random(shape) < RANDOM_SHARE, rng.normal(0, RANDOM_SIZE, shape))

    def exponential(self, rng: np.random.Generator) -> Scenario:
        """1 % of cells get an exponential size with mean 0.01."""
        shape = self.traffic.shape
        return self._plant(rng.random(shape) < RANDOM_SHARE, rng.exponential(RANDOM_SIZE, shape))

    def week_long(self, rng: np.random.Generator) -> Scenario:
        """In each week, a few flows get N(0, 0.01^2) at every step."""
        shape, week = self.traffic.shape, 7 * self.period
        cells = np.zeros((shape[0], shape[1] * shape[2]), dtype=bool)
        for first in range(0, shape[0], week):
            victims = rng.choice(cells.shape[1], self.attacked_flows, replace=False)
            cells[first : first + week, victims] = True
        return self._plant(cells.reshape(shape), rng.normal(0, RANDOM_SIZE, shape))

    def structured(self, rng: np.random.Generator) -> Scenario:
        """At each step, all flows to one destination get N(0, 1)."""
        steps, _, nodes = shape = self.traffic.shape
        victims = rng.integers(nodes, size=(steps, 1, 1))
        return self._plant(victims == np.arange(nodes), rng.normal(0, 1, shape))

    def _plant(self, cells: np.ndarray, sizes: np.ndarray) -> Scenario:
        anomalies = (sizes * (cells & ~np.isnan(self.traffic))).astype(self.traffic.dtype)
        return Scenario(self.traffic + anomalies, None, self.period, anomalies)
