"""Many series moving at once, as one incident."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpuad.events import spans
from gpuad.events.cells import Cells
from gpuad.events.tails import BODY_LIMIT
from gpuad.events.usual import estimate_flows

# A crowd's span reaches as far as its significance stays within this of the threshold.
EDGE_MARGIN = 1.0
# A series took part if its mean lies two standard errors out. Steps are not independent, so no
# span counts as more than nine.
MOVED_ERRORS = 2.0
MAX_INDEPENDENT_STEPS = 9
MIN_SERIES = 3
# Fewer links than this share are explained by the few flows that cross them.
MIN_LINK_SHARE = 2 / 3
# A series that strays this many times as far as the crowd has an incident of its own.
STANDOUT_FACTOR = 8


@dataclass(frozen=True)
class Crowd:
    """A span in which many flows moved the same way."""

    first: int
    last: int
    flows: list[int]  # those that moved most come first
    sizes: np.ndarray  # (steps,): their total
    significance: float
    standout_sizes: np.ndarray  # (flows,): a larger change is no part of the crowd


def find_crowds(significance: np.ndarray, threshold: float, cells: Cells) -> Iterator[Crowd]:
    """From the crowd's `significance` (T,)."""
    for first, last in spans.find_stretches(
        np.flatnonzero(significance > threshold - EDGE_MARGIN), cells.pause
    ):
        during = slice(first, last + 1)
        peak = float(np.nanmax(significance[during]))
        if peak <= threshold:
            continue
        means = np.clip(cells.deviations[during], -BODY_LIMIT, BODY_LIMIT).mean(axis=0)
        sign = np.sign(means.sum())
        steps = min(last - first + 1, MAX_INDEPENDENT_STEPS)
        moved = np.flatnonzero(sign * means > MOVED_ERRORS / steps**0.5)
        measured = np.sum(~np.isnan(cells.observed[during]).all(axis=0))
        if len(moved) >= (MIN_SERIES if cells.routing.direct else MIN_LINK_SHARE * measured):
            during = _trim(during, sign * cells.deviations[during, moved])
            share_out = _among_series if cells.routing.direct else _among_flows
            flows, sizes, standout_sizes = share_out(cells, during, moved, sign)
            if len(flows):
                yield Crowd(
                    during.start, during.stop - 1, flows.tolist(), sizes, peak, standout_sizes
                )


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
