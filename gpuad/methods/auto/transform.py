"""Evening out the noise of series that are noisier when they are busier."""

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.sliding import window_median
from gpuad.core.statistics import masked_mean, spread, typical_size
from gpuad_kernels.median import masked_median

MIN_NONNEGATIVE_SHARE = 0.9
MIN_LIKELIHOOD_GAIN = 0.003
MAX_JUMP_MEDIANS = 10
MIN_BUSYNESS = 0.05
MIN_SMALLEST_JUMPS = 10


def signed_power(values: Array, power: float) -> Array:
    """sign(x) |x|^power, which `1 / power` undoes."""
    xp = namespace(values)
    return values if power == 1 else xp.sign(values) * xp.abs(values) ** power


def choose_power(values: Array, observed: Array) -> float:
    """0.5 if step-to-step changes are likelier after a square root, as for counts; else 1."""
    xp = namespace(values)
    if float(xp.sum(observed & (values >= 0))) < MIN_NONNEGATIVE_SHARE * float(xp.sum(observed)):
        return 1.0
    relative = divide_or_zero(xp.maximum(values, 0), typical_size(values, observed))
    pairs = observed[1:] & observed[:-1] & (relative[1:] > 0) & (relative[:-1] > 0)
    roots = xp.sqrt(relative)
    slopes = xp.where(pairs, roots[1:] + roots[:-1], 1)
    root_jumps = xp.abs(roots[1:] - roots[:-1])

    def log_scale(jumps: Array) -> Array:
        capped = xp.minimum(jumps, MAX_JUMP_MEDIANS * masked_median(jumps, pairs))
        return xp.log(masked_mean(capped, pairs) + 1e-30)

    # A Laplace log likelihood with its Jacobian, as in Box and Cox's method.
    gains = log_scale(root_jumps * slopes) - log_scale(root_jumps)
    gains = gains - masked_mean(xp.log(slopes), pairs)
    varied = masked_median(root_jumps, pairs) > 0
    return 0.5 if float(masked_mean(gains, varied)) > MIN_LIKELIHOOD_GAIN else 1.0


def rounding_error(values: Array, observed: Array, power: float) -> Array:
    """(series,): the deviation that rounding alone gives each series, after the transform.

    The smallest jump in the data, if it recurs, is the unit of counting. A nearly idle series is
    not anomalous for counting one.
    """
    xp = namespace(values)
    jumps = xp.abs(values[1:] - values[:-1])
    jumps = xp.where(observed[1:] & observed[:-1] & (jumps > 0), jumps, xp.inf)
    if jumps.size == 0:
        return xp.zeros_like(values[0])
    unit = xp.min(jumps)
    recurs = xp.isfinite(unit) & (xp.sum(jumps <= 1.01 * unit) >= MIN_SMALLEST_JUMPS)
    level = masked_median(xp.abs(values), observed)
    return ((level + xp.where(recurs, unit, 0)) ** power - level**power) / 12**0.5


def fit_busyness(residual: Array, observed: Array, cyclic: Array) -> Array:
    """(T, 1): the common level of the traffic, to the power by which the noise follows it."""
    xp = namespace(residual)
    relative = divide_or_zero(xp.abs(cyclic), xp.mean(xp.abs(cyclic), axis=0))
    logs = xp.log(xp.maximum(xp.median(relative, axis=1), MIN_BUSYNESS))
    logs = logs - xp.mean(logs)
    roughness = xp.abs(residual - window_median(residual, observed, 1)[0])
    roughness = xp.minimum(roughness / spread(residual, observed), 8)
    log_noise = xp.log(masked_mean(roughness.T, observed.T) + 0.01)
    present = xp.any(observed, axis=1)
    centred = (logs - masked_mean(logs, present)) * present
    slope = xp.sum(centred * log_noise) / (xp.sum(centred**2) + 1)
    return xp.exp(xp.clip(slope, 0, 1) * logs)[:, None]
