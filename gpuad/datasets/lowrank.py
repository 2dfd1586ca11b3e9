"""Schynol and Pesavento's synthetic scenarios (Section VI-B and Table 4)."""

from dataclasses import dataclass, replace

import numpy as np

from gpuad.datasets.networks import all_pairs, random_links, shortest_path_routing
from gpuad.datasets.scenario import Scenario, measure_links


@dataclass(frozen=True)
class LowRankTraffic:
    """Flows S * (Z + N + A) on a random graph with fewest-hop routes.

    Z is a CP tensor with Exp(1) factors, divided by its rank. N is Gaussian noise. A is
    +-`amplitude` with probability `anomaly_rate`. S is the outer product of a scale per flow,
    phase and cycle, each uniform between `min_scale` and 1.
    """

    nodes: int
    links: int
    period: int
    cycles: int
    observed_share: float
    rank: int
    min_scale: float
    amplitude: float
    noise_variance: float
    anomaly_rate: float = 0.005

    def draw(self, rng: np.random.Generator) -> Scenario:
        """One scenario, with its own graph."""
        links = random_links(self.nodes, self.links, rng)
        routing = shortest_path_routing(links, all_pairs(self.nodes)).toarray()
        shape = (self.cycles, self.period, routing.shape[1])
        factors = [rng.exponential(size=(size, self.rank)) for size in shape]
        normal = np.einsum("ir,jr,kr->ijk", *factors, optimize=True) / self.rank
        scale = np.einsum("i,j,k->ijk", *(rng.uniform(self.min_scale, 1, size) for size in shape))
        noise = rng.normal(0, np.sqrt(self.noise_variance), shape)
        signs = rng.choice([-1, 1], shape) * (rng.random(shape) < self.anomaly_rate)
        anomalies = (self.amplitude * scale * signs).reshape(-1, shape[-1])
        flows = (scale * (normal + noise)).reshape(anomalies.shape) + anomalies
        loads = measure_links(flows, routing, self.observed_share, rng)
        return Scenario(loads, routing, self.period, anomalies)


# The paper's table gives S1 an amplitude of 1; its published results used 0.5.
S1 = LowRankTraffic(10, 30, 20, 10, 0.9, 30, min_scale=1.0, amplitude=0.5, noise_variance=0.01)
S2 = LowRankTraffic(15, 60, 30, 10, 0.9, 70, min_scale=0.25, amplitude=0.8, noise_variance=0.04)
SA = LowRankTraffic(10, 50, 10, 10, 0.95, 40, min_scale=0.25, amplitude=1.5, noise_variance=0.25)

# The network sizes of the paper's Table 8, whose E can only count links in both directions as one.
TRAFFIC = {"s1": S1, "s2": S2, "sa": SA} | {
    f"s2-{nodes}": replace(S2, nodes=nodes, links=2 * edges)
    for nodes, edges in ((8, 12), (16, 32), (32, 90))
}
