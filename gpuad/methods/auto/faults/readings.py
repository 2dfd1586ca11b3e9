"""Faults that show in the readings themselves: those that freeze, and those that fall to zero."""

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_host
from gpuad.backend.fusion import fuse
from gpuad.core.observation import Observation
from gpuad.events.causes import Cause
from gpuad.events.stretches import Stretches, coinciding, find_all, unusually_long
from gpuad.methods.auto.baseline import Baseline
from gpuad.methods.auto.faults.fault import Fault

# A series must change at this share of its other steps, or holding a value is what it does.
MIN_CHANGING_SHARE = 0.9
# A link that is down reads less than this share of its expected load.
DEAD_SHARE = 1e-3
# It must have fallen this many deviations, counting at most this many steps as independent.
MIN_DEAD_DEVIATIONS = 6
MAX_INDEPENDENT_STEPS = 9
MIN_OUTAGE_SERIES = 3


def find_frozen(observation: Observation) -> list[Fault]:
    """Readings that repeat exactly for unusually long, other than at zero or at a cap."""
    values, observed = observation.values, observation.observed
    if not to_host(_ever_held(values, observed)).any():
        return []
    values, observed = to_host(values), to_host(observed)
    pairs, repeats = _find_repeats(values, observed)
    runs = find_all(repeats, ~observed[1:] | ~observed[:-1])
    runs = unusually_long(runs, len(values) / (7 * observation.cycle or len(values)))

    def is_frozen(series: int, first: int, last: int) -> bool:
        others = np.delete(values[:, series], slice(first, last + 2))
        others = others[np.delete(observed[:, series], slice(first, last + 2))]
        if len(others) <= last - first or not others.min() < values[first, series] < others.max():
            return False
        inside = repeats[first : last + 1, series]
        if not inside.all() and len(np.unique(values[first : last + 1, series][inside])) > 1:
            return False
        usual = (repeats[:, series].sum() - inside.sum()) / (
            pairs[:, series].sum() - inside.sum() + 1
        )
        return bool(1 - usual >= MIN_CHANGING_SHARE)

    runs = runs.where(np.array([is_frozen(*run) for run in runs.each()], bool))
    return [
        Fault(Cause.COUNTER, links, first + 1, last + 1) for links, first, last in coinciding(runs)
    ]


def _find_repeats(values: Array, observed: Array) -> tuple[Array, Array]:
    """(T - 1, n): the readings that could repeat the one before, and those that do."""
    pairs = observed[1:] & observed[:-1] & (values[1:] != 0)
    return pairs, pairs & (values[1:] == values[:-1])


@fuse
def _ever_held(values: Array, observed: Array) -> Array:
    repeats = _find_repeats(values, observed)[1]
    return (repeats[1:] & repeats[:-1]).any(axis=0)


@fuse
def _are_dead(depths: Array, values: Array, expected: Array) -> Array:
    return (depths > 0) & (np.abs(values) < DEAD_SHARE * expected)


def find_dead(
    baseline: Baseline, observed: Array, depths: Array | None
) -> tuple[list[Fault], Stretches]:
    """The outages, in which most series read zero; and where else a series clearly does.

    `depths` are the `silent_depths` of those `observed`.
    """
    if depths is None or not (dead := _are_dead(depths, baseline.values, baseline.expected)).any():
        return [], find_all(np.zeros((0, 0), bool))
    depths, dead, observed = map(to_host, (depths, dead, observed))
    busy = observed & to_host(baseline.expected > baseline.noise)
    counts = np.sum(dead & busy, axis=1)
    dark = (2 * counts > busy.sum(axis=1)) & (counts >= MIN_OUTAGE_SERIES)
    outages, silent = [], depths > 0
    for _, first, last in find_all(dark[:, None], ~busy.any(axis=1, keepdims=True)).each():
        links = np.flatnonzero(dead[first : last + 1].any(axis=0))
        # A poller that saves zeros when it fails looks the same.
        outages.append(Fault(Cause.OUTAGE, links, first, last, Cause.COUNTER, lost=True))
        silent[first : last + 1] = False
    # A trickle of keep-alives does not bring a dead link back, so it is dead while it is silent.
    runs = find_all(silent, ~observed)
    runs = runs.where(np.array([dead[a : b + 1, link].any() for link, a, b in runs.each()], bool))
    steps = np.minimum(runs.lengths, MAX_INDEPENDENT_STEPS)
    return outages, runs.where(depths[runs.first, runs.series] * steps**0.5 > MIN_DEAD_DEVIATIONS)
