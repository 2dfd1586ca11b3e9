"""Merging runs across flows, where one incident explains them."""

from collections import Counter
from collections.abc import Hashable, Iterator

import numpy as np
from scipy import special

from gpuad.core.labels import Labels
from gpuad.core.routing import Routing
from gpuad.scoring.runs import Runs

ENDPOINT_SEPARATORS = ("->", "→", ">", "_", "-", ":")
SLACK_SHARE = 0.25
# A weak part of an incident is flagged near its peak only, so its times need not match.
WEAK_SHARE = 0.3
# Unrelated flows are merged when at least this many move together, and chance is this unlikely.
MIN_COINCIDENT_RUNS = 3
COINCIDENCE_LEVEL = 1e-3


def group_runs(runs: Runs, steps: int, routing: Routing, labels: Labels) -> Iterator[list[int]]:
    """Yield the runs of each incident, strongest first.

    The strongest free run takes those that move with it and share one link, source or destination
    with it; or all that move with it, if they are too many for chance.
    """
    paths = routing.matrix.tocsc()
    ends = _endpoints(labels)

    def causes(flow: int) -> list[Hashable]:
        links = paths.indices[paths.indptr[flow] : paths.indptr[flow + 1]].tolist()
        return links + ([("from", ends[flow][0]), ("to", ends[flow][1])] if ends else [])

    free = np.ones(len(runs.flow), dtype=bool)
    for seed in np.argsort(-runs.peak_score, kind="stable"):
        if not free[seed]:
            continue
        near = _moving_with(runs, seed)
        near = near[free[near]]
        near = near[np.argsort(-runs.peak_score[near], kind="stable")]
        if not _beyond_chance(runs, near, seed, steps):
            own = causes(runs.flow[seed])
            shared = [[c for c in causes(runs.flow[run]) if c in own] for run in near]
            # Ties all count, so that the order of the links does not matter.
            votes = Counter(cause for of_run in shared for cause in of_run)
            best = {cause for cause, count in votes.items() if count == max(votes.values())}
            near = near[[not best.isdisjoint(of_run) for of_run in shared]]
        free[near] = False
        yield near.tolist()


def _moving_with(runs: Runs, seed: int) -> np.ndarray:
    """Runs that start and end with the seed, or lie within it and are much weaker."""
    first, last = runs.first[seed], runs.last[seed]
    slack = max(1, int(SLACK_SHARE * (last - first + 1)))
    window = np.arange(*np.searchsorted(runs.first, [first - slack, last + 1]))
    within = (first <= runs.last[window]) & (runs.last[window] <= last + slack)
    aligned = (runs.first[window] <= first + slack) & (runs.last[window] >= last - slack)
    weak = runs.peak_score[window] < WEAK_SHARE * runs.peak_score[seed]
    return window[within & (aligned | weak)]


def _beyond_chance(runs: Runs, near: np.ndarray, seed: int, steps: int) -> bool:
    others = len(np.unique(runs.flow[near])) - 1
    by_chance = (len(runs.flow) - len(near)) / steps * (runs.last[seed] - runs.first[seed] + 1)
    # gammainc(k, mean) is the chance of k or more Poisson arrivals.
    return bool(
        others + 1 >= MIN_COINCIDENT_RUNS
        and special.gammainc(others, by_chance) < COINCIDENCE_LEVEL
    )


def _endpoints(labels: Labels) -> list[tuple[Hashable, ...]] | None:
    """Each flow's source and destination, where the names or the shape give them."""
    if labels.flows.nlevels == 2:
        return list(labels.flows)
    for separator in ENDPOINT_SEPARATORS:
        ends = [tuple(part.strip() for part in str(name).split(separator)) for name in labels.flows]
        if all(len(pair) == 2 for pair in ends):
            sources, destinations = map(set, zip(*ends, strict=True))
            # An arrow is explicit. "cpu_user" is not a flow, which shows in having no node on
            # both sides.
            if separator in ENDPOINT_SEPARATORS[:3] or sources & destinations:
                return list(ends)
    return None
