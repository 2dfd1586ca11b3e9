"""Describing each incident as a row that an operator can act on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.labels import Labels
from gpuad.core.routing import Routing
from gpuad.scoring.incidents import group_runs
from gpuad.scoring.runs import find_runs

COLUMNS = ["start", "end", "series", "size", "score", "links", "alternatives"]
# A large anomaly spills a little onto flows that share its links. They are not worth naming.
SPILL_SHARE = 0.1


@dataclass(frozen=True)
class Cells:
    """A result's arrays on the host."""

    flags: np.ndarray  # (T, flows)
    scores: np.ndarray  # (T, flows)
    anomalies: np.ndarray  # (T, flows)
    observed: np.ndarray  # (T, links)


def find_events(cells: Cells, routing: Routing, labels: Labels) -> pd.DataFrame:
    """The table of `Detection.events`, worst first."""
    runs = find_runs(cells.flags, cells.scores)
    routes = _Routes(routing)
    flow_names, link_names = labels.flows.tolist(), labels.links.tolist()
    rows: list[tuple[Any, ...]] = []
    for members in group_runs(runs, len(cells.flags), routing, labels):
        first, last = runs.first[members].min(), runs.last[members].max()
        during = slice(first, last + 1)
        strengths = runs.peak_score[members]
        named = routing.direct | (strengths >= SPILL_SHARE * strengths[0])
        flows = list(dict.fromkeys(runs.flow[members][named].tolist()))
        seen = cells.observed[during].sum(axis=0) > 0
        series, alternatives = routes.tell_apart(flows, seen)
        flagged = cells.flags[during, flows]
        totals = np.where(flagged, cells.anomalies[during, flows], 0).sum(axis=1)
        rows.append(
            (
                first,
                last,
                [flow_names[flow] for flow in series],
                float(totals[np.abs(totals).argmax()]),
                float(np.linalg.norm(cells.scores[during, flows][flagged].astype(float))),
                [link_names[link] for link in routes.showing(series, seen)],
                [flow_names[flow] for flow in alternatives],
            )
        )
    events = pd.DataFrame(rows, columns=COLUMNS).astype({"size": float, "score": float})
    for column in ("start", "end"):
        events[column] = labels.times[events[column].to_numpy(int)].to_flat_index()
    return events.sort_values("score", ascending=False, kind="stable", ignore_index=True)


class _Routes:
    """What the links that were `seen` during an event reveal about its flows."""

    def __init__(self, routing: Routing) -> None:
        self._direct = routing.direct
        self._by_link = routing.matrix
        self._by_flow = routing.matrix.tocsc()

    def showing(self, flows: list[int], seen: np.ndarray) -> list[int]:
        """The links that the flows cross, the most shared first."""
        if self._direct:
            return []
        crossed = np.concatenate([self._route(flow, seen)[0] for flow in flows])
        links, counts = np.unique(crossed, return_counts=True)
        return links[np.argsort(-counts, kind="stable")].tolist()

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

    def _look_alikes(self, flow: int, seen: np.ndarray) -> list[int]:
        links, shares = self._route(flow, seen)
        if len(links) == 0:
            return []
        starts, neighbours = self._by_link.indptr, self._by_link.indices
        candidates = neighbours[starts[links[0]] : starts[links[0] + 1]]
        for link in links[1:]:
            candidates = np.intersect1d(candidates, neighbours[starts[link] : starts[link + 1]])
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
