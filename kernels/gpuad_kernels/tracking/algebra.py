"""Algebra at the size of a model's rank, done by one worker."""

import math

import numpy as np

from gpuad_kernels._arrays import Array

# Rounding can outweigh a small ridge, so this share of the trace is added to it.
SINGLE_ROUNDING = 4 * float(np.finfo(np.float32).eps)
DOUBLE_ROUNDING = 4 * float(np.finfo(np.float64).eps)


def clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def row_times(table: Array, row: int, vector: Array) -> float:
    total = table.dtype.type(0)
    for column in range(len(vector)):
        total += table[row, column] * vector[column]
    return total


def factorise(gram: Array, ridge: float, lower: Array) -> None:
    """The Cholesky factor of gram + ridge I, its diagonal inverted. A bad pivot gives NaN."""
    real = gram.dtype.type
    rounding = real(DOUBLE_ROUNDING) if gram.itemsize == 8 else real(SINGLE_ROUNDING)
    for i in range(len(gram)):
        ridge += rounding * gram[i, i]
    for i in range(len(gram)):
        for j in range(i + 1):
            total = gram[i, j]
            for term in range(j):
                total -= lower[i, term] * lower[j, term]
            lower[i, j] = total * lower[j, j] if j < i else real(1) / math.sqrt(total + ridge)


def substitute(lower: Array, vector: Array) -> None:
    """Overwrite a right-hand side with the solution, given the result of `factorise`."""
    for i in range(len(vector)):
        total = vector[i]
        for j in range(i):
            total -= lower[i, j] * vector[j]
        vector[i] = total * lower[i, i]
    for i in range(len(vector) - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, len(vector)):
            total -= lower[j, i] * vector[j]
        vector[i] = total * lower[i, i]
