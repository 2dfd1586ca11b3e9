"""The incidents that matter, within a budget of false alarms for the whole network."""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from gpuad.events.cells import Cells
from gpuad.events.crowds import Crowd, find_crowds
from gpuad.events.grouping import Grouper
from gpuad.events.runs import Runs
from gpuad.events.significance import (
    LARGE_SHARE,
    network_total,
    raise_large,
    rate_crowd,
    rate_rarity,
)
from gpuad.events.spans import Span, find_spans
from gpuad.events.table import Incident
from gpuad.events.usual import estimate_flows
from gpuad_kernels.median import masked_median

# Rises and falls are tested at several lengths, which overlap so much that they count as two.
TESTS_A_CELL = 4
# The crowd gets an eighth of the budget.
CROWD_TESTS = 8
MAX_CHANCE = 0.05
# An incident sixteen times as long is twice as bad.
LENGTH_POWER = 0.25
# A large surge of this many times a series' level is listed by itself, whatever moves with it.
ALONE_FACTOR = 10


class Significance(NamedTuple):
    """Of each cell (T, flows), and of the crowd (T,); NaN where there is nothing to judge."""

    cells: np.ndarray
    crowd: np.ndarray


def rate_scores(cells: Cells) -> Significance:
    """The significance for a method that gives none, from its scores and its expectation."""
    visible, sizes = ~np.isnan(cells.scores), np.nan_to_num(cells.anomalies)
    deviations = np.copysign(np.clip(np.nan_to_num(cells.scores), 0, 1e9), sizes)
    significance = rate_rarity(deviations, visible)
    if cells.shares_unit and cells.never_negative:
        levels = usual_flows(cells)
        usual = np.broadcast_to(levels, sizes.shape)
        raise_large(significance, sizes, deviations, usual, network_total(levels))
    crowd = rate_crowd(cells.deviations, ~np.isnan(cells.observed - cells.expected))
    return Significance(np.where(visible, significance, np.nan), crowd)


def find_incidents(
    cells: Cells, significance: Significance, budget: float, total: float
) -> list[Incident]:
    """With `budget` false alarms a week expected among them, at most. See `usual_total`."""
    # Reductions that skip NaN, without a copy.
    highest, lowest = np.fmax.reduce(significance.cells), np.fmin.reduce(significance.cells)
    active = max(np.sum((highest > 0) | (lowest < 0)), 1)
    threshold, crowd_threshold = find_thresholds(budget, cells.week, active)
    spans = {
        span
        for sign, peaks in ((1, highest), (-1, -lowest))
        for flow in np.flatnonzero(peaks > threshold).tolist()
        for span in _spans_of(flow, sign, significance.cells, threshold, total, cells)
    }
    apart = {span for span in spans if _stands_alone(span, total, cells)}
    merge = partial(_merge, total=total, cells=cells, grouper=Grouper(cells.routing, cells.labels))
    incidents = [each for span in sorted(apart) for each in merge([span], 1)]
    crowds = list(find_crowds(significance.crowd, crowd_threshold, spans, cells))
    core = cache(partial(_core, significance=significance.cells, threshold=threshold))
    for crowd in crowds:
        parts = {
            span
            for span in spans - apart
            if crowd.meets(span, cells)
            and (crowd.holds(span, cells) or crowd.holds(core(span), cells))
        }
        if cells.routing.direct:
            crowd = crowd.without(apart, cells)
        spans -= parts
        if crowd.flows:
            score = max([_score_crowd(crowd, total, cells), *(part.score for part in parts)])
            incidents.append(Incident(crowd.first, crowd.flows, crowd.sizes, score))
    for sign in (1, -1):
        incidents += merge(sorted(s for s in spans - apart if sign * s.size > 0), sign)
    return incidents


def find_thresholds(budget: float, week: float, flows: int) -> tuple[float, float]:
    """The significance of a cell, and of the crowd, that gives `budget` alarms in a `week`."""
    cells, crowd = (
        -float(special.ndtri(min(budget / (week * tests), MAX_CHANCE)))
        for tests in (TESTS_A_CELL * flows, CROWD_TESTS)
    )
    return cells, crowd


