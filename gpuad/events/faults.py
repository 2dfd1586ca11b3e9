"""The incidents that are no flow's: those that the method found, and missing data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuad.core.routing import Routing
from gpuad.core.statistics import short_medians
from gpuad.events.causes import TOOK_OVER, Cause, decode, is_fault
from gpuad.events.cells import Cells
from gpuad.events.incidents import LENGTH_POWER, score_peak
from gpuad.events.stretches import Stretches, coinciding, find_all, unusually_long
from gpuad.events.table import Blame, Incident
from gpuad.events.usual import flows_at

# A lost measurement is this share as bad as losing the traffic that it measures.
MEASUREMENT_WEIGHT = 0.25
# With no shared unit, a series that is lost for a step scores this.
SERIES_SCORE = 10.0
# A link is said to have taken traffic over if it gained this share of what another lost.
GAINED_SHARE = 0.25
MAX_STEPS_READ = 288
OF_MEASUREMENT = Cause.COUNTER, Cause.NO_DATA


def find_faults(cells: Cells, ignored: np.ndarray, total: float) -> list[Incident]:
    """The method's, and the gaps, outside the `ignored` steps. `total` is as in `score_fault`."""
    gaps = coinciding(_find_gaps(cells, ignored))
    faults = [(Cause.NO_DATA, Cause.NONE, *group) for group in gaps]
    if (codes := cells.faults) is not None and codes.any():
        known = np.unique(codes[is_fault(codes)]).tolist()
        for cause in sorted({decode(code)[0] for code in known}):
            # Two chunks may disagree on what else would fit, and it is still one fault.
            marked = np.isin(codes, [code for code in known if decode(code)[0] == cause])
            for links, first, last in coinciding(find_all(marked & ~ignored[:, None])):
                cell = slice(first, last + 1), links
                code = int(codes[cell].max(where=marked[cell], initial=0))
                faults.append((*decode(code), links, first, last))
    peaks = [_peak(*fault[2:], cells) for fault in faults]
    levels = flows_at(cells.expected, peaks, cells.routing)
    return [
        each
        for fault, peak, usual in zip(faults, peaks, levels, strict=True)
        for each in _describe(*fault, peak=peak, levels=usual, total=total, cells=cells)
    ]


def without_faults(cells: Cells) -> Cells:
    """The cells that can show what the flows did."""
    if cells.faults is None or not cells.faults.any():
        return cells
    return replace(cells, observed=np.where(is_fault(cells.faults), np.nan, cells.observed))


def find_affected(
    links: np.ndarray, usual: np.ndarray, levels: np.ndarray, routing: Routing
) -> tuple[np.ndarray, float]:
    """The flows that cross these links, largest first, and what they carry.

    The links carry their `usual` loads, and the flows their `levels`.
    """
    affected_load = float(usual[links].sum())
    if routing.direct:
        return links, affected_load
    (crossing, parts), shares = routing.crossing(links), np.zeros(routing.flows)
    np.maximum.at(shares, crossing, parts)
    flows = np.flatnonzero(shares)
    # A flow that crosses several of these links counts once.
    crossings = (levels[crossing] @ parts) or 1
    largest_first = flows[np.argsort(-(levels * shares)[flows], kind="stable")]
    return largest_first, affected_load * float(levels @ shares / crossings)


def find_gainers(links: np.ndarray, shift: np.ndarray) -> list[int]:
    """The other links that took over a good part of what these lost, by their `shift`."""
    gained = shift > GAINED_SHARE * np.abs(shift[links]).max()
    gained[links] = False
    return sorted(np.flatnonzero(gained).tolist(), key=lambda link: -shift[link])


def score_fault(
    cause: Cause, links: int, length: int, size: float, affected_load: float, total: float
) -> float:
    """Of a fault on this many links. `total` is the network's traffic, or 0 if it has no unit."""
    if not total:
        return float(SERIES_SCORE * (links * length) ** LENGTH_POWER)
    harm = MEASUREMENT_WEIGHT * abs(affected_load) if cause in OF_MEASUREMENT else abs(size)
    return score_peak(harm, length, total)


def _find_gaps(cells: Cells, ignored: np.ndarray) -> Stretches:
    """Those far longer than their series' usual ones. A series that starts late is only new."""
    missing = np.isnan(cells.observed)
    gaps = find_all(missing)
    gaps = unusually_long(gaps.where(gaps.first > 0), len(missing) / cells.week)
    if not ignored.any():
        return gaps
    missing = np.zeros_like(missing)
    for series, first, last in gaps.each():
        missing[first : last + 1, series] = ~ignored[first : last + 1]
    return find_all(missing)


def _steps_read(first: int, last: int) -> slice:
    return slice(first, last + 1, (last - first) // MAX_STEPS_READ + 1)


def _residual(steps: slice, links: np.ndarray | slice, cells: Cells) -> np.ndarray:
    residual = cells.observed[steps, links] - cells.expected[steps, links].astype(float)
    return np.where(np.isnan(residual), 0, residual)


def _peak(links: np.ndarray, first: int, last: int, cells: Cells) -> int:
    """The step at which these links lie furthest from what was expected."""
    steps = _steps_read(first, last)
    return int(first + steps.step * np.abs(_residual(steps, links, cells).sum(axis=1)).argmax())


def _describe(
    cause: Cause,
    other: Cause,
    links: np.ndarray,
    first: int,
    last: int,
    *,
    peak: int,
    levels: np.ndarray,
    total: float,
    cells: Cells,
) -> Iterator[Incident]:
    steps, usual = _steps_read(first, last), np.nan_to_num(cells.expected[peak]).astype(float)
    residual = _residual(steps, slice(None), cells)
    shift, at_peak = short_medians(residual.copy())[0], residual[(peak - first) // steps.step]
    links = links[np.lexsort((-np.abs(usual[links]), -np.abs(shift[links])))]
    flows, affected_load = find_affected(links, usual, levels, cells.routing)
    if len(flows) == 0:
        return

    size = float(at_peak[links].sum()) * (affected_load / (usual[links].sum() or 1))
    length = last - first + 1
    score = score_fault(cause, len(links), length, size, affected_load, total)
    readings = cells.observed[first : last + 1, links[0]]
    frozen = length > 1 and np.fmin.reduce(readings) == np.fmax.reduce(readings) != 0
    gained = []
    if cause not in OF_MEASUREMENT and cells.faults is not None:
        took_over = cells.faults[(first + last) // 2] == TOOK_OVER
        took_over[links] = True
        gained = find_gainers(links, shift * took_over)
    fault = Blame(cause, other, links.tolist(), gained, affected_load, frozen)
    yield Incident(first, flows.tolist(), np.full(length, size), score, fault)
