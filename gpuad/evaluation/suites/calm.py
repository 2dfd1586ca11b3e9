"""The `calm` suite: false events as the network grows, and whether silence costs sensitivity."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from gpuad.datasets.calm import STEPS_PER_DAY, calm_traffic
from gpuad.evaluation.protocols import Figures
from gpuad.evaluation.suites.causal import Causal
from gpuad.evaluation.suites.matching import Detector, events_in_steps, naming

SIZES = (30, 300, 3000)
WEEKS = 2
DOUBLINGS = 10
DOUBLING_STEPS = 3
LATEST_DOUBLING = 4000


def score_calm(detector: Detector, seed: int = 0, sizes: Iterable[int] = SIZES) -> Figures:
    """Two weeks with nothing wrong, then the same with ten series doubled for 15 minutes."""
    return score_calm_after(lambda _, loads, routing: detector(loads, routing), seed, sizes)


def score_calm_after(causal: Causal, seed: int = 0, sizes: Iterable[int] = SIZES) -> Figures:
    """The same, for a detector that is shown the two weeks before."""
    rng, figures, found = np.random.default_rng(seed), {}, []
    for series in sizes:
        traffic, first = calm_traffic(series, 2 * WEEKS, rng), WEEKS * 7 * STEPS_PER_DAY
        detector, loads = partial(causal, traffic.iloc[:first]), traffic.iloc[first:].copy()
        figures[f"a week, {series}"] = len(detector(loads, None)) / WEEKS
        victims = rng.choice(loads.columns, DOUBLINGS, replace=False)
        starts = {name: int(rng.integers(LATEST_DOUBLING)) for name in victims}
        for name, first in starts.items():
            loads.iloc[first : first + DOUBLING_STEPS, loads.columns.get_loc(name)] *= 2
        events = events_in_steps(detector, loads, None)
        for name, first in starts.items():
            found.append(bool(naming(events, name, first, first + DOUBLING_STEPS - 1)))
    return figures | {"doublings found": float(np.mean(found))}
