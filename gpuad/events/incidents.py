"""The incidents that matter, within a budget of false alarms for the whole network."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from gpuad.events.cells import Cells
from gpuad.events.crowds import Crowd, find_crowds
from gpuad.events.grouping import SLACK_SHARE, group_runs
from gpuad.events.runs import Runs
from gpuad.events.significance import network_total, raise_large, rate_crowd, rate_rarity
from gpuad.events.spans import find_spans
from gpuad.events.table import Incident
from gpuad.events.usual import estimate_flows

# Rises and falls are tested at several lengths, which overlap so much that they count as two.
TESTS_A_CELL = 4
# The crowd gets an eighth of the budget.
CROWD_TESTS = 8
MAX_CHANCE = 0.05
# An incident sixteen times as long is twice as bad.
LENGTH_POWER = 0.25


class Significance(NamedTuple):
    """Of each cell (T, flows), and of the crowd (T,); NaN where there is nothing to judge."""

    cells: np.ndarray
    crowd: np.ndarray


class _Span(NamedTuple):
    first: int
    last: int
    flow: int
    size: float
    score: float


def rate_scores(cells: Cells) -> Significance:
    """The significance for a method that gives none, from its scores and its expectation."""
    visible, sizes = ~np.isnan(cells.scores), np.nan_to_num(cells.anomalies)
    deviations = np.copysign(np.clip(np.nan_to_num(cells.scores), 0, 1e9), sizes)
    significance = rate_rarity(deviations, visible)
    if cells.shares_unit and cells.never_negative:
        levels = _usual_flows(cells)
        raise_large(significance, sizes, deviations, np.abs(levels), network_total(levels))
    crowd = rate_crowd(cells.deviations, ~np.isnan(cells.observed - cells.expected))
    return Significance(np.where(visible, significance, np.nan), crowd)


def find_incidents(cells: Cells, significance: Significance, budget: float) -> list[Incident]:
    """With `budget` false alarms a week expected among them, at most."""
    # Reductions that skip NaN, without a copy.
    highest, lowest = np.fmax.reduce(significance.cells), np.fmin.reduce(significance.cells)
    active = max(np.sum((highest > 0) | (lowest < 0)), 1)
    threshold, crowd_threshold = (
        -special.ndtri(min(budget / (cells.week * tests), MAX_CHANCE))
        for tests in (TESTS_A_CELL * active, CROWD_TESTS)
    )
    total = float(network_total(_usual_flows(cells))) if cells.shares_unit else 0.0
    crowds = list(find_crowds(significance.crowd, crowd_threshold, cells))
    incidents = []
    for sign, peaks in ((1, highest), (-1, -lowest)):
        spans = []
        for flow in np.flatnonzero(peaks > threshold).tolist():
            rarity, sizes = sign * significance.cells[:, flow], sign * cells.anomalies[:, flow]
            for first, last in find_spans(rarity, sizes, threshold, cells.pause):
                part, peak = sizes[first : last + 1], np.nanmax(rarity[first : last + 1])
                score = (
                    _score_share(part, total)
                    if total
                    else _score_rarity(part / cells.noise(flow), peak)
                )
                spans.append(_Span(first, last, flow, np.nanmax(part), score))
        for crowd in crowds:
            if sign * crowd.sizes.sum() > 0:
                parts = {span for span in spans if _is_part(span, crowd, cells.pause)}
                spans = [span for span in spans if span not in parts]
                if total:
                    score = _score_share(sign * crowd.sizes, total)
                else:
                    moves = cells.deviations[crowd.first : crowd.last + 1, crowd.flows]
                    score = _score_rarity(sign * moves, crowd.significance)
                score = max([score, *(part.score for part in parts)])
                incidents.append(Incident(crowd.first, crowd.flows, crowd.sizes, score))
        incidents += _merge(sorted(spans), sign, total, cells)
    return incidents


def _score_share(sizes: np.ndarray, total: float) -> float:
    """The peak in percent of the network's `total`, weighted by the length at that height."""
    sizes = np.fmax(sizes, 0).astype(float)
    return float(100 * sizes.max() / total * (sizes.sum() / sizes.max()) ** LENGTH_POWER)


def _score_rarity(deviations: np.ndarray, significance: float) -> float:
    """The significance, weighted by the sum of the span's deviations."""
    return float(significance * np.fmax(deviations, 0).sum(dtype=float) ** LENGTH_POWER)


def _usual_flows(cells: Cells) -> np.ndarray:
    levels = np.ma.median(
        np.ma.masked_invalid(cells.expected[:: len(cells.expected) // 999 + 1]), 0
    )
    known, levels = ~np.ma.getmaskarray(levels), levels.filled(0).astype(cells.expected.dtype)
    return (
        levels
        if cells.routing.direct
        else estimate_flows(levels[None], known[None], cells.routing)[0]
    )


def _is_part(span: _Span, crowd: Crowd, pause: int) -> bool:
    steps = crowd.last - crowd.first + 1
    overlaps = span.first <= crowd.last + pause and span.last >= crowd.first - pause
    if not overlaps or span.last - span.first >= 2 * (steps + pause):
        return False
    slack = max(1, SLACK_SHARE * steps)
    together = max(abs(span.first - crowd.first), abs(span.last - crowd.last)) <= slack
    return span.flow in crowd.flows and (together or span.size < crowd.standout_sizes[span.flow])


def _merge(spans: list[_Span], sign: int, total: float, cells: Cells) -> Iterator[Incident]:
    """Spans that start and end together are one incident, if they have a cause in common."""
    if not spans:
        return
    first, last, flow, _, score = map(np.array, zip(*spans, strict=True))
    runs = Runs(flow, first, last, score)
    for members in group_runs(runs, len(cells.scores), cells.routing, cells.labels, cells.pause):
        start = first[members].min()
        sizes = np.zeros(last[members].max() + 1 - start)
        for span in (spans[member] for member in members):
            part = np.nan_to_num(cells.anomalies[span.first : span.last + 1, span.flow])
            sizes[span.first - start :][: len(part)] += sign * np.maximum(sign * part, 0)
        whole = _score_share(sign * sizes, total) if total else float(score[members].max())
        yield Incident(start, list(dict.fromkeys(flow[members].tolist())), sizes, whole)
