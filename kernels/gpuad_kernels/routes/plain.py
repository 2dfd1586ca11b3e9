"""The plain twins are dense products."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import routes


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    dense = (rng.random((19, 5)) * (rng.random((19, 5)) < 0.4)).astype(dtype)
    matrix, transposed = (routes.by_rows(sparse.csr_array(form)) for form in (dense, dense.T))
    for count in (1, 18):
        steps, scales = (rng.normal(size=(count, size)).astype(dtype) for size in (5, 19))
        yield f"multiply_steps, {count}", routes.multiply_steps, (matrix, steps), steps @ dense.T
    arguments = matrix, scales, transposed, steps
    yield "multiply_through", routes.multiply_through, arguments, steps @ dense.T * scales @ dense
