"""How anomalous a time step is as a whole, when many series may each be a little off."""

from collections.abc import Sequence

import numpy as np

from gpuad.backend.arrays import Array, clipped, divide_or_zero, namespace
from gpuad.backend.fusion import fuse
from gpuad.core.statistics import MAX_DEVIATIONS, MIN_SPREAD, noise_scale
from gpuad_kernels.fused.nearby import nearby_mean
from gpuad_kernels.median import masked_median
from gpuad_kernels.series.steps import standardise
from gpuad_kernels.spd import invert_spd

MAX_SERIES_TO_DECORRELATE = 512
CLIP_DEVIATIONS = 4
SHRINKAGE = 0.05
# Incidents last, so a step also answers for those within this share of a cycle, and within a
# quarter of that.
REACH_SHARE = 1 / 72
OWN_WEIGHT = 0.25


def score_steps(values: Array, observed: Array, cycle: int) -> Array:
    """(T,): the Mahalanobis distances of the values (T, series) and of their changes, smoothed."""
    xp = namespace(values)
    values, observed = xp.asfortranarray(values), xp.asfortranarray(observed)
    units = noise_scale(values, observed)
    levels, changes = standardise(values, observed, units, MIN_SPREAD, MAX_DEVIATIONS)
    counts, present, weights = _count(observed, values.dtype)
    pairs = zip((levels, changes), _decorrelate(levels, changes), strict=True)
    distances = [_distance(*pair, counts) for pair in pairs]
    distance = _add_relative(*distances, *(masked_median(d, present, least=0.1) for d in distances))
    far = max(1, int(REACH_SHARE * cycle))
    return _blend(distance, *(nearby_mean(distance, weights, r) for r in (max(1, far // 4), far)))


@fuse
def _count(observed: Array, dtype: np.dtype) -> tuple[Array, Array, Array]:
    """(T,): the series that each step has; and whether it has any, as booleans and as reals."""
    counts = observed.sum(axis=1)
    return counts.astype(dtype), counts > 0, (counts > 0).astype(dtype)


def _decorrelate(*scaled: Array) -> Sequence[Array]:
    """Each (T, series) times the inverse of its covariance, where that can be estimated."""
    xp, (steps, series) = namespace(scaled[0]), scaled[0].shape
    if series > min(MAX_SERIES_TO_DECORRELATE, steps // 2):
        return scaled
    grams = xp.empty((len(scaled), series, series), scaled[0].dtype)
    for each, gram in zip(scaled, grams, strict=True):
        bounded = clipped(each, CLIP_DEVIATIONS)
        xp.matmul(bounded.T, bounded, out=gram)
    inverses = invert_spd(_shrink(grams, xp.eye(series, dtype=grams.dtype), steps), check=False)
    return [(inverse @ each.T).T for each, inverse in zip(scaled, inverses, strict=True)]


@fuse
def _shrink(grams: Array, identity: Array, steps: int) -> Array:
    return grams / steps + SHRINKAGE * identity


@fuse
def _distance(scaled: Array, pulls: Array, counts: Array) -> Array:
    """Each step's root mean square after decorrelating."""
    return np.sqrt(divide_or_zero(np.maximum(np.einsum("tn,tn->t", pulls, scaled), 0), counts))


@fuse
def _add_relative(first: Array, second: Array, usual_first: Array, usual_second: Array) -> Array:
    return first / usual_first + second / usual_second


@fuse
def _blend(own: Array, near: Array, far: Array) -> Array:
    return (OWN_WEIGHT * own + (near + far)) / (2 * (OWN_WEIGHT + 2))
