"""The protocols: which scenarios are scored, by what measure, beside which baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from gpuad.core.errors import InputError
from gpuad.datasets import lowrank
from gpuad.datasets.abilene import AbileneWindows
from gpuad.datasets.scenario import Scenario
from gpuad.evaluation import baselines, metrics

Figures = dict[str, float]


def ranking_figures(scores: np.ndarray, scenario: Scenario) -> Figures:
    """AUC and average precision over all cells."""
    labels = scenario.labels
    return {"AUC": metrics.auc(scores, labels), "AP": metrics.average_precision(scores, labels)}


@dataclass(frozen=True)
class Protocol:
    """`count` numbered scenarios. Tuning maximises the first of the figures."""

    draw: Callable[[int, np.random.Generator], Scenario]
    count: int
    baseline: Callable[[Scenario], np.ndarray]
    measure: Callable[[np.ndarray, Scenario], Figures] = ranking_figures
    generated: bool = False  # whether numbers past `count` give further, independent scenarios

    def scenario(self, number: int, seed: int) -> Scenario:
        """The same number and seed always give the same scenario."""
        return self.draw(number, np.random.default_rng([seed, number]))


def _generated(traffic: lowrank.LowRankTraffic) -> Protocol:
    return Protocol(lambda _, rng: traffic.draw(rng), 100, baselines.rank_one, generated=True)


_abilene = cache(AbileneWindows.load)

PROTOCOLS = {
    "s1": _generated(lowrank.S1),
    "s2": _generated(lowrank.S2),
    "sa": _generated(lowrank.SA),
    "abilene": Protocol(
        lambda window, rng: _abilene().with_spikes(window, rng), 11, baselines.running_median
    ),
}


def find_protocol(name: str) -> Protocol:
    """Look a protocol up by name."""
    if name not in PROTOCOLS:
        raise InputError(f"protocol {name!r} is unknown. Give one of {', '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]
