"""Many series moving at once, as one incident."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpuad.events import spans
from gpuad.events.cells import Cells
from gpuad.events.grouping import SLACK_SHARE
from gpuad.events.spans import Span
from gpuad.events.tails import BODY_LIMIT
from gpuad.events.usual import estimate_flows

# A crowd's span reaches as far as its significance stays within this of the threshold.
EDGE_MARGIN = 1.0
# A series took part if its mean lies two standard errors out. Steps are not independent, so no
# span counts as more than nine.
MOVED_ERRORS = 2.0
MAX_INDEPENDENT_STEPS = 9
MIN_SERIES = 3
# Fewer links than this share are explained by the flows that cross them, if those are few.
MIN_LINK_SHARE = 2 / 3
MAX_FEW_INCIDENTS = 4
# A series that strays this many times as far as the crowd has an incident of its own.
STANDOUT_FACTOR = 8


@dataclass(frozen=True)
class Crowd:
    """A span in which many flows moved the same way."""

    first: int
    last: int
    sign: float
    flows: list[int]  # those that moved most come first
    sizes: np.ndarray  # (steps,): their total
    significance: float
    standout_sizes: np.ndarray  # (flows,): a larger change is no part of the crowd

    def meets(self, span: Span, cells: Cells) -> bool:
        """Whether one flow's span comes within a pause of this incident."""
        return _meets(span, self.first, self.last, cells.pause)

    def holds(self, span: Span, cells: Cells) -> bool:
        """Whether one flow's span is a part of this incident."""
        if not _lies_in(span, self.first, self.last, cells.pause):
            return False
        small = abs(span.size) < self.standout_sizes[span.flow]
        slack = max(1, SLACK_SHARE * (self.last - self.first + 1))
        together = max(abs(span.first - self.first), abs(span.last - self.last)) <= slack
        if self.sign * span.size > 0 and span.flow in self.flows:
            return small or together
        # With so many hidden flows moving, the links cannot tell which did, or which way.
        return small and not cells.routing.direct

    def without(self, spans: Collection[Span], cells: Cells) -> "Crowd":
        """Less the measured series that have one of these spans at the time."""
        gone = {span.flow for span in spans if span.first <= self.last and span.last >= self.first}
        flows = [flow for flow in self.flows if flow not in gone]
        sizes = cells.residual[self.first : self.last + 1, flows].sum(axis=1)
        return replace(self, flows=flows if np.any(self.sign * sizes > 0) else [], sizes=sizes)


def find_crowds(
    significance: np.ndarray, threshold: float, found: Collection[Span], cells: Cells
) -> Iterator[Crowd]:
    """From the crowd's `significance` (T,), and the spans `found` in single flows."""
    near = np.flatnonzero(significance > threshold - EDGE_MARGIN)
    for first, last in spans.find_stretches(near, cells.pause):
        during = slice(first, last + 1)
        peak = float(np.nanmax(significance[during]))
        if peak <= threshold:
            continue
        means = np.clip(cells.deviations[during], -BODY_LIMIT, BODY_LIMIT).mean(axis=0)
        sign = float(np.sign(means.sum()))
        steps = min(last - first + 1, MAX_INDEPENDENT_STEPS)
        moved = np.flatnonzero(sign * means > MOVED_ERRORS / steps**0.5)
        if len(moved) < MIN_SERIES or _few_flows_explain(during, len(moved), found, cells):
            continue
        during = _trim(during, sign * cells.deviations[during, moved])
        share_out = _among_series if cells.routing.direct else _among_flows
        flows, sizes, standouts = share_out(cells, during, moved, sign)
        if len(flows):
            yield Crowd(during.start, during.stop - 1, sign, flows.tolist(), sizes, peak, standouts)


def _meets(span: Span, first: int, last: int, pause: int) -> bool:
    return span.first <= last + pause and span.last >= first - pause


def _lies_in(span: Span, first: int, last: int, pause: int) -> bool:
    is_short = span.last - span.first < 2 * (last - first + 1 + pause)
    return is_short and _meets(span, first, last, pause)


def _few_flows_explain(during: slice, moved: int, found: Collection[Span], cells: Cells) -> bool:
    """Whether the links that `moved` are the routes of a few flows, or one dead link's."""
    if cells.routing.direct:
        return False
    measured = np.sum(~np.isnan(cells.observed[during]).all(axis=0))
    inside = [span for span in found if _lies_in(span, during.start, during.stop - 1, cells.pause)]
    times = {(span.first, span.last, span.size > 0) for span in inside}
    return bool(moved < MIN_LINK_SHARE * measured and len(times) <= MAX_FEW_INCIDENTS)


def _trim(during: slice, deviations: np.ndarray) -> slice:
    """Without the steps at either end in which the series had not moved yet, or any more."""
    moves = np.clip(deviations, -BODY_LIMIT, BODY_LIMIT).mean(axis=1)
    steps = np.flatnonzero(moves >= spans.EDGE_SHARE * np.median(moves[moves > 0]))
    return slice(during.start + int(steps[0]), during.start + int(steps[-1]) + 1)


def _among_series(
    cells: Cells, during: slice, moved: np.ndarray, sign: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    residual, deviations = sign * cells.residual[during], sign * cells.deviations[during]
    strengths = (residual if cells.shares_unit else deviations)[:, moved].sum(axis=0)
    noise = np.abs(residual).max(axis=0) / np.maximum(np.abs(deviations).max(axis=0), 1e-9)
    usual = np.median(deviations[:, moved].max(axis=0))
    order = np.argsort(-strengths, kind="stable")
    return moved[order], sign * residual[:, moved].sum(axis=1), STANDOUT_FACTOR * usual * noise


def _among_flows(
    cells: Cells, during: slice, moved: np.ndarray, sign: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """No few flows explain it, so the change at the peak is spread as evenly as the links allow."""
    profile = sign * cells.residual[during, moved].sum(axis=1)
    step = during.start + int(profile.argmax())
    loads = np.stack([cells.observed[step], cells.expected[step]])
    known = np.broadcast_to(~np.isnan(loads).any(axis=0), loads.shape)
    seen, usual = estimate_flows(loads, known, cells.routing)
    changes = sign * (seen - usual)
    flows = np.argsort(-changes, kind="stable")[: np.sum(changes > 0)]
    size = changes[flows].sum()
    return flows, sign * size * profile / profile.max(), np.full(len(changes), size / 2)
