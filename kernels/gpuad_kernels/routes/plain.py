"""The plain twins are dense products."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import routes


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    dense = (rng.random((19, 5)) * (rng.random((19, 5)) < 0.4)).astype(dtype)
    matrix = routes.by_rows(sparse.csr_array(dense))
    for count in (1, 18):
        steps = rng.normal(size=(count, 5)).astype(dtype)
        yield f"multiply_steps, {count}", routes.multiply_steps, (matrix, steps), steps @ dense.T
