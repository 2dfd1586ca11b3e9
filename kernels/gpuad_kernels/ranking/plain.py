"""Plain-loop twins of the AUC kernels: slow, in float64, and easy to check by eye."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gpuad_kernels import ranking as fast


def auc(scores: np.ndarray, labels: np.ndarray) -> float:
    values, pairs = scores.ravel().tolist(), _pairs(labels)
    wins = sum((values[i] > values[j]) + (values[i] == values[j]) / 2 for i, j in pairs)
    return wins / len(pairs)


def soft_auc(
    scores: np.ndarray, labels: np.ndarray, beta: float, step: float | None = None
) -> tuple[float, np.ndarray]:
    """The exact sum; or, given `step`, its interpolant between the multiples of `step`."""
    values, pairs = scores.ravel().tolist(), _pairs(labels)
    total, gradient = 0.0, np.zeros(scores.size)
    for i, j in pairs:
        corners = product(_shares(values[i], step), _shares(values[j], step))
        for (positive, positive_share), (negative, negative_share) in corners:
            share = positive_share * negative_share
            logistic = (1 + math.tanh(beta * (positive - negative) / 2)) / 2
            total += share * logistic
            gradient[i] += share * beta * logistic * (1 - logistic)
            gradient[j] -= share * beta * logistic * (1 - logistic)
    return total / len(pairs), gradient.reshape(scores.shape) / len(pairs)


def _pairs(labels: np.ndarray) -> list[tuple[int, int]]:
    return list(product(np.flatnonzero(labels).tolist(), np.flatnonzero(labels == 0).tolist()))


def _shares(score: float, step: float | None) -> list[tuple[float, float]]:
    if step is None:
        return [(score, 1.0)]
    below = math.floor(score / step) * step
    share = (score - below) / step
    return [(below, 1 - share), (below + step, share)]


def cases(
    dtype: Any, rng: np.random.Generator
) -> Iterator[tuple[str, Callable[..., Any], tuple[Any, ...], Any]]:
    """Yield tiny checks that reach every kernel, as (label, function, arguments, expected)."""
    labels = rng.permutation(40).reshape(5, 8) < 18
    scores = rng.uniform(-0.5, 0.5, labels.shape).astype(dtype)
    tied = scores.round(1)
    yield "auc, with ties", fast.auc, (tied, labels), auc(tied, labels)

    exact = partial(fast.soft_auc, exact=True)
    yield "soft_auc, exact", exact, (scores, labels, 5.0), soft_auc(scores, labels, 5.0)

    # So loose a tolerance gives nodes a quarter apart, few enough to pay on so few pairs.
    coarse = partial(fast.soft_auc, tolerance=0.02)
    yield "soft_auc, on a grid", coarse, (scores, labels, 3.0), soft_auc(scores, labels, 3.0, 0.25)

    arguments = rng.uniform(size=270).astype(dtype), np.arange(270) < 2, 5.0
    yield "soft_auc, exact, several tiles", exact, arguments, soft_auc(*arguments)
