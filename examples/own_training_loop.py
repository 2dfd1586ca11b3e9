"""Train the unrolled network in a torch loop of your own, and detect with it."""

import numpy as np
import torch

import gpuad
from gpuad.datasets import draw_scenario
from gpuad.learn import Network, soft_auc_loss
from gpuad_kernels import auc


def auc_of(network: Network) -> float:
    scenario = draw_scenario("s1", np.random.default_rng(1))
    weights = network.to_weights()
    result = gpuad.detect(
        scenario.data,
        routing=scenario.routing,
        period=scenario.period,
        method="unrolled",
        weights=weights,
    )
    return float(auc(np.nan_to_num(result.scores), scenario.labels))


rng, network = np.random.default_rng(0), Network(layers=3)
optimiser, before = torch.optim.Adam(network.parameters(), lr=0.03), auc_of(network)
for _ in range(25):
    scenario = draw_scenario("s1", rng)
    anomalies = network(scenario.data, scenario.routing, scenario.period)  # (T, flows)
    loss = soft_auc_loss(anomalies, scenario.labels, beta=30, compress=True)  # (T, flows) too
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
after = auc_of(network)
print(f"The AUC {'rose' if after > before else 'fell'} from {before:.3f} to {after:.3f}.")
