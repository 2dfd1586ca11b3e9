"""The statistics from which an adaptive layer makes its weights W and thresholds M.

Cells are (cycles, phases, series). Nearly every feature has one value for each slice of one mode,
so the affine map of the features is a sum of three vectors and no feature tensor is built. A
feature is held as one vector: the cycles' values, then the phases', then the series'.
"""

from math import prod

from gpuad.backend import algebra
from gpuad.backend.arrays import Array, namespace
from gpuad_kernels.slices.plain import slice_sums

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


def slice_counts(mask: Array) -> Array:
    """The ones in each slice, and at least one."""
    xp = namespace(mask)
    return xp.clip(slice_sums(mask, xp), 1, None)


def slice_sizes(cells: Array) -> Array:
    """The number of cells in each slice."""
    xp, edges = namespace(cells), (cells[:, 0, 0], cells[0, :, 0], cells[0, 0])
    return xp.concatenate([xp.full_like(edge, prod(cells.shape) // len(edge)) for edge in edges])


def data_weights(
    coefficients: Array, error: Array, counts: Array, load_variances: Array, flows_on_link: Array
) -> Array:
    """W (steps, links), from the `error` in the observed loads, of which slices have `counts`."""
    error_variances = algebra.slice_variances(error, counts)
    features = [(load_variances, LOAD_VARIANCE), (error_variances, ERROR_VARIANCE)]
    by_step, by_link = _affine(coefficients, features, error.shape)
    crowding = coefficients[-2] * (_log(flows_on_link) - FLOWS_ON_LINK)
    return algebra.bounded_exp(by_step, by_link + crowding, LOG_BOUND)


def thresholds(
    coefficients: Array, error: Array, curvature: Array, anomalies: Array | None, sizes: Array
) -> Array:
    """M (steps, flows), from the `flow_errors` of Y - X. The first layer has no `anomalies`.

    `sizes` are the numbers of cells in the slices.
    """
    _, (peaks, relative_peaks) = _variances_and_peaks(error, sizes)
    features = [(peaks, ERROR_PEAK), (relative_peaks, RELATIVE_ERROR_PEAK)]
    if anomalies is not None:
        variances, (_, relative_peaks) = _variances_and_peaks(anomalies, sizes)
        features += [(variances, ANOMALY_VARIANCE), (relative_peaks, RELATIVE_ANOMALY_PEAK)]
    by_step, by_flow = _affine(coefficients, features, error.shape)
    cells = curvature.reshape(len(by_step), -1)
    return algebra.bounded_exp(by_step, by_flow, LOG_BOUND, coefficients[-2], cells, EPSILON)


def _variances_and_peaks(cells: Array, sizes: Array) -> tuple[Array, Array]:
    """The largest magnitudes are plain, and in deviations of the cell's two other slices."""
    variances = algebra.slice_variances(cells, sizes)
    return variances, algebra.slice_peaks(cells, (variances + EPSILON) ** -0.5)


def _affine(
    coefficients: Array, features: list[tuple[Array, float]], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """The map of the per-slice features, as a part (steps,) and a part (series,)."""
    xp, (cycles, phases, _) = namespace(coefficients), shape
    by_mode = coefficients[: 3 * len(features)].reshape(-1, 3)
    centred = xp.concatenate([_log(values) - centre for values, centre in features])
    mapped = by_mode.T @ centred.clip(None, MAX_EXCESS).reshape(len(features), -1)
    by_step = mapped[0, :cycles, None] + mapped[1, cycles : cycles + phases] + coefficients[-1]
    return by_step.reshape(-1), mapped[2, cycles + phases :]


def _log(values: Array) -> Array:
    return namespace(values).log(values + EPSILON)
