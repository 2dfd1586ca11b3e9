"""What the routes say about the flows of an event."""

from collections import Counter

import numpy as np

from gpuad.core.routing import Routing


class Routes:
    """What the links that were `seen` during an event reveal about its flows."""

    def __init__(self, routing: Routing) -> None:
        self._direct = routing.direct
        self._by_link = routing.matrix
        self._by_flow = routing.matrix.tocsc()
        self._hops = np.diff(self._by_flow.indptr)

    def showing(self, flows: list[int], seen: np.ndarray) -> list[int]:
        """The links that the flows cross, the most shared first."""
        if self._direct:
            return []
        counts = Counter(link for flow in flows for link in self._route(flow, seen)[0].tolist())
        return sorted(counts, key=lambda link: (-counts[link], link))

    def most_carried(self, flows: list[int], loads: np.ndarray) -> float:
        """What the flows' quietest links allow them, each or together."""
        routes = [self._route(flow, ~np.isnan(loads)) for flow in flows]
        each = sum(np.min(loads[links] / shares, initial=np.inf) for links, shares in routes)
        links, shares = map(np.concatenate, zip(*routes, strict=True))
        shared = np.bincount(links, minlength=len(loads)) == len(flows)
        together = np.min(loads[shared], initial=np.inf) / np.min(shares, initial=1)
        return max(float(min(each, together)), 0)

    def tell_apart(self, flows: list[int], seen: np.ndarray) -> tuple[list[int], list[int]]:
        """Keep the first of flows that look the same; return those kept, and their look-alikes."""
        if self._direct:
            return flows, []
        kept: list[int] = []
        alike: list[int] = []
        for flow in flows:
            if flow not in alike:
                kept.append(flow)
                alike += self._look_alikes(flow, seen)
        return kept, alike

    def sharing(self, flows: list[int], seen: np.ndarray) -> set[int]:
        """The flows that cross the whole route of one of these."""
        routes = (self._route(flow, seen)[0] for flow in flows)
        return {other for links in routes for other in self._crossing_all(links).tolist()}

    def _crossing_all(self, links: np.ndarray) -> np.ndarray:
        if len(links) == 0:
            return links
        starts, neighbours = self._by_link.indptr, self._by_link.indices
        crossing = np.concatenate([neighbours[starts[link] : starts[link + 1]] for link in links])
        return (np.bincount(crossing) == len(links)).nonzero()[0]

    def _look_alikes(self, flow: int, seen: np.ndarray) -> list[int]:
        links, shares = self._route(flow, seen)
        candidates = self._crossing_all(links)
        if seen.all():  # Then only routes of the same length can look the same.
            candidates = candidates[self._hops[candidates] == len(links)]
        alike = []
        for other in candidates[candidates != flow].tolist():
            _, its_shares = self._route(other, seen)
            if len(its_shares) == len(shares) and np.allclose(
                its_shares / its_shares[0], shares / shares[0]
            ):
                alike.append(other)
        return alike

    def _route(self, flow: int, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries = slice(*self._by_flow.indptr[flow : flow + 2])
        links, shares = self._by_flow.indices[entries], self._by_flow.data[entries]
        return links[seen[links]], shares[seen[links]]
