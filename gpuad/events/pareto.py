"""Generalised Pareto fits to the highest scores under a ceiling, for many ceilings at once."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gpuad.events.histogram import EDGES, Histogram

# From a little lighter than a normal tail to as heavy as Cauchy's.
SHAPE_BOUNDS = (-0.15, 1.0)
# With few cells, the fit leans to an exponential tail of about the noise's scale.
SHAPE_SPREAD = 0.2
USUAL_SCALE = 0.6
LOG_SCALE_SPREAD = 1.5
MIN_FITTED_CELLS = 200
INTERVALS = 14
SEARCH_ROUNDS = 16
SEARCH_SHRINK = 0.65


@dataclass(frozen=True)
class ParetoFits:
    """One fit for each ceiling."""

    cells: np.ndarray  # how many lie between the start and the ceiling
    start: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    beyond: np.ndarray  # the chance that a score above the start is above the ceiling too


def fit_pareto(histogram: Histogram, ceilings: np.ndarray, share: float | np.ndarray) -> ParetoFits:
    """Fit the top `share` of the cells under each ceiling, which is an index into EDGES.

    The likelihood is truncated at the ceiling: what lies above has no say, and leaving it out does
    not make the tail look lighter.
    """
    left_out = histogram.above[ceilings]
    under = histogram.cells - left_out
    cells = np.clip(MIN_FITTED_CELLS, share * under, under / 2)
    cells = np.minimum(cells, histogram.above[0] - left_out)
    ranks = cells[:, None] * (2 * cells[:, None] + 2) ** -np.linspace(0, 1, INTERVALS)
    edges = np.column_stack([histogram.score_at(ranks + left_out[:, None]), EDGES[ceilings]])
    counts = -np.diff(ranks, append=0)
    excess = edges - edges[:, :1]
    mean = (counts * excess[:, :-1]).sum(axis=1)
    scale, shape = _most_probable(excess, counts, (mean + USUAL_SCALE) / (cells + 1))
    return ParetoFits(cells, edges[:, 0], scale, shape, _survival(excess[:, -1], scale, shape))


def _survival(excess: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    shape = np.where(np.abs(shape) < 1e-9, 1e-9, shape)
    return np.exp(-np.log1p(np.maximum(shape * excess / scale, -1 + 1e-12)) / shape)


def _most_probable(
    excess: np.ndarray, counts: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Search a shrinking grid, which needs no care at the bounds and runs all fits together."""
    scale_steps, shape_steps = np.mgrid[-2:3, -2:3].reshape(2, -1)
    shape, fits = np.zeros_like(scale), np.arange(len(scale))
    for width in SEARCH_SHRINK ** np.arange(SEARCH_ROUNDS):
        shapes = np.clip(shape[:, None] + 0.25 * width * shape_steps, *SHAPE_BOUNDS)
        # A heavier shape goes with a smaller scale: follow that ridge.
        scales = scale[:, None] * np.exp(width * scale_steps - (shapes - shape[:, None]))
        survival = _survival(excess[:, None], scales[..., None], shapes[..., None])
        chances = -np.diff(survival) / np.maximum(1 - survival[..., -1:], 1e-100)
        log_posterior = (
            special.xlogy(counts[:, None], np.maximum(chances, 1e-100)).sum(axis=-1)
            - (shapes / SHAPE_SPREAD) ** 2 / 2
            - (np.log(scales / USUAL_SCALE) / LOG_SCALE_SPREAD) ** 2 / 2
        )
        best = log_posterior.argmax(axis=1)
        scale, shape = scales[fits, best], shapes[fits, best]
    return scale, shape
