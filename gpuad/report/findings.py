"""What a plot or a page shows of a detection, as plain data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpuad.core.labels import Labels
from gpuad.core.routing import Routing
from gpuad.events.causes import Cause, is_fault

HEAT_COLUMNS, HEAT_ROWS = 240, 150
# Where the colour changes, in multiples of the threshold: blues below it, reds above.
HEAT_EDGES = (0.25, 0.5, 0.75, 1, 2, 4)
HEAT_COLOURS = ("#f5f8fc", "#e8f0f9", "#cddff1", "#93b9de", "#f59e42", "#dc4a26", "#8c1127")
UNSCORED_COLOUR = "#d6d3cd"
UNSCORED = -1
CONTEXT_STEPS = 48


@dataclass(frozen=True)
class Excerpt:
    """The traffic around an event, on the measured series that shows it most clearly."""

    name: str
    link: int
    steps: range
    during: range
    observed: np.ndarray
    expected: np.ndarray


@dataclass(frozen=True)
class Findings:
    """A result on the host. An `event` is a row of `events.itertuples()`."""

    scores: np.ndarray  # (T, flows)
    observed: np.ndarray  # (T, links), NaN where missing
    expected: np.ndarray  # (T, links)
    events: pd.DataFrame
    threshold: float
    terms: str  # what was asked of the events
    shortage: str | None  # why a lack of events would mean nothing
    routing: Routing
    labels: Labels
    info: dict[str, Any]
    faults: np.ndarray | None = None  # (T, links), as in `Estimate`

    def heat(self) -> np.ndarray:
        """(groups of flows, groups of steps): indices into HEAT_COLOURS, or UNSCORED."""
        pooled = self.scores
        # The maximum keeps one anomalous cell visible among any number of normal ones.
        for axis, most in ((0, HEAT_COLUMNS), (1, HEAT_ROWS)):
            if (size := pooled.shape[axis]) > most:
                pooled = np.fmax.reduceat(pooled, np.arange(most) * size // most, axis=axis)
        threshold = np.clip(self.threshold, -1e300, 1e300)
        edges = threshold + (np.array(HEAT_EDGES) - 1) * abs(threshold)
        return np.where(np.isnan(pooled), UNSCORED, np.searchsorted(edges, pooled)).T

    def steps_of(self, event: Any) -> range:
        return range(self._step_numbers[event.start], self._step_numbers[event.end] + 1)

    def flow_of(self, event: Any) -> int:
        """The position of the event's strongest flow."""
        return self._flow_numbers[event.series[0]]

    def path_of(self, event: Any) -> np.ndarray:
        """The positions of the links that the strongest flow crosses, measured or not."""
        return self._links_crossed([self.flow_of(event)])

    def links_of(self, event: Any) -> tuple[list[int], list[int]]:
        """The positions of the links at fault, and of those that took their traffic over."""
        if event.cause == Cause.TRAFFIC.text:
            return [], []
        links = [self._link_numbers[name] for name in event.links]
        if event.cause == Cause.NO_DATA.text or self.faults is None:
            return links, []
        during = self.steps_of(event)
        at_fault = is_fault(self.faults[during.start : during.stop]).sum(axis=0)
        return [k for k in links if at_fault[k]], [k for k in links if not at_fault[k]]

    def excerpt(self, event: Any) -> Excerpt:
        during = self.steps_of(event)
        flows = [self._flow_numbers[name] for name in event.series]
        path = np.array(self.links_of(event)[0][:1], int)
        if len(path) == 0:
            path = self._links_crossed(flows)
        margin = max(CONTEXT_STEPS, len(during))
        steps = range(max(0, during.start - margin), min(len(self.scores), during.stop + margin))
        observed = self.observed[steps.start : steps.stop, path].astype(float)
        expected = self.expected[steps.start : steps.stop, path].astype(float)
        gaps = np.fmax(np.abs(observed - expected), 0)
        inside = gaps[during.start - steps.start : during.stop - steps.start].sum(axis=0)
        # The mean over all links keeps a nearly idle one from winning on a tiny change.
        usual = np.median(gaps, axis=0) + gaps.mean()
        clarity = inside / np.maximum(usual, np.finfo(float).tiny)
        clearest = np.argmax(np.where(np.isnan(observed).all(axis=0), -1, clarity))
        name = str(self.labels.links[path[clearest]])
        return Excerpt(
            name, int(path[clearest]), steps, during, observed[:, clearest], expected[:, clearest]
        )

    def _links_crossed(self, flows: list[int]) -> np.ndarray:
        starts, links = self._by_flow.indptr, self._by_flow.indices
        return np.unique(np.concatenate([links[starts[flow] : starts[flow + 1]] for flow in flows]))

    @cached_property
    def _by_flow(self) -> sparse.csc_array:
        return sparse.csc_array(self.routing.matrix != 0)

    @cached_property
    def _step_numbers(self) -> dict[Any, int]:
        """Of the steps at which an event starts or ends."""
        times = self.labels.times.to_flat_index()
        steps = np.flatnonzero(times.isin(self.events["start"]) | times.isin(self.events["end"]))
        return dict(zip(times[steps], steps.tolist(), strict=True))

    @cached_property
    def _link_numbers(self) -> dict[Any, int]:
        return {name: link for link, name in enumerate(self.labels.links.tolist())}

    @cached_property
    def _flow_numbers(self) -> dict[Any, int]:
        return {name: flow for flow, name in enumerate(self.labels.flows.tolist())}
