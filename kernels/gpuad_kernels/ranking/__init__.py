"""The area under the ROC curve, exact and smoothed."""

import math
from types import ModuleType

import numpy as np

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace, on_gpu

__all__ = ["auc", "on_gpu", "soft_auc"]

MAX_GRID_NODES = 1 << 21

# One grid node, with its share of the FFTs, costs about as much as this many exact pairs.
PAIRS_PER_GRID_NODE = 32


def auc(scores: Array, labels: Array) -> float:
    """The chance that a positive outscores a negative, with ties counting half.

    Pairs are counted in integers, by sorting, so the result is exact.

    Parameters
    ----------
    scores : array of any shape
        Infinities are allowed, NaN is not.
    labels : array like `scores`
        True or 1 for positives, False or 0 for negatives. Both must occur.

    Examples
    --------
    >>> auc(np.array([0.1, 0.4, 0.4, 0.8]), np.array([0, 0, 1, 1]))
    0.875
    """
    scores, labels, positive_count = _checked(scores, labels)
    if namespace(scores).isnan(scores).any():
        raise ValueError("scores contains NaN: leave those cells out of scores and labels.")
    half_wins = engine_for(scores, __name__).half_wins(
        scores.ravel(), labels.ravel(), positive_count
    )
    return half_wins / (2 * positive_count * (scores.size - positive_count))