def _spans_of(
    flow: int, sign: int, significance: np.ndarray, threshold: float, total: float, cells: Cells
) -> Iterator[Span]:
    rarity, sizes = sign * significance[:, flow], sign * cells.anomalies[:, flow]
    noise = 1.0 if total else cells.noise(flow)
    for first, last in find_spans(rarity, sizes, threshold, cells.pause):
        part = sizes[first : last + 1]
        if total:
            score = score_share(part, total)
        else:
            score = _score_rarity(part / noise, np.fmax.reduce(rarity[first : last + 1]))
        yield Span(first, last, flow, sign * float(np.fmax.reduce(part)), score)


def _core(span: Span, significance: np.ndarray, threshold: float) -> Span:
    """Without the steps at either end that are not significant by themselves."""
    steps = np.flatnonzero(np.abs(significance[span.first : span.last + 1, span.flow]) > threshold)
    if len(steps) == 0:
        return span
    return span._replace(first=span.first + int(steps[0]), last=span.first + int(steps[-1]))


def _stands_alone(span: Span, total: float, cells: Cells) -> bool:
    """A measured series that is large for the network and many times its own level."""
    if not (total and cells.routing.direct and span.size > LARGE_SHARE * total):
        return False
    usual = np.abs(cells.expected[span.first : span.last + 1, span.flow])
    return bool(span.size > ALONE_FACTOR * np.nanmax(usual))


def _score_crowd(crowd: Crowd, total: float, cells: Cells) -> float:
    if total:
        return score_share(crowd.sign * crowd.sizes, total)
    moves = cells.deviations[crowd.first : crowd.last + 1, crowd.flows]
    return _score_rarity(crowd.sign * moves, crowd.significance)


def score_share(sizes: np.ndarray, total: float) -> float:
    """The peak in percent of the network's `total`, weighted by the length at that height."""
    sizes = np.fmax(sizes, 0, dtype=float)
    peak = sizes.max()
    return score_peak(peak, sizes.sum() / peak, total)


def score_peak(peak: float, length: float, total: float) -> float:
    """`score_share`, from the peak and the length."""
    return float(100 * peak / total * length**LENGTH_POWER)


def _score_rarity(deviations: np.ndarray, significance: float) -> float:
    """The significance, weighted by the sum of the span's deviations."""
    return float(significance * np.fmax(deviations, 0).sum(dtype=float) ** LENGTH_POWER)


def usual_total(cells: Cells) -> float:
    """The network's traffic at a typical step, or 0 if its series share no unit."""
    return float(network_total(usual_flows(cells))) if cells.shares_unit else 0.0


def usual_flows(cells: Cells) -> np.ndarray:
    """(flows,): what each carries at a typical step."""
    known = ~np.isnan(cells.expected)
    levels = masked_median(cells.expected, known)
    if cells.routing.direct:
        return levels
    return estimate_flows(levels[None], known.any(axis=0)[None], cells.routing)[0]


def _merge(
    spans: list[Span], sign: int, total: float, cells: Cells, grouper: Grouper
) -> Iterator[Incident]:
    """Spans that start and end together are one incident, if they have a cause in common."""
    if not spans:
        return

    def sizes_of(span: Span) -> np.ndarray:
        part = cells.anomalies[span.first : span.last + 1, span.flow]
        return np.asarray((np.fmax if sign > 0 else np.fmin)(part, 0, dtype=float))

    first, last, flow, _, score = map(np.array, zip(*spans, strict=True))
    runs = Runs(flow, first, last, score)
    for members in grouper.group(runs, len(cells.scores), cells.pause):
        own = [spans[member] for member in members]
        if len(own) == 1:
            yield Incident(own[0].first, [own[0].flow], sizes_of(own[0]), own[0].score)
            continue
        start = min(span.first for span in own)
        sizes = np.zeros(max(span.last for span in own) + 1 - start)
        for span in own:
            sizes[span.first - start : span.last + 1 - start] += sizes_of(span)
        whole = score_share(sign * sizes, total) if total else max(span.score for span in own)
        yield Incident(start, list(dict.fromkeys(span.flow for span in own)), sizes, whole)
