"""The statistics from which an adaptive layer makes its weights W and thresholds M.

Cells are (cycles, phases, series). Nearly every feature has one value for each slice of one mode,
so the affine map of the features is a sum of three vectors and no feature tensor is built.
"""

from math import prod

from gpuad.backend import algebra
from gpuad.backend.arrays import Array, namespace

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


def slice_variances(cells: Array, counts: BySlice | None = None) -> BySlice:
    """The variance of each slice. With `counts` of the observed cells, the others must be 0."""
    xp = namespace(cells)
    sizes = counts or [prod(cells.shape) // size for size in cells.shape]
    means = (moments / size for moments, size in zip(_slice_moments(cells), sizes, strict=True))
    cycle, phase, series = (xp.clip(mean[1] - mean[0] ** 2, 0, None) for mean in means)
    return cycle, phase, series


def slice_counts(mask: Array) -> BySlice:
    """The ones in each slice, and at least one."""
    cycle, phase, series = (namespace(mask).clip(m[0], 1, None) for m in _slice_moments(mask))
    return cycle, phase, series


def slice_peaks(cells: Array, variances: BySlice) -> tuple[BySlice, BySlice]:
    """Each slice's largest magnitude: plain, and in deviations of the cell's two other slices."""
    xp = namespace(cells)
    cycle, phase, series = ((variance + EPSILON) ** -0.5 for variance in variances)
    by_step, by_series = algebra.line_peaks(
        cells.reshape(-1, len(series)), (cycle[:, None] * phase).reshape(-1), series
    )
    plain, scaled = by_step.reshape(2, *cells.shape[:2])
    return (
        (xp.amax(plain, axis=1), xp.amax(plain, axis=0), by_series[0]),
        (xp.amax(scaled * phase, axis=1), xp.amax(scaled * cycle[:, None], axis=0), by_series[1]),
    )


def _slice_moments(cells: Array) -> BySlice:
    by_step, by_series = algebra.line_moments(cells.reshape(-1, cells.shape[2]))
    by_step = by_step.reshape(2, *cells.shape[:2])
    return by_step.sum(axis=2), by_step.sum(axis=1), by_series


def data_weights(
    coefficients: Array, load_variances: BySlice, error_variances: BySlice, flows_on_link: Array
) -> Array:
    """W (steps, links)."""
    features = [(load_variances, LOAD_VARIANCE), (error_variances, ERROR_VARIANCE)]
    by_step, by_link = _affine(coefficients, features)
    crowding = coefficients[-2] * (_log(flows_on_link) - FLOWS_ON_LINK)
    return algebra.bounded_exp(by_step, by_link + crowding, LOG_BOUND)


def thresholds(
    coefficients: Array, error: Array, curvature: Array, anomalies: Array | None
) -> Array:
    """M (steps, flows), from the `flow_errors` of Y - X. The first layer has no `anomalies`."""
    peaks, relative_peaks = slice_peaks(error, slice_variances(error))
    features = [(peaks, ERROR_PEAK), (relative_peaks, RELATIVE_ERROR_PEAK)]
    if anomalies is not None:
        variances = slice_variances(anomalies)
        _, relative_peaks = slice_peaks(anomalies, variances)
        features += [(variances, ANOMALY_VARIANCE), (relative_peaks, RELATIVE_ANOMALY_PEAK)]
    by_step, by_flow = _affine(coefficients, features)
    cells = curvature.reshape(len(by_step), -1) + EPSILON
    return algebra.bounded_exp(by_step, by_flow, LOG_BOUND, coefficients[-2], cells)


def _affine(coefficients: Array, features: list[tuple[BySlice, float]]) -> tuple[Array, Array]:
    """The map of the per-slice features, as a part (steps,) and a part (series,)."""
    xp = namespace(coefficients)
    by_mode = coefficients[: 3 * len(features)].reshape(-1, 3)
    cycles, phases, _ = map(len, features[0][0])
    centred = xp.stack([_log(xp.concatenate(values)) - centre for values, centre in features])
    mapped = by_mode.T @ xp.clip(centred, None, MAX_EXCESS)
    by_step = mapped[0, :cycles, None] + mapped[1, cycles : cycles + phases] + coefficients[-1]
    return by_step.reshape(-1), mapped[2, cycles + phases :]


def _log(values: Array) -> Array:
    return namespace(values).log(values + EPSILON)
