"""The plain twins are dense products."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import routes


def spread_step(loads: np.ndarray, weights: np.ndarray, routing: np.ndarray, rounds: int) -> Any:
    flows, seen = np.ones(routing.shape[1]), weights @ routing
    for _ in range(rounds):
        ratios = [y / fit if fit else 0 for y, fit in zip(loads, routing @ flows, strict=True)]
        flows *= [pull / w if w else 0 for pull, w in zip(ratios @ routing, seen, strict=True)]
    return flows


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    dense = (rng.random((19, 5)) * (rng.random((19, 5)) < 0.4)).astype(dtype)
    matrix = routes.by_rows(sparse.csr_array(dense))
    for count in (1, 18):
        steps = rng.normal(size=(count, 5)).astype(dtype)
        yield f"multiply_steps, {count}", routes.multiply_steps, (matrix, steps), steps @ dense.T
        weights = (rng.random((count, 5)) < 0.7).astype(dtype)
        loads = np.maximum(steps + 1, 0) * weights
        args = loads, weights, matrix, routes.by_rows(sparse.csr_array(dense.T)), 6
        flows = [spread_step(*step, dense.T, 6) for step in zip(loads, weights, strict=True)]
        yield f"spread_loads, {count}", routes.spread_loads, args, np.array(flows)
