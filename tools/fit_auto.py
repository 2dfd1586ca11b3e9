"""Fit the constants of `auto` and of the event layer that are marked "fitted".

    GPUAD_DATA=... python tools/fit_auto.py [NAME ...]

One pass of coordinate search, which prints each trial and the values to write into the source.
It sees the even weeks, the even labelled files, the even Abilene windows, the odd-numbered `nyc`
events, and draws from seeds and scenario numbers that are not reported.
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from importlib import import_module
from math import exp

import numpy as np
import pandas as pd

import gpuad
from gpuad.datasets.measured import MeasuredBackbone, total_traffic
from gpuad.evaluation.protocols import PROTOCOLS, Figures
from gpuad.evaluation.suites import evaluate_suite
from gpuad.evaluation.suites.calm import score_calm
from gpuad.evaluation.suites.faults import score_faults
from gpuad.evaluation.suites.habits import score_habits
from gpuad.evaluation.suites.labelled import score_labelled
from gpuad.evaluation.suites.planted import score_planted
from gpuad.evaluation.suites.surges import score_surges
from gpuad.evaluation.tuning import score_scenario

SEED = 1
# Abilene's own weights, then the heaviest and the seed of random ones.
WEIGHTS = ((None, 1), (1, 1), (100, 1), (100, 2), (10, 3))
# A smaller gain is within the noise of the suites, and leaves a constant as it is.
MIN_GAIN = 0.2

# Each figure's (least, aim). Its worth is 0 at the first, and levels off towards the second.
TARGETS: dict[str, dict[str, tuple[float, float]]] = {
    "surges": {"found": (0.95, 0.99), "true": (0.9, 0.97), "top five": (0.9, 1), "a day": (10, 6)},
    "recurring": {"found": (0.95, 0.99), "true": (0.8, 0.97)},
    "planted": {"found": (0.92, 0.98), "whole": (0.85, 0.95)},
    "faults": {
        "told": (0.85, 0.97),
        "wrong events a fault": (0.3, 0.05),
        "surge found meanwhile": (0.9, 1),
        "false causes a week": (0.5, 0),
    },
    "direct": {"found": (0.95, 0.99), "true": (0.95, 0.99), "a day": (14, 8)},
    "geant": {"found": (0.95, 1), "true": (0.95, 0.99), "a day": (14, 8)},
    "calm": {"a week": (1, 0.2), "doublings found": (0.9, 1)},
    "labelled": {"F1": (0.5, 0.65)},
    "habits": {"right": (0.95, 1)},
    "abilene": {"AUC": (0.9, 0.95), "AP": (0.2, 0.3)},
    "abilene-events": {"AUC": (0.85, 0.88)},
    "s2": {"AUC": (0.74, 0.77)},
    "tm-random": {"TPR": (0.75, 0.85)},
    "tm-structured": {"TPR": (0.98, 0.99)},
    "nyc": {"sum": (49, 60)},
    "causal surges": {"found": (0.9, 0.97), "true": (0.8, 0.92), "a day": (12, 8)},
    "causal planted": {"found": (0.85, 0.95)},
    "causal abilene": {"AUC": (0.85, 0.88)},
    "nab": {"NAB": (55, 75)},
}
ROUTED = ("surges", "planted", "abilene", "abilene-events", "s2")
DIRECT = ("direct", "geant", "labelled", "habits")
CELLS = ("abilene", "abilene-events", "s2", "tm-random", "tm-structured", "nyc")
TAILS = (*DIRECT, "calm", "surges")
BASELINE = (*ROUTED, *DIRECT)
CAUSAL = ("causal surges", "causal planted", "causal abilene")

# Each constant's module, the values to try, and the suites that it bears on.
CONSTANTS: dict[str, tuple[str, tuple[float, ...], tuple[str, ...]]] = {
    "CHANGE_VARIANCE": ("methods.auto.attribution", (10, 30, 100), ROUTED),
    "CHANGES_A_STEP": ("methods.auto.attribution", (0.1, 0.3, 1), ROUTED),
    "ODDS_POWER": ("methods.auto.attribution", (0.75, 1.2, 1.6), ROUTED),
    "NEARBY_REACH": ("methods.auto.attribution", (3, 6, 24), ROUTED),
    "NEARBY_ODDS": ("methods.auto.attribution", (0.01, 0.03, 0.1), ROUTED),
    "FALL_MARGIN": ("methods.auto.attribution", (2, 3), ROUTED),
    "MIN_SILENT_DEVIATIONS": ("methods.auto.links", (0.5, 1, 2.5), ROUTED),
    "OWN_SHARE": ("methods.auto.covariance", (0.003, 0.01, 0.04), ROUTED),
    "TRIM_DEVIATIONS": ("methods.auto.covariance", (2.5, 2.75, 3), ROUTED),
    "DRIFT_DEVIATIONS": ("methods.auto.drift", (1.5, 2, 2.5), ROUTED),
    "LASTING_ODDS": ("methods.auto.cells", (0.4, 0.7, 1), CELLS),
    "BURST_POWER": ("methods.auto.cells", (0.75, 0.85, 0.95), CELLS),
    "BURST_EVIDENCE": ("methods.auto.cells", (5, 7, 10), CELLS),
    "SPAN_SCORE": ("methods.auto.cells", (2, 2.5, 3), CELLS),
    "routed.LEAST_SHARE": ("methods.auto.routed", (0.02, 0.04, 0.08), CELLS[:3]),
    "cells.SHOWN_SHARE": ("methods.auto.cells", (0.3, 0.5, 0.7), CELLS[:3]),
    "MOST_SHOWN": ("methods.auto.cells", (1.5, 2.0, 3.0), CELLS[:3]),
    "direct.LEAST_SHARE": ("methods.auto.direct", (0.08, 0.16, 0.24), CELLS[3:]),
    "SHIFT_DEVIATIONS": ("methods.auto.cells", (1, 1.5, 2), CELLS),
    "RISE_SHARE": ("methods.auto.cells", (0.7, 0.9), CELLS),
    "GAIN_COST": ("methods.auto.faults.diagnosis", (6, 8, 10), ("faults", "planted")),
    "REROUTE_COST": ("methods.auto.faults.diagnosis", (8, 12, 16), ("faults",)),
    "LEVEL_ERROR": ("methods.auto.faults.explanations", (0.5, 0.7, 1), ("faults",)),
    "ANY_PATH_COST": ("methods.auto.faults.explanations", (3, 6, 9), ("faults",)),
    "PREDICTION_ERROR": ("methods.auto.faults.gains", (0.2, 0.3, 0.45), ("faults",)),
    "MARGIN": ("methods.auto.faults.detours", (0.05, 0.1, 0.2), ("faults",)),
    "MOVED_ERROR": ("methods.auto.faults.repair", (0.08, 0.15, 0.25), ("faults",)),
    "LEVEL_MARGIN": ("events.table", (1, 1.5, 2), ROUTED[:1]),
    "KNEE": ("methods.auto.logscale", (0.03, 0.1, 0.3), BASELINE),
    "ERROR_SHARE": ("methods.auto.habits", (0.3, 0.6, 1), BASELINE),
    "HALF_WEIGHT_DEVIATIONS": ("methods.auto.habits", (3, 5, 8), BASELINE),
    "LONE_ERRORS": ("methods.auto.habits", (2, 2.5, 4), BASELINE),
    "MIN_SUPPORT": ("methods.auto.habits", (0.6, 0.7, 0.74), (*BASELINE, "recurring")),
    "SUPPORT_SLACK": ("methods.auto.habits", (0, 1, 2), (*BASELINE, "recurring")),
    "SLOPE_ERRORS": ("methods.auto.level", (2, 4, 8), BASELINE),
    "INCIDENT_SIGNIFICANCE": ("methods.auto.factors", (3.7, 4.3, 5), BASELINE),
    "CHANCE_MARGIN": ("methods.auto.common", (2, 3, 4), (*DIRECT, "calm")),
    "MIN_WIDTH_SHARE": ("methods.auto.common", (0.15, 0.2, 0.25), DIRECT),
    "NEGLIGIBLE_SHARE": ("methods.auto.direct", (3e-4, 1e-3, 3e-3), ("direct", "geant")),
    "LARGE_SHARE": ("events.significance", (0.024, 0.027, 0.03), (*ROUTED[:2], *DIRECT[:2])),
    "LARGE_FACTOR": ("events.significance", (2, 2.5, 3), (*ROUTED[:2], *DIRECT[:2])),
    "LARGE_HEAVINESS": ("events.significance", (0.002, 0.01, 0.03), (*ROUTED[:2], *DIRECT[:2])),
    "EDGE_SHARE": ("events.spans", (0.35, 0.5, 0.65), (*ROUTED[:2], *DIRECT)),
    "BLOCKS": ("events.tails", (12, 16, 24), TAILS),
    "MAX_BLOCK_STEPS": ("events.tails", (168, 256, 512), DIRECT),
    "QUIET_FACTOR": ("events.tails", (3, 4, 6), DIRECT),
    "LIGHTEST": ("events.tails", (0.18, 0.21), TAILS),
    "LIGHTEST_LASTING": ("events.tails", (0.07, 0.1, 0.13), TAILS),
    "HEAVIEST": ("events.tails", (0.3, 0.4, 0.6), TAILS),
    "HEAVINESS_ERROR": ("events.tails", (0, 0.05, 0.1), TAILS),
    "NEXT_ODDS": ("methods.auto.causal.flows", (0.1, 0.4, 1), CAUSAL),
    "NEXT_FADING": ("methods.auto.causal.flows", (0.9, 0.98, 0.995), CAUSAL),
    "LEAST_LASTING": ("methods.auto.causal.flows", (0, 2, 3), CAUSAL),
    "SHOWN_SHARE": ("methods.auto.causal.flows", (0.3, 0.5, 0.7), CAUSAL),
    "CAUTION": ("methods.auto.causal.flows", (1, 1.25), CAUSAL),
    "JITTER_FACTOR": ("methods.auto.causal.forecast", (2, 3, 5), CAUSAL),
    "OUTLYING_DEVIATIONS": ("methods.auto.causal.normal", (3, 4, 5, 6), CAUSAL),
    "WORST_FADING": ("methods.auto.causal.reading", (0.999, 0.9997, 0.9999), ("nab",)),
    "LEAST_WORST_DEVIATIONS": ("methods.auto.causal.reading", (0.1, 1, 2, 4), ("nab",)),
}


def detect(loads: pd.DataFrame, routing: pd.DataFrame | None = None) -> pd.DataFrame:
    return gpuad.detect(loads, routing=routing).events()


@cache
def even_weeks(
    name: str, heaviest: int | None = None, seed: int = SEED
) -> tuple[MeasuredBackbone, list[int]]:
    """With `heaviest`, the links get random weights up to it, which make another network."""
    backbone = MeasuredBackbone.load(name)
    if heaviest:
        graph, rng = backbone.graph.copy(), np.random.default_rng(seed)
        for a, b in graph.to_undirected().edges:
            graph[a][b]["weight"] = graph[b][a]["weight"] = int(rng.integers(heaviest)) + 1
        backbone = replace(backbone, graph=graph)
    return backbone, [number for number in backbone.weeks() if number % 2 == 0]


def with_recurring_bursts() -> tuple[MeasuredBackbone, list[int]]:
    """In each even week, two flows burst at about the same time on three to five of its days."""
    (backbone, numbers), rng = even_weeks("abilene"), np.random.default_rng(SEED)
    flows, day = backbone.flows.copy(), backbone.day
    for number in numbers:
        total = total_traffic(backbone.weeks()[number])
        for flow in rng.choice(flows.shape[1], 2, replace=False):
            phase, steps = rng.integers(10, day - 38), rng.integers(2, 20)
            size = total * 10 ** rng.uniform(-1, 0.3)
            for weekday in rng.choice(7, rng.integers(3, 6), replace=False):
                first = (7 * number + weekday) * day + phase + rng.integers(-2, 3)
                burst = size * rng.uniform(0.7, 1.3) * rng.uniform(0.8, 1.2, steps)
                flows.iloc[first : first + steps, flow] += burst
    return replace(backbone, flows=flows), numbers


def mean_of(figures: Iterable[Figures]) -> Figures:
    return dict(pd.DataFrame(list(figures)).mean())


def cells(name: str, numbers: Iterable[int], causal: bool = False) -> Figures:
    protocol = PROTOCOLS[name]
    scenarios = [protocol.scenario(number, SEED) for number in numbers]
    if name == "nyc":
        scenarios = [replace(s, anomalies=s.anomalies * (s.anomalies % 2)) for s in scenarios]
    return mean_of(
        protocol.measure(score_scenario(gpuad.Auto(causal=causal), s), s) for s in scenarios
    )


def calm() -> Figures:
    figures = score_calm(detect, SEED)
    rates = [value for name, value in figures.items() if name.startswith("a week")]
    return figures | {"a week": max(rates)}


def faults() -> Figures:
    weeks = even_weeks("abilene")
    figures = mean_of(score_faults(detect, *weeks, seed) for seed in range(SEED, SEED + 3))
    return score_surges(detect, *weeks) | figures


SUITES: dict[str, Callable[[], Figures]] = {
    "surges": lambda: mean_of(
        score_surges(detect, *even_weeks("abilene", *weights)) for weights in WEIGHTS
    ),
    "recurring": lambda: score_surges(detect, *with_recurring_bursts()),
    "planted": lambda: mean_of(
        score_planted(detect, *even_weeks("abilene"), seed) for seed in (SEED, SEED + 1)
    ),
    "direct": lambda: score_surges(detect, *even_weeks("abilene"), routed=False),
    "geant": lambda: score_surges(detect, *even_weeks("geant"), routed=False),
    "faults": faults,
    "calm": calm,
    "labelled": lambda: score_labelled(detect, slice(None, None, 2)),
    "habits": lambda: mean_of(score_habits(gpuad.detect, seed) for seed in (SEED, SEED + 1)),
    "abilene": lambda: cells("abilene", range(0, 11, 2)),
    "abilene-events": lambda: cells("abilene-events", range(0, 11, 2)),
    "s2": lambda: cells("s2", range(100, 120)),
    "tm-random": lambda: cells("tm-random", [0]),
    "tm-structured": lambda: cells("tm-structured", [0]),
    "nyc": lambda: cells("nyc", [0]),
    "causal surges": lambda: dict(
        evaluate_suite("surges", detector="stream", weeks="even").iloc[0]
    ),
    "causal planted": lambda: dict(
        evaluate_suite("planted", detector="model", weeks="even", seed=SEED).iloc[0]
    ),
    "causal abilene": lambda: cells("abilene", range(0, 11, 2), causal=True),
    "nab": lambda: dict(evaluate_suite("nab", files="even").iloc[0]),
}


@cache
def measure(suite: str, values: tuple[float, ...]) -> Figures:
    """`values` are the constants that bear on it, which only key the cache."""
    figures = SUITES[suite]()
    return {name: round(float(figures[name]), 3) for name in TARGETS[suite]}


def worth(suites: tuple[str, ...]) -> tuple[float, dict[str, Figures]]:
    found = {
        suite: measure(suite, tuple(read(n) for n, row in CONSTANTS.items() if suite in row[2]))
        for suite in suites
    }
    margins = (
        (found[suite][name] - least) / (aim - least)
        for suite in suites
        for name, (least, aim) in TARGETS[suite].items()
    )
    return sum(1 - exp(-3 * margin) if margin > 0 else 3 * margin for margin in margins), found


def read(name: str) -> float:
    return float(getattr(import_module(f"gpuad.{CONSTANTS[name][0]}"), name.split(".")[-1]))


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", gpuad.Notice)
    for name in names:
        path, candidates, suites = CONSTANTS[name]
        module, attribute = import_module(f"gpuad.{path}"), name.split(".")[-1]
        start, trials = getattr(module, attribute), {}
        for value in dict.fromkeys((start, *candidates)):
            setattr(module, attribute, value)
            gained, figures = worth(suites)
            trials[value] = gained + MIN_GAIN * (value == start)
            print(f"  {name} = {value}: {gained:.2f} {figures}", flush=True)
        best = max(trials, key=trials.__getitem__)
        setattr(module, attribute, best)
        print(f"{path}: {name} = {best}{'' if best == start else f'  (was {start})'}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(CONSTANTS))
