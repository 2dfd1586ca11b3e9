"""The plain twin: Bayes' rule on log densities, in float64."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from gpuad_kernels import mixture


def weigh_mixture(
    deviation: np.ndarray,
    interference: np.ndarray,
    noise: np.ndarray,
    sizes: Sequence[float],
    rates: Sequence[float],
    shares: Sequence[float],
) -> tuple[np.ndarray, ...]:
    square = deviation.astype(np.float64)[..., None] ** 2
    variances = interference[..., None] + noise[..., None] * (1 + np.array([0, *sizes]))
    variances[..., -1:] = np.maximum(variances[..., -1:], square)
    logs = -(square / variances + np.log(variances)) / 2
    posterior = softmax(logs + np.log([1 - sum(rates), *rates]), axis=-1)
    precision = np.sum(posterior / variances, axis=-1)
    return (
        logsumexp(logs[..., 1:], b=shares, axis=-1) - logs[..., 0],
        deviation * np.sum(posterior * (1 - variances[..., :1] / variances), axis=-1),
        np.maximum(1 / precision - interference, noise),
        noise * np.sum(posterior * square / variances**2, axis=-1),
        noise * precision,
    )


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers."""
    prior = (10.0, 100.0, 1000.0), (0.02, 0.01, 0.005), (0.5, 0.3, 0.2)
    for label, scale in (("ordinary", 3), ("large", 40), ("enormous", 1e9)):
        deviation = rng.normal(0, scale, (7, 43)).astype(dtype)
        args: tuple[Any, ...] = (deviation, *rng.uniform(0.1, 2, (2, 7, 43)).astype(dtype), *prior)
        yield f"weigh_mixture, {label}", mixture.weigh_mixture, args, weigh_mixture(*args)
