"""Keeping daily cycles on local time across clock changes."""

from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd

from gpuad.backend.arrays import Array, namespace
from gpuad.core.estimate import Estimate
from gpuad.core.observation import Observation
from gpuad.core.period import DAY


def local_places(observation: Observation) -> np.ndarray | None:
    """Where each step must stand for its position to give its local phase; None if it does already.

    Unobserved steps fill the hour that spring skips. The hour that autumn repeats is moved on by a
    whole period.
    """
    times, period = observation.labels.times, observation.period
    if getattr(times, "tz", None) is None or not period:
        return None
    step = times[1] - times[0]
    if step >= DAY or (step * prod(period)) % DAY:
        return None
    moves = np.diff(np.asarray((times.tz_localize(None) - pd.Timestamp(0)) // step))
    if (moves == 1).all():
        return None
    return np.append(0, np.cumsum((moves - 1) % prod(period) + 1))


def spread_out(observation: Observation, places: np.ndarray) -> Observation:
    """The observation with its steps at `places`, and local times that are NaT in between."""
    xp = namespace(observation.values)

    def placed(cells: Array) -> Array:
        whole = xp.zeros((int(places[-1]) + 1, cells.shape[1]), dtype=cells.dtype)
        whole[xp.asarray(places)] = cells
        return whole

    values, observed = placed(observation.values), placed(observation.observed)
    clock = pd.Series(observation.labels.times.tz_localize(None), places)
    labels = replace(observation.labels, times=pd.DatetimeIndex(clock.reindex(range(len(values)))))
    return replace(observation, values=values, observed=observed, labels=labels)


def gather(estimate: Estimate, places: np.ndarray) -> Estimate:
    """The estimate at the observation's own steps."""
    rows = namespace(estimate.scores).asarray(places)
    names: tuple[str, ...] = ("scores", "anomalies", "expected", "step_scores")
    names += ("significance", "crowd_significance", "faults")
    arrays = {name: getattr(estimate, name) for name in names}
    return replace(estimate, **{name: a[rows] for name, a in arrays.items() if a is not None})
