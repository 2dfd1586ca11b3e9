"""AUC kernels for the CPU. Scores and labels are flat, and sums are kept in float64."""

import math
from collections.abc import Callable

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit, run_split

# Pairs in a tile, which stays in the second-level cache, and the longest row of a tile.
TILE_PAIRS = 1 << 15
TILE_COLUMNS = 1 << 10

OPERATIONS_PER_PAIR = 8

# Below this, the exponential is subnormal and slow.
MIN_EXPONENT = -700.0
# Odds over this span of exponents can be multiplied in any order without overflow.
MAX_ODDS_SPAN = 340.0


def half_wins(scores: Array, labels: Array, positive_count: int) -> int:
    """Twice the pairs that the positive wins, plus the ties."""
    grouped = np.empty_like(scores)
    _group_by_class(scores, labels, positive_count, grouped)
    positives, negatives = grouped[:positive_count], grouped[positive_count:]
    # NumPy's vectorised sort is several times as fast as Numba's.
    positives.sort()
    negatives.sort()
    return int(_count_half_wins(positives, negatives))


def pair_sums(positives: Array, negatives: Array, beta: float) -> tuple[float, Array, Array]:
    """The logistic summed over all pairs, and its slope summed for each positive and negative."""
    if positives.size > negatives.size:
        # Rows of a tile should be long. Negating both classes lets them change places.
        total, negative_slopes, positive_slopes = pair_sums(-negatives, -positives, beta)
        return total, positive_slopes, negative_slopes
    negative_slopes = np.zeros(negatives.size)
    operations = OPERATIONS_PER_PAIR * positives.size * negatives.size
    arguments: tuple[Array, ...] = (
        positives.astype(np.float64),
        negatives.astype(np.float64),
        beta,
        negative_slopes,
    )
    low, high = (float(f([f(positives), f(negatives)])) for f in (np.min, np.max))
    kernel: Callable[..., tuple[float, Array]] = _sum_tiles
    if beta * (high - low) < MAX_ODDS_SPAN:
        # No pair's odds can overflow, so one exponential for each score serves all its pairs.
        odds = (np.exp(beta * (scores - low)) for scores in arguments[:2])
        kernel, arguments = _sum_odds, (*odds, negative_slopes)
    totals, slopes = zip(*run_split(kernel, negatives.size, operations, *arguments), strict=True)
    return sum(totals), sum(slopes), negative_slopes


def spread(scores: Array, labels: Array, density: float, first: int, nodes: int) -> Array:
    """Share each score between its two nearest nodes: (2, nodes), the negatives first."""
    masses = np.zeros((2, nodes))
    _spread(scores, labels, density, first, masses)
    return masses


@jit
def interpolate(
    scores: Array, labels: Array, density: float, first: int, table: Array, out: Array
) -> None:
    """Read each score's value off its class's row of `table`, between its two nearest nodes."""
    for i in range(scores.size):
        position = scores[i] * density
        below = math.floor(position)
        row, node = int(labels[i]), below - first
        out[i] = table[row, node] + (position - below) * (table[row, node + 1] - table[row, node])


@jit
def _spread(scores: Array, labels: Array, density: float, first: int, masses: Array) -> None:
    for i in range(scores.size):
        position = scores[i] * density
        below = math.floor(position)
        row, node, share = int(labels[i]), below - first, position - below
        masses[row, node] += 1 - share
        masses[row, node + 1] += share


@jit
def _group_by_class(scores: Array, labels: Array, positive_count: int, out: Array) -> None:
    next_positive, next_negative = 0, positive_count
    for i in range(scores.size):
        # Arithmetic, since a branch on the labels is unpredictable.
        label = int(labels[i])
        out[next_negative + label * (next_positive - next_negative)] = scores[i]
        next_positive += label
        next_negative += 1 - label


@jit
def _count_half_wins(positives: Array, negatives: Array) -> int:
    total = below = not_above = 0
    for score in positives:
        while below < negatives.size and negatives[below] < score:
            below += 1
        not_above = max(not_above, below)
        while not_above < negatives.size and negatives[not_above] == score:
            not_above += 1
        total += below + not_above
    return total


@jit
def _sum_odds(
    start: int, stop: int, positives: Array, negatives: Array, negative_slopes: Array
) -> tuple[float, Array]:
    """`_sum_tiles` from exp(beta score), for which the logistic is p / (p + n)."""
    total, positive_slopes = 0.0, np.zeros(positives.size)
    for left in range(start, stop, TILE_COLUMNS):
        for i in range(positives.size):
            positive, row_total, row_slope = positives[i], 0.0, 0.0
            for j in range(np.uint64(left), np.uint64(min(left + TILE_COLUMNS, stop))):
                inverse = 1 / (positive + negatives[j])
                share = positive * inverse
                slope = share * (negatives[j] * inverse)
                row_total, row_slope = row_total + share, row_slope + slope
                negative_slopes[j] += slope
            total += row_total
            positive_slopes[i] += row_slope
    return total, positive_slopes


def _sum_tiles(
    start: int, stop: int, positives: Array, negatives: Array, beta: float, negative_slopes: Array
) -> tuple[float, Array]:
    """Sum over the pairs of `negatives[start:stop]`. NumPy takes the exponentials, far faster."""
    total, positive_slopes = 0.0, np.zeros(positives.size)
    buffer = np.empty(TILE_PAIRS)
    for left in range(start, stop, TILE_COLUMNS):
        columns = slice(left, min(left + TILE_COLUMNS, stop))
        width = columns.stop - left
        height = TILE_PAIRS // width
        for top in range(0, positives.size, height):
            rows = slice(top, top + height)
            sides = positives[rows], negatives[columns]
            tile = buffer[: sides[0].size * width].reshape(-1, width)
            _fill_exponents(*sides, beta, tile)
            np.exp(tile, out=tile)
            total += _add_tile(*sides, tile, positive_slopes[rows], negative_slopes[columns])
    return total, positive_slopes


@jit
def _fill_exponents(positives: Array, negatives: Array, beta: float, tile: Array) -> None:
    for i in range(positives.size):
        for j in range(negatives.size):
            tile[i, j] = max(-beta * abs(positives[i] - negatives[j]), MIN_EXPONENT)


@jit
def _add_tile(
    positives: Array,
    negatives: Array,
    decays: Array,
    positive_slopes: Array,
    negative_slopes: Array,
) -> float:
    total = 0.0
    for i in range(positives.size):
        positive, row_slope = positives[i], 0.0
        for j in range(negatives.size):
            larger = 1 / (1 + decays[i, j])
            smaller = decays[i, j] * larger
            total += larger if positive >= negatives[j] else smaller
            row_slope += larger * smaller
            negative_slopes[j] += larger * smaller
        positive_slopes[i] += row_slope
    return total
