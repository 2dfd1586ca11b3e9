"""AUC kernels for CUDA, with the contracts of those in `cpu`.

Constants are written as float32, which widens to the arrays' type; a plain literal would force
float64. No floats are added atomically, so results do not depend on the order threads run in.
"""

import math
from typing import Any

import numpy as np
from numba import boolean, float32, int64

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._cuda import blocks_for, cuda, launch

# Scores that a block holds in shared memory at a time.
TILE = 256

# Enough threads to fill a large GPU.
TARGET_THREADS = 1 << 18

# One score's mass in fixed point. A float32 sum would lose the small shares on a crowded node.
UNIT_MASS = 1 << 30


def half_wins(scores: Array, labels: Array, positive_count: int) -> int:
    xp = namespace(scores)
    counts = xp.empty(positive_count, dtype=np.int64)
    negatives = xp.sort(scores[~labels])
    launch(_count_half_wins, blocks_for(positive_count), scores[labels], negatives, counts)
    return int(counts.sum())


def pair_sums(positives: Array, negatives: Array, beta: float) -> tuple[float, Array, Array]:
    wins, positive_slopes = _sums_against(positives, negatives, beta)
    _, negative_slopes = _sums_against(negatives, positives, beta)
    return float(wins.sum()), positive_slopes, negative_slopes


def spread(scores: Array, labels: Array, density: float, first: int, nodes: int) -> Array:
    masses = namespace(scores).zeros((2, nodes), dtype=np.int64)
    density = scores.dtype.type(density)
    launch(_spread, blocks_for(scores.size), scores, labels, density, first, masses)
    return masses / UNIT_MASS


def interpolate(
    scores: Array, labels: Array, density: float, first: int, table: Array, out: Array
) -> None:
    density = scores.dtype.type(density)
    launch(_interpolate, blocks_for(scores.size), scores, labels, density, first, table, out)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types, for compiling without a GPU."""
    vector, matrix, labels = real[::1], real[:, ::1], boolean[::1]
    return [
        (_count_half_wins, (vector, vector, int64[::1])),
        (_sum_tiles, (vector, vector, real, matrix, matrix)),
        (_spread, (vector, labels, real, int64, int64[:, ::1])),
        (_interpolate, (vector, labels, real, int64, matrix, vector)),
    ]


def _sums_against(own: Array, others: Array, beta: float) -> tuple[Array, Array]:
    """For each of `own`, the logistic and its slope summed over `others`, in float64."""
    # A rare class cannot fill the GPU alone, so several threads share each of its scores.
    parts = max(1, min(-(-others.size // TILE), TARGET_THREADS // own.size))
    xp = namespace(own)
    wins, slopes = (xp.empty((parts, own.size), dtype=own.dtype) for _ in range(2))
    blocks = parts * blocks_for(own.size)
    launch(_sum_tiles, blocks, own, others, own.dtype.type(beta), wins, slopes)
    return wins.sum(axis=0, dtype=np.float64), slopes.sum(axis=0, dtype=np.float64)


@cuda.jit
def _count_half_wins(positives: Array, sorted_negatives: Array, counts: Array) -> None:
    for i in range(cuda.grid(1), positives.size, cuda.gridsize(1)):
        score, count = positives[i], 0
        # Bisect twice: for the negatives below the score, then for those not above it.
        for with_ties in range(2):
            low, high = 0, sorted_negatives.size
            while low < high:
                middle = (low + high) // 2
                negative = sorted_negatives[middle]
                if negative < score or (with_ties == 1 and negative == score):
                    low = middle + 1
                else:
                    high = middle
            count += low
        counts[i] = count


@cuda.jit
def _sum_tiles(own: Array, others: Array, beta: float, wins: Array, slopes: Array) -> None:
    tile = cuda.shared.array(TILE, own.dtype)
    one, parts = float32(1), wins.shape[0]
    groups = (own.size + cuda.blockDim.x - 1) // cuda.blockDim.x
    for job in range(cuda.blockIdx.x, groups * parts, cuda.gridDim.x):
        group, part = divmod(job, parts)
        i = group * cuda.blockDim.x + cuda.threadIdx.x
        # Threads past the end repeat the last score, since all must reach the barriers.
        score = own[min(i, own.size - 1)]
        win = slope = float32(0)
        for start in range(part * TILE, others.size, parts * TILE):
            length = min(TILE, others.size - start)
            for j in range(cuda.threadIdx.x, length, cuda.blockDim.x):
                tile[j] = others[start + j]
            cuda.syncthreads()
            # Summing each tile apart keeps float32 rounding from building up.
            tile_win = tile_slope = float32(0)
            for j in range(length):
                decay = math.exp(-beta * abs(score - tile[j]))
                larger = one / (one + decay)
                smaller = decay * larger
                tile_win += larger if score >= tile[j] else smaller
                tile_slope += larger * smaller
            win += tile_win
            slope += tile_slope
            cuda.syncthreads()
        if i < own.size:
            wins[part, i] = win
            slopes[part, i] = slope


@cuda.jit
def _spread(scores: Array, labels: Array, density: float, first: int, masses: Array) -> None:
    for i in range(cuda.grid(1), scores.size, cuda.gridsize(1)):
        position = scores[i] * density
        below = math.floor(position)
        row, node = int64(labels[i]), int64(below) - first
        share = int64((position - below) * float32(UNIT_MASS))
        cuda.atomic.add(masses, (row, node), UNIT_MASS - share)
        cuda.atomic.add(masses, (row, node + 1), share)


@cuda.jit
def _interpolate(
    scores: Array, labels: Array, density: float, first: int, table: Array, out: Array
) -> None:
    for i in range(cuda.grid(1), scores.size, cuda.gridsize(1)):
        position = scores[i] * density
        below = math.floor(position)
        row, node = int64(labels[i]), int64(below) - first
        out[i] = table[row, node] + (position - below) * (table[row, node + 1] - table[row, node])
