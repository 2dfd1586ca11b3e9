"""How anomalous a time step is as a whole, when many series may each be a little off."""

from collections.abc import Sequence

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.sliding import flank_sum
from gpuad.core.statistics import MAX_DEVIATIONS, MIN_SPREAD, noise_scale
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
    counts = xp.sum(observed, axis=1).astype(values.dtype)
    pulls = _decorrelate(levels, changes)
    distance = _distance(levels, pulls[0], counts) + _distance(changes, pulls[1], counts)
    present = (counts > 0).astype(distance.dtype)
    far = max(1, int(REACH_SHARE * cycle))
    means = [
        (distance + flank_sum(distance, reach)) / (1 + flank_sum(present, reach))
        for reach in (max(1, far // 4), far)
    ]
    return (OWN_WEIGHT * distance + sum(means)) / (2 * (OWN_WEIGHT + len(means)))


def _decorrelate(*scaled: Array) -> Sequence[Array]:
    """Each (T, series) times the inverse of its covariance, where that can be estimated."""
    xp, (steps, series) = namespace(scaled[0]), scaled[0].shape
    if series > min(MAX_SERIES_TO_DECORRELATE, steps // 2):
        return scaled
    clipped = (xp.clip(each, -CLIP_DEVIATIONS, CLIP_DEVIATIONS) for each in scaled)
    covariances = xp.stack([each.T @ each for each in clipped]) / steps
    covariances += SHRINKAGE * xp.eye(series, dtype=covariances.dtype)
    return [a @ b for a, b in zip(scaled, invert_spd(covariances, check=False), strict=True)]


def _distance(scaled: Array, pulls: Array, counts: Array) -> Array:
    """Each step's root mean square after decorrelating, as a multiple of the usual step's."""
    xp = namespace(scaled)
    distance = xp.sqrt(divide_or_zero(xp.maximum(xp.einsum("tn,tn->t", pulls, scaled), 0), counts))
    return distance / xp.maximum(masked_median(distance[:, None], counts[:, None] > 0), 0.1)
