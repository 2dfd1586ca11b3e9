"""How anomalous a time step is as a whole, when many series may each be a little off."""

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.sliding import flank_sum, window_median
from gpuad.core.statistics import MAX_DEVIATIONS, MIN_SPREAD, masked_mean, noise_scale
from gpuad_kernels.median import masked_median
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
    values = values / noise_scale(values, observed)
    changes = values - window_median(values, observed, 3)[0]
    distance = _distance(values, observed) + _distance(changes, observed)
    present = xp.any(observed, axis=1).astype(distance.dtype)
    far = max(1, int(REACH_SHARE * cycle))
    means = [
        (distance + flank_sum(distance, reach)) / (1 + flank_sum(present, reach))
        for reach in (max(1, far // 4), far)
    ]
    return (OWN_WEIGHT * distance + sum(means)) / (2 * (OWN_WEIGHT + len(means)))


def _distance(values: Array, observed: Array) -> Array:
    """Each step's root mean square after decorrelating, as a multiple of the usual step's."""
    xp = namespace(values)
    centred = xp.clip(values - masked_median(values, observed), -MAX_DEVIATIONS, MAX_DEVIATIONS)
    centred = centred * observed
    # Wider than a median, since idle or stepwise series hardly ever differ from theirs. Rare
    # bursts widen it further, but one impossible value cannot.
    wide = xp.quantile(xp.abs(centred), 0.9, axis=0).astype(values.dtype)
    rare = 0.3 * xp.sqrt(masked_mean(centred**2, observed))
    scale = xp.where(wide > MIN_SPREAD, xp.clip(rare, wide, 3 * wide), xp.maximum(rare, MIN_SPREAD))
    scaled = centred / scale
    pulls = scaled
    if values.shape[1] <= min(MAX_SERIES_TO_DECORRELATE, len(values) // 2):
        clipped = xp.clip(scaled, -CLIP_DEVIATIONS, CLIP_DEVIATIONS)
        ridge = SHRINKAGE * xp.eye(values.shape[1], dtype=values.dtype)
        pulls = (
            scaled @ invert_spd((clipped.T @ clipped / len(values) + ridge)[None], check=False)[0]
        )
    counts = xp.sum(observed, axis=1).astype(values.dtype)
    distance = xp.sqrt(divide_or_zero(xp.maximum(xp.sum(pulls * scaled, axis=1), 0), counts))
    return distance / xp.maximum(masked_median(distance[:, None], counts[:, None] > 0), 0.1)
