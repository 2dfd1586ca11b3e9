"""Where normal scores end and clear anomalies begin, so that these do not shape the tail."""

import numpy as np
from scipy import special

from gpuad.events.histogram import BINS_PER_OCTAVE, EDGES, Histogram
from gpuad.events.pareto import fit_pareto

CANDIDATES_PER_OCTAVE = 8
MAX_CANDIDATES = 64
# Under a lower ceiling, sparse scores show too little of their tail to extrapolate it.
LOWEST_CEILING = 0.5
MAX_ANOMALOUS_SHARE = 0.15
FITTED_PER_FOUND = 15
FITTED_SHARE_BOUNDS = (0.01, 0.1)
NARROWING = 5
NARROW_MARGIN = 3
NEARBY_SHARE = 0.2
CHANCE_LEVEL = 3e-4
# Cells above a ceiling must outnumber those that the tail below predicts by this factor. Bursty
# traffic has a surplus too, but it thins out steadily, while anomalies tend to form a bump.
SURPLUS = 60
SURPLUS_OF_A_BUMP = 8
BUMP_HEIGHT = 2.5


def find_ceiling(histogram: Histogram) -> int:
    """The index into EDGES above which scores are clearly anomalous; the last, if none are."""
    ceiling = len(EDGES) - 1
    candidates = _candidates(histogram)
    # Huge anomalies can hide moderate ones, so look again under each ceiling that is found.
    while len(candidates):
        evidence = _evidence(histogram, candidates, histogram.above[ceiling])
        if not evidence.any():
            break
        ceiling = int(candidates[evidence.argmax()])
        candidates = candidates[candidates < ceiling]
    return ceiling


def _evidence(histogram: Histogram, ceilings: np.ndarray, set_aside: float) -> np.ndarray:
    """How strongly the cells above each ceiling stand apart; zero unless they clearly do."""
    found = histogram.above[ceilings] - set_aside
    shares = np.clip(FITTED_PER_FOUND * found / histogram.cells, *FITTED_SHARE_BOUNDS)
    wide = _extrapolate(histogram, ceilings, shares)
    # A narrow fit follows a tail that bends, but is less certain.
    narrow, narrow_scale = _extrapolate(histogram, ceilings, shares / NARROWING)
    narrow *= NARROW_MARGIN
    predicted, local_scale = np.where(narrow < wide[0], (narrow, narrow_scale), wide)
    half_width = histogram.score_at(set_aside + found / 2) - EDGES[ceilings]
    bump = found / 2 * local_scale > BUMP_HEIGHT * predicted * half_width
    surplus = found / predicted
    # gammainc(k, mean) is the chance of k or more Poisson arrivals.
    clear = special.gammainc(found, predicted) < CHANCE_LEVEL
    clear &= surplus > np.where(bump, SURPLUS_OF_A_BUMP, SURPLUS)
    return found * np.log(np.where(clear, surplus, 1))


def _extrapolate(
    histogram: Histogram, ceilings: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From below each ceiling: the cells to expect above it, and the length they thin out over."""
    fits, heights = fit_pareto(histogram, ceilings, shares), EDGES[ceilings]
    local_scale = fits.scale + np.maximum(fits.shape, 0) * (heights - fits.start)
    # One cell is added because seeing none under a ceiling does not prove that there are none.
    by_fit = (fits.cells + 1) * fits.beyond / np.maximum(1 - fits.beyond, 1e-12)
    # The fit follows the many, and misses a few noisier series that reach up to the ceiling.
    window = np.minimum(local_scale, NEARBY_SHARE * heights)
    nearby = np.interp(heights - window, EDGES, histogram.above) - histogram.above[ceilings]
    by_nearby = nearby / np.expm1(window / local_scale)
    return np.maximum(by_fit, by_nearby) + 1e-100, local_scale


def _candidates(histogram: Histogram) -> np.ndarray:
    """Evenly spaced edges in the upper tail, but of those in one gap only the highest."""
    stride = BINS_PER_OCTAVE // CANDIDATES_PER_OCTAVE
    while True:
        edges = np.arange(np.searchsorted(EDGES, LOWEST_CEILING), len(EDGES) - stride, stride)
        above = histogram.above[edges]
        occupied = above > histogram.above[edges + stride]
        edges = edges[occupied & (above <= max(1, MAX_ANOMALOUS_SHARE * histogram.cells))]
        if len(edges) <= MAX_CANDIDATES:
            return edges
        stride *= 2
