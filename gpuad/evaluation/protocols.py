"""The protocols: which scenarios are scored, by what measure, beside which baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from gpuad.core.errors import InputError
from gpuad.datasets import kasai, labelled, lowrank
from gpuad.datasets.abilene import AbileneWindows
from gpuad.datasets.contiguous import draw_contiguous
from gpuad.datasets.matrices import TrafficMatrices
from gpuad.datasets.scenario import Scenario
from gpuad.evaluation import baselines, metrics

Figures = dict[str, float]

TOP_PERCENTAGES = (0.014, 0.07, 0.14, 0.3, 0.7, 1, 2, 3)


def ranking_figures(scores: np.ndarray, scenario: Scenario) -> Figures:
    """AUC and average precision over all cells."""
    labels = scenario.labels
    return {"AUC": metrics.auc(scores, labels), "AP": metrics.average_precision(scores, labels)}


def roc_figures(scores: np.ndarray, scenario: Scenario) -> Figures:
    """The ROC curve's area and two of its points, and the best F-measure."""
    labels = scenario.labels
    points = {
        f"TPR at {rate:.1%}": metrics.roc_point(scores, labels, rate) for rate in (1e-3, 1e-2)
    }
    return {
        "AUC": metrics.auc(scores, labels),
        **points,
        "F": metrics.best_f_measure(scores, labels),
    }


def top_figures(scores: np.ndarray, scenario: Scenario) -> Figures:
    """The true positive rate among as many top cells as were planted."""
    return {"TPR": metrics.top_hit_rate(scores, scenario.labels)}


def quota_figures(scores: np.ndarray, scenario: Scenario) -> Figures:
    """AUC, and F1 when as many cells are flagged as were planted, where it equals the TPR."""
    labels = scenario.labels
    return {"AUC": metrics.auc(scores, labels), "F1": metrics.top_hit_rate(scores, labels)}


def recall_figures(scores: np.ndarray, scenario: Scenario) -> Figures:
    """Listed events found among the top cells, at each of several shares and summed."""
    found = {
        f"{percent:g}%": float(metrics.events_found(scores, scenario.anomalies, percent / 100))
        for percent in TOP_PERCENTAGES
    }
    return {"sum": sum(found.values()), **found}


@dataclass(frozen=True)
class Protocol:
    """`count` numbered scenarios. Tuning maximises the first of the figures."""

    draw: Callable[[int, np.random.Generator], Scenario]
    count: int
    baseline: Callable[[Scenario], np.ndarray]
    measure: Callable[[np.ndarray, Scenario], Figures] = ranking_figures
    generated: bool = False  # whether numbers past `count` give further, independent scenarios
    tuning_count: int = 10  # how many of those to tune on

    def scenario(self, number: int, seed: int) -> Scenario:
        """The same number and seed always give the same scenario."""
        return self.draw(number, np.random.default_rng([seed, number]))


def _generated(traffic: lowrank.LowRankTraffic) -> Protocol:
    return Protocol(lambda _, rng: traffic.draw(rng), 100, baselines.rank_one, generated=True)


def _abilene_events(observed_share: float) -> Protocol:
    return Protocol(
        lambda window, rng: _abilene().with_events(window, rng, observed_share),
        11,
        baselines.running_median,
    )


def _kasai(draw: Callable[[float, np.random.Generator], Scenario], share: float) -> Protocol:
    return Protocol(
        lambda _, rng: draw(share, rng), 3, baselines.running_median, roc_figures, generated=True
    )


def _matrices(
    trace: str, plant: Callable[[TrafficMatrices, np.random.Generator], Scenario]
) -> Protocol:
    return Protocol(
        lambda _, rng: plant(_traffic_matrices(trace), rng),
        3,
        baselines.running_median,
        top_figures,
    )


_abilene = cache(AbileneWindows.load)
_traffic_matrices = cache(TrafficMatrices.load)

PROTOCOLS = {
    **{name: _generated(traffic) for name, traffic in lowrank.TRAFFIC.items()},
    "abilene": Protocol(
        lambda window, rng: _abilene().with_spikes(window, rng), 11, baselines.running_median
    ),
    "abilene-events": _abilene_events(0.95),
    "abilene-events-50": _abilene_events(0.5),
    "abilene-events-30": _abilene_events(0.3),
    "kasai": _kasai(kasai.draw_synthetic, 0.3),
    "kasai-50": _kasai(kasai.draw_synthetic, 0.5),
    "kasai-abilene": _kasai(kasai.draw_smoothed_abilene, 0.3),
    "kasai-abilene-50": _kasai(kasai.draw_smoothed_abilene, 0.5),
    "tm-random": _matrices("abilene", TrafficMatrices.gaussian),
    "tm-random-exponential": _matrices("abilene", TrafficMatrices.exponential),
    "tm-random-week": _matrices("abilene", TrafficMatrices.week_long),
    "tm-random-geant": _matrices("geant", TrafficMatrices.gaussian),
    "tm-structured": _matrices("abilene", TrafficMatrices.structured),
    "tm-structured-geant": _matrices("geant", TrafficMatrices.structured),
    "contiguous": Protocol(
        lambda _, rng: draw_contiguous(rng),
        5,
        baselines.seasonal_median,
        quota_figures,
        generated=True,
        tuning_count=1,
    ),
    "smd": Protocol(lambda machine, _: labelled.server_machine(machine), 13, baselines.robust_z),
    "nyc": Protocol(
        lambda *_: labelled.taxi_arrivals(), 1, baselines.seasonal_median, recall_figures
    ),
}


def find_protocol(name: str) -> Protocol:
    """Look a protocol up by name."""
    if name not in PROTOCOLS:
        raise InputError(f"protocol {name!r} is unknown. Give one of {', '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]
