"""What the routes say about the flows of an event."""

from collections import Counter
from math import inf, isclose

import numpy as np

from gpuad.core.routing import Routing

# Routes whose shares are in proportion to within this look the same.
SHARE_TOLERANCE = 1e-5

Unseen = frozenset[int]


class Routes:
    """What the links reveal about an event's flows, but for those that were `unseen` meanwhile."""

    def __init__(self, routing: Routing) -> None:
        self._routing, self._by_flow = routing, routing.matrix.tocsc()
        self._hops: list[int] = np.diff(self._by_flow.indptr).tolist()
        # Events come back to the same few flows and links.
        self._routes: dict[int, dict[int, float]] = {}
        self._crossing: dict[int, set[int]] = {}

    def unseen(self, loads: np.ndarray) -> Unseen:
        """The links that have no reading in these `loads` (steps, links). Series need none."""
        if self._routing.direct:
            return frozenset()
        return frozenset(np.isnan(np.fmax.reduce(loads)).nonzero()[0].tolist())

    def showing(self, flows: list[int], unseen: Unseen) -> list[int]:
        """The links that the flows cross, the most shared first."""
        if self._routing.direct:
            return []
        if len(flows) == 1:
            return sorted(self._route(flows[0], unseen))
        counts = Counter(link for flow in flows for link in self._route(flow, unseen))
        return sorted(counts, key=lambda link: (-counts[link], link))

    def most_carried(self, flows: list[int], loads: np.ndarray) -> float:
        """What the flows' quietest links allow them, each or together."""
        unseen = self.unseen(loads[None])
        routes = [self._route(flow, unseen) for flow in flows]
        each = sum(
            min((loads[link] / share for link, share in route.items()), default=inf)
            for route in routes
        )
        shared = set(routes[0]).intersection(*routes)
        least_share = min([1, *(share for route in routes for share in route.values())])
        together = min((loads[link] for link in shared), default=inf) / least_share
        return max(float(min(each, together)), 0)

    def tell_apart(self, flows: list[int], unseen: Unseen) -> tuple[list[int], list[int]]:
        """Keep the first of flows that look the same; return those kept, and their look-alikes."""
        if self._routing.direct:
            return flows, []
        kept: list[int] = []
        alike: list[int] = []
        for flow in flows:
            if flow not in alike:
                kept.append(flow)
                route = self._route(flow, unseen)
                most = len(route) + len(unseen)
                others = (k for k in self._crossing_all(route) - {flow} if self._hops[k] <= most)
                alike += sorted(k for k in others if _look_alike(route, self._route(k, unseen)))
        return kept, alike

    def sharing(self, flows: list[int], unseen: Unseen) -> set[int]:
        """The flows that cross the whole route of one of these."""
        return {k for flow in flows for k in self._crossing_all(self._route(flow, unseen))}

    def _crossing_all(self, route: dict[int, float]) -> set[int]:
        for link in route.keys() - self._crossing.keys():
            self._crossing[link] = set(self._routing.crossing([link])[0].tolist())
        return set.intersection(*(self._crossing[link] for link in route)) if route else set()

    def _route(self, flow: int, unseen: Unseen) -> dict[int, float]:
        """Its share on each of the other links."""
        if flow not in self._routes:
            entries = slice(*self._by_flow.indptr[flow : flow + 2])
            links, shares = self._by_flow.indices[entries], self._by_flow.data[entries]
            self._routes[flow] = dict(zip(links.tolist(), shares.tolist(), strict=True))
        if unseen.isdisjoint(route := self._routes[flow]):
            return route
        return {link: share for link, share in route.items() if link not in unseen}


def _look_alike(route: dict[int, float], other: dict[int, float]) -> bool:
    if route.keys() != other.keys():
        return False
    first, *ratios = (other[link] / share for link, share in route.items())
    return all(isclose(ratio, first, rel_tol=SHARE_TOLERANCE) for ratio in ratios)
