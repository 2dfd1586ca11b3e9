"""The plain twins, for any array library `xp`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuad_kernels import layer
from gpuad_kernels._arrays import Array


def bounded_exp(
    by_row: Array,
    by_column: Array,
    bound: float,
    slope: Array = None,
    cells: Array = None,
    xp: Any = np,
) -> Array:
    logs = by_row[:, None] / bound + by_column / bound
    if cells is not None:
        logs = logs + slope / bound * xp.log(cells)
    return xp.exp(bound * xp.tanh(logs))


def best_response(
    anomalies: Array, pull: Array, curvature: Array, thresholds: Array, xp: Any = np
) -> tuple[Array, Array]:
    pull, seen = curvature * anomalies + pull, curvature > 0
    best = (pull - xp.clip(pull, -thresholds, thresholds)) * (seen / (xp.abs(curvature) + ~seen))
    return best - anomalies, xp.sum(thresholds * (xp.abs(best) - xp.abs(anomalies)))


def line_moments(cells: Array, xp: Any = np) -> tuple[Array, ...]:
    powers = cells, cells * cells
    return tuple(xp.stack([power.sum(axis=axis) for power in powers]) for axis in (1, 0))


def line_peaks(
    cells: Array, row_scales: Array, column_scales: Array, xp: Any = np
) -> tuple[Array, ...]:
    sizes = xp.abs(cells)
    return tuple(
        xp.stack([xp.amax(sizes, axis=axis), xp.amax(sizes * xp.abs(scales), axis=axis)])
        for axis, scales in ((1, column_scales), (0, row_scales[:, None]))
    )


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    cells, pull, curvature, thresholds = rng.normal(size=(4, 7, 19)).astype(dtype)
    logs = np.append(np.linspace(-40, 40, 41), [-1e6, 1e6, np.nan]).astype(dtype)
    arguments: dict[str, tuple[Any, ...]] = {
        "bounded_exp": (pull[:, 0], pull[0], 6.0, np.asarray(0.3, dtype), np.exp(15 * cells)),
        "best_response": (cells, pull, np.maximum(curvature, 0) ** 0.1, np.abs(thresholds)),
        "line_moments": (cells,),
        "line_peaks": (cells, np.abs(pull[:, 0]), np.abs(pull[0])),
    }
    for name, args in arguments.items():
        yield name, getattr(layer, name), args, globals()[name](*args)
    negative: dict[str, tuple[Any, ...]] = {
        "bounded_exp": (pull[:, 0], pull[0], 6.0, np.asarray(-0.3, dtype), np.exp(15 * cells)),
        "best_response": (cells, pull, np.sign(curvature), thresholds),
        "line_peaks": (cells, -np.abs(pull[:, 0]), pull[0]),
    }
    for name, args in negative.items():
        yield f"{name}, negative scales", getattr(layer, name), args, globals()[name](*args)
    extremes = logs, pull[0], 6.0
    yield "bounded_exp, extremes", layer.bounded_exp, extremes, bounded_exp(*extremes)