def soft_auc(
    scores: Array, labels: Array, beta: float, *, exact: bool = False, tolerance: float = 5e-5
) -> tuple[float, Array]:
    """The mean over pairs of `logistic(beta * (positive - negative))`, and its gradient.

    By default the scores are spread onto a grid, where the sum over pairs is a convolution. The
    time is then linear in the number of scores, plus an FFT over the grid. Where the scores span
    so wide a range that the grid would be too large, or dearer, the exact sum is used instead.

    Parameters
    ----------
    scores : array of any shape
        Finite.
    labels : array like `scores`
        True or 1 for positives, False or 0 for negatives. Both must occur.
    beta : float
        Positive. As it grows, the value approaches `auc`.
    exact : bool
        Visit every pair, a tile at a time.
    tolerance : float
        Rounding aside, the value is within `tolerance` of the exact one, and each entry of the
        gradient within `tolerance * beta / n`, where `n` is the size of that entry's class.

    Returns
    -------
    value : float
    gradient : array like `scores`

    Notes
    -----
    The grid replaces each pair's `f(u - v)`, where `u` and `v` are scores times `beta`, by its
    bilinear interpolant between nodes `h` apart. Linear interpolation errs by at most
    `h^2 / 8 max|f''|` and never enlarges an earlier error, so the two axes together err by at
    most `h^2 / 4 max|f''|`, as does any mean of pairs. For the value, `f` is the logistic and
    `max|f''| = 1 / sqrt(108)`. For the gradient, `f` is its derivative and `max|f''| = 1 / 8`.
    So `h^2 <= 32 * tolerance` gives both bounds.

    Examples
    --------
    >>> value, gradient = soft_auc(np.array([0.2, 0.5, 0.7]), np.array([0, 0, 1]), beta=10)
    >>> round(value, 3), gradient.round(3)
    (0.937, array([-0.033, -0.525,  0.558]))
    """
    scores, labels, positive_count = _checked(scores, labels)
    beta = float(beta)
    if not 0 < beta <= float(np.finfo(scores.dtype).max):
        raise ValueError(f"beta must be positive and finite, got {beta}.")
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance must lie between 0 and 1, got {tolerance}.")
    low, high = float(scores.min()), float(scores.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(
            "scores contains NaN or infinity: leave those cells out of scores and labels."
        )

    pairs = positive_count * (scores.size - positive_count)
    grid = None if exact else _plan_grid(low, high, beta, tolerance, pairs)
    if grid is None:
        value, gradient = _sum_pairs(scores.ravel(), labels.ravel(), beta, pairs)
    else:
        value, gradient = _sum_on_grid(scores.ravel(), labels.ravel(), beta, pairs, *grid)
    return value, gradient.reshape(scores.shape)


def _checked(scores: Array, labels: Array) -> tuple[Array, Array, int]:
    """Return float scores, boolean labels and the number of positives."""
    xp = namespace(scores, labels)
    (scores,) = as_floats(scores)
    labels = xp.asarray(labels)
    if scores.shape != labels.shape:
        raise ValueError(
            f"scores and labels must have one shape, got {scores.shape} and {labels.shape}."
        )
    if labels.dtype != np.bool_:
        is_one = labels == 1
        if not (is_one | (labels == 0)).all():
            raise ValueError("labels must be booleans, or hold only 0 and 1.")
        labels = is_one
    positive_count = int(xp.count_nonzero(labels))
    if positive_count in (0, labels.size):
        raise ValueError(
            f"labels must hold both classes, got {positive_count} positives "
            f"and {labels.size - positive_count} negatives."
        )
    return scores, labels, positive_count


def _sum_pairs(scores: Array, labels: Array, beta: float, pairs: int) -> tuple[float, Array]:
    total, positive_slopes, negative_slopes = engine_for(scores, __name__).pair_sums(
        scores[labels], scores[~labels], beta
    )
    gradient = namespace(scores).empty_like(scores)
    gradient[labels] = positive_slopes * (beta / pairs)
    gradient[~labels] = negative_slopes * (-beta / pairs)
    return total / pairs, gradient


def _plan_grid(
    low: float, high: float, beta: float, tolerance: float, pairs: int
) -> tuple[float, int, int] | None:
    """Return nodes per unit of score, the first node and the node count; None if no grid pays.

    Node `k` lies at `k / density`. The density is a power of two, so that a score's place on the
    grid is free of rounding, even in float32.
    """
    least_density = beta / math.sqrt(32 * tolerance)
    # The density must fit a float32, and the nodes' numbers an int64.
    if not 2.0**-100 < least_density < 2.0**100 or max(-low, high) * least_density > 2.0**60:
        return None
    density = 2.0 ** math.ceil(math.log2(least_density))
    first = math.floor(low * density)
    nodes = math.floor(high * density) - first + 2
    if nodes > min(MAX_GRID_NODES, pairs // PAIRS_PER_GRID_NODE):
        return None
    return density, first, nodes


def _sum_on_grid(
    scores: Array, labels: Array, beta: float, pairs: int, density: float, first: int, nodes: int
) -> tuple[float, Array]:
    xp, engine = namespace(scores), engine_for(scores, __name__)
    # Row 0 is the negatives and row 1 the positives. The grid is small, so it is always float64.
    masses = engine.spread(scores, labels, density, first, nodes)

    # Twice the grid's length keeps the circular convolution from wrapping round.
    length = 1 << (2 * nodes - 1).bit_length()
    mass_spectra = xp.fft.rfft(masses, n=length)
    tanh_spectrum, slope_spectrum = _kernel_spectra(xp, length, beta / density)
    # The logistic is (1 + tanh) / 2, and Parseval's identity sums it with no inverse transform.
    overlap = (mass_spectra[1] * mass_spectra[0].conj()).imag
    value = 0.5 + float((overlap * tanh_spectrum).sum()) / (length * pairs)

    # The logistic's slope is even, so one kernel serves both classes. Each meets the other's mass.
    slopes = xp.fft.irfft(mass_spectra[::-1] * slope_spectrum, n=length)
    node_gradients = xp.maximum(slopes[:, :nodes], 0.0) * (beta / pairs)
    node_gradients[0] *= -1
    gradient = xp.empty_like(scores)
    engine.interpolate(
        scores, labels, density, first, node_gradients.astype(scores.dtype, order="C"), gradient
    )
    return min(max(value, 0.0), 1.0), gradient


def _kernel_spectra(xp: ModuleType, length: int, spacing: float) -> tuple[Array, Array]:
    """The spectra of `tanh(u / 2)`, over i, and of the logistic's slope, on a circular grid.

    One is odd and the other even, so a single transform of their sum holds both.
    """
    tanh = xp.tanh(xp.arange(length // 2 + 1) * (spacing / 2))
    slope = (1 - tanh * tanh) / 4
    spectrum = xp.fft.rfft(xp.concatenate([(slope + tanh)[:-1], (slope - tanh)[:0:-1]]))
    return spectrum.imag, spectrum.real
