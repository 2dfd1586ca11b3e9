"""Merging runs across flows, where one incident explains them."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from functools import cache

import numpy as np
from scipy import special

from gpuad.core.labels import ARROWS, Labels
from gpuad.core.routing import Routing
from gpuad.events.runs import Runs

ENDPOINT_SEPARATORS = (*ARROWS, "_", "-", ":")
SLACK_SHARE = 0.25
# A weak part of an incident is flagged near its peak only, so its times need not match.
WEAK_SHARE = 0.3
# Unrelated groups of flows merge if this many move together, and chance is this unlikely.
MIN_COINCIDENT = 3
COINCIDENCE_LEVEL = 1e-3
NETWORK_WIDE_SHARE = 0.5
# A flow is left to another cause that explains this many times more flows.
BETTER_CAUSE_FACTOR = 2


class Grouper:
    """Of the flows of one network."""

    def __init__(self, routing: Routing, labels: Labels) -> None:
        self._flows, paths, ends = routing.flows, routing.matrix.tocsc(), _endpoints(labels)

        @cache
        def causes(flow: int) -> frozenset[Hashable]:
            links = paths.indices[paths.indptr[flow] : paths.indptr[flow + 1]].tolist()
            nodes = [("from", ends[flow][0]), ("to", ends[flow][1])] if ends else []
            return frozenset(links + nodes)

        self._causes = causes

    def group(self, runs: Runs, steps: int, pause: int | None = None) -> Iterator[list[int]]:
        """Yield the runs of each incident, strongest first.

        The strongest free run takes those that move with it and share one link, source or
        destination with it; or all that move with it, if they are too many for chance. Runs that
        are whole spans come with a `pause`, within which they must start and end together.
        """
        free = np.ones(len(runs.flow), dtype=bool)
        for seed in np.argsort(-runs.peak_score, kind="stable").tolist():
            if not free[seed]:
                continue
            near = _moving_with(runs, seed, pause)
            near = near[free[near]]
            if len(near) == 1:
                free[seed] = False
                yield [seed]
                continue
            near = near[np.argsort(-runs.peak_score[near], kind="stable")]
            flows = list(dict.fromkeys(runs.flow[near].tolist()))
            groups = _by_common_cause(flows, self._causes)
            own = next(groups)
            if len(own) < len(flows) and not _all_related(runs, near, groups, steps, self._flows):
                near = near[np.isin(runs.flow[near], own)]
            free[near] = False
            yield near.tolist()


def _moving_with(runs: Runs, seed: int, pause: int | None) -> np.ndarray:
    """Runs that start and end with the seed, or lie within it and are much weaker."""
    first, last = int(runs.first[seed]), int(runs.last[seed])
    slack = max(1, int(SLACK_SHARE * (last - first + 1)))
    slack = slack if pause is None else min(slack, pause)
    window = np.arange(*runs.first.searchsorted((first - slack, last + 1)).tolist())
    if len(window) == 1:
        return window
    within = (first <= runs.last[window]) & (runs.last[window] <= last + slack)
    aligned = (runs.first[window] <= first + slack) & (runs.last[window] >= last - slack)
    weak = runs.peak_score[window] < WEAK_SHARE * runs.peak_score[seed]
    return window[within & (aligned | (weak & (pause is None)))]


def _by_common_cause(
    flows: list[int], causes: Callable[[int], frozenset[Hashable]]
) -> Iterator[list[int]]:
    """Split flows into groups: the first that is left, with those that share its best cause."""
    while flows:
        first, *others = flows
        votes = Counter(cause for flow in flows for cause in causes(flow))
        most = max((votes[cause] for cause in causes(first)), default=0)
        # Ties all count, so that the order of the links does not matter.
        best = {cause for cause in causes(first) if votes[cause] == most}
        better = {cause for cause, count in votes.items() if count > BETTER_CAUSE_FACTOR * most}
        group, flows = [first], []
        for flow in others:
            joins = best & causes(flow) and not better & causes(flow)
            (group if joins else flows).append(flow)
        yield group


def _all_related(
    runs: Runs, near: np.ndarray, other_groups: Iterator[list[int]], steps: int, flows: int
) -> bool:
    """Whether more moves with the seed, the first of `near`, than chance explains."""
    duration = runs.last[near[0]] - runs.first[near[0]] + 1
    by_chance = (len(runs.flow) - len(near)) / steps * duration

    def too_many(count: int) -> bool:
        # gammainc(k, mean) is the chance of k or more Poisson arrivals.
        return (
            count >= MIN_COINCIDENT and special.gammainc(count - 1, by_chance) < COINCIDENCE_LEVEL
        )

    moving = len(np.unique(runs.flow[near]))
    if moving > NETWORK_WIDE_SHARE * flows and too_many(moving):
        return True
    # Flows with a common cause are one coincidence, however many they are.
    return any(too_many(count) for count, _ in enumerate(other_groups, start=2))


def _endpoints(labels: Labels) -> list[tuple[Hashable, ...]] | None:
    """Each flow's source and destination, where the names or the shape give them."""
    if labels.flows.nlevels == 2:
        return list(labels.flows)
    for separator in ENDPOINT_SEPARATORS:
        if all(str(name).count(separator) == 1 for name in labels.flow_names):
            ends = [tuple(map(str.strip, str(name).split(separator))) for name in labels.flow_names]
            sources, destinations = map(set, zip(*ends, strict=True))
            # An arrow is explicit. "cpu_user" is not a flow, which shows in having no node on
            # both sides.
            if separator in ARROWS or sources & destinations:
                return list(ends)
    return None
