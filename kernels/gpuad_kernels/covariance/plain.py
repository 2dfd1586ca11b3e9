"""The plain twins of the covariance kernels: dense products."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import covariance


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    steps, links, flows = 3, 5, 7
    routing = (rng.random((links, flows)) * (rng.random((links, flows)) < 0.5)).astype(dtype)
    present = (rng.random((steps, links)) < 0.8).astype(dtype)
    columns = sparse.csc_array(routing)
    shared = (
        present,
        columns.indptr.astype(np.int64),
        columns.indices.astype(np.int64),
        columns.data,
    )
    seen = present[:, :, None] * routing

    variances = rng.random((steps, flows)).astype(dtype)
    expected = np.einsum("tif,tf,tjf->tij", seen, variances, seen)
    yield "link_covariances", covariance.link_covariances, (variances, *shared), expected

    precisions = rng.random((steps, links, links)).astype(dtype)
    expected = np.einsum("tif,tij,tjf->tf", seen, precisions, seen)
    yield "flow_precisions", covariance.flow_precisions, (precisions, *shared), expected
