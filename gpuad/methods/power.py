"""Evening out the noise of series that are noisier when they are busier."""

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.statistics import masked_mean, typical_size
from gpuad_kernels.median import masked_median

MIN_NONNEGATIVE_SHARE = 0.9
MIN_LIKELIHOOD_GAIN = 0.003
MAX_JUMP_MEDIANS = 10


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
