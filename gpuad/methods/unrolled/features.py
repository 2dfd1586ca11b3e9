"""The statistics from which an adaptive layer makes its weights W and thresholds M.

Cells are (cycles, phases, series). Nearly every feature has one value for each slice of one mode,
so the affine map of the features is a sum of three vectors and no feature tensor is built.
"""

from collections.abc import Sequence

from gpuad.backend.arrays import Array, divide_or_zero, namespace

WEIGHT_FEATURES = 7
THRESHOLD_FEATURES = 13
EPSILON = 1e-4
LOG_BOUND = 6.0
# Subtracting each feature's usual logarithm changes only the offset, and makes training far faster.
# Saved weights depend on these values.
LOAD_VARIANCE, ERROR_VARIANCE, FLOWS_ON_LINK = 3.5, -1.5, 2.0
ERROR_PEAK, RELATIVE_ERROR_PEAK, ANOMALY_VARIANCE, RELATIVE_ANOMALY_PEAK = 1.5, 1.5, -4.0, 3.5
# A feature counts up to this far above its usual logarithm. Real traffic has bursts so large that
# they would raise the thresholds until A is all zero.
MAX_EXCESS = 1.0

BySlice = tuple[Array, Array, Array]
"""A vector for each mode."""


def slice_sums(cells: Array) -> BySlice:
    by_step = cells.sum(axis=2)
    return by_step.sum(axis=1), by_step.sum(axis=0), cells.reshape(-1, cells.shape[2]).sum(axis=0)


def slice_variances(cells: Array, mask: Array | None = None) -> BySlice:
    """The variance of each slice, over the cells where `mask` is 1."""
    xp = namespace(cells)
    if mask is None:
        counts: Sequence[Array] = [len(cells.reshape(-1)) // size for size in cells.shape]
    else:
        cells, counts = cells * mask, [xp.clip(count, 1, None) for count in slice_sums(mask)]
    first, second, third = (
        xp.clip(squares / count - (total / count) ** 2, 0, None)
        for total, squares, count in zip(
            slice_sums(cells), slice_sums(cells * cells), counts, strict=True
        )
    )
    return first, second, third


def slice_peaks(sizes: Array, variances: BySlice | None = None) -> BySlice:
    """The largest of each slice; with `variances`, in deviations of the cell's two other slices."""
    xp = namespace(sizes)
    if variances is None:
        by_step, by_series = xp.amax(sizes, axis=2), xp.amax(sizes, axis=(0, 1))
        return xp.amax(by_step, axis=1), xp.amax(by_step, axis=0), by_series
    cycle, phase, series = ((variance + EPSILON) ** -0.5 for variance in variances)
    by_step = xp.amax(sizes * series, axis=2)
    return (
        xp.amax(by_step * phase, axis=1),
        xp.amax(by_step * cycle[:, None], axis=0),
        xp.amax(sizes * (cycle[:, None] * phase)[:, :, None], axis=(0, 1)),
    )


def data_weights(
    coefficients: Array, load_variances: BySlice, error: Array, mask: Array, flows_on_link: Array
) -> Array:
    """W, like the fit's `error`."""
    features = [(load_variances, LOAD_VARIANCE), (slice_variances(error, mask), ERROR_VARIANCE)]
    crowding = coefficients[-2] * (_log(flows_on_link) - FLOWS_ON_LINK)
    return _bounded_exp(_affine(coefficients, features) + crowding)


def thresholds(
    coefficients: Array, pull: Array, curvature: Array, anomalies: Array | None
) -> Array:
    """M, like `pull` = R' w (Y - X). The first layer has no `anomalies` to describe."""
    xp = namespace(pull)
    error = divide_or_zero(pull, curvature)
    sizes = xp.abs(error)
    features = [
        (slice_peaks(sizes), ERROR_PEAK),
        (slice_peaks(sizes, slice_variances(error)), RELATIVE_ERROR_PEAK),
    ]
    if anomalies is not None:
        variances = slice_variances(anomalies)
        peaks = slice_peaks(xp.abs(anomalies), variances)
        features += [(variances, ANOMALY_VARIANCE), (peaks, RELATIVE_ANOMALY_PEAK)]
    return _bounded_exp(_affine(coefficients, features) + coefficients[-2] * _log(curvature))


def _affine(coefficients: Array, features: list[tuple[BySlice, float]]) -> Array:
    xp = namespace(coefficients)
    by_mode = coefficients[: 3 * len(features)].reshape(-1, 3)
    centred = [
        xp.stack([_log(values[mode]) - centre for values, centre in features]) for mode in range(3)
    ]
    cycle, phase, series = (
        by_mode[:, mode] @ xp.clip(logs, None, MAX_EXCESS) for mode, logs in enumerate(centred)
    )
    return (cycle[:, None] + phase + coefficients[-1])[:, :, None] + series


def _log(values: Array) -> Array:
    return namespace(values).log(values + EPSILON)


def _bounded_exp(logs: Array) -> Array:
    xp = namespace(logs)
    return xp.exp(LOG_BOUND * xp.tanh(logs * (1 / LOG_BOUND)))
