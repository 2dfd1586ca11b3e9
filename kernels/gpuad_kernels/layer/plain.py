"""The plain twin, for any array library `xp`."""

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
    offset: float = 0.0,
    xp: Any = np,
) -> Array:
    logs = by_row[:, None] / bound + by_column / bound
    if cells is not None:
        logs = logs + slope / bound * xp.log(cells + offset)
    return xp.exp(bound * xp.tanh(logs))


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers."""
    cells, terms = rng.normal(size=(2, 7, 19)).astype(dtype)
    cells[0, :2] = np.inf, np.nan
    for slope in (0.3, -0.3):
        args = terms[:, 0], terms[0], 6.0, np.asarray(slope, dtype), np.exp(15 * cells), 1e-4
        yield f"bounded_exp, slope {slope}", layer.bounded_exp, args, bounded_exp(*args)
    logs = np.append(np.linspace(-40, 40, 41), [-1e6, 1e6, np.nan]).astype(dtype)
    extremes = logs, terms[0], 6.0
    yield "bounded_exp, extremes", layer.bounded_exp, extremes, bounded_exp(*extremes)
