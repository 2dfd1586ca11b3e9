"""Which series are neighbours, and the score that compares a cell with its neighbourhood."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import MIN_SPREAD
from gpuad_kernels.routes import multiply_steps

NEIGHBOURS = 2


def nearest_neighbours(values: np.ndarray) -> sparse.csr_array:
    """The undirected graph that joins each series (T, n) to the two nearest in shape."""
    shapes = values - values.mean(axis=0, dtype=float)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=0), 1e-12)
    # Rounded, so that series which tie are chosen alike in any unit.
    likeness = (shapes.T @ shapes).round(5)
    np.fill_diagonal(likeness, -np.inf)
    count = min(NEIGHBOURS, len(likeness) - 1)
    chosen = np.zeros(likeness.shape)
    np.put_along_axis(chosen, np.argsort(-likeness, axis=1, kind="stable")[:, :count], 1, axis=1)
    return sparse.csr_array(np.maximum(chosen, chosen.T) * (likeness > 0))


def laplacian(graph: sparse.csr_array) -> np.ndarray:
    """I - Deg^(-1/2) A Deg^(-1/2), with a zero row for a series that has no neighbour."""
    return csgraph.laplacian(graph, normed=True).toarray()


def neighbourhood(graph: sparse.csr_array, hops: int) -> sparse.csr_array:
    """A 1 for each pair of series within `hops` of each other, and for each series with itself."""
    reach = sparse.eye_array(graph.shape[0], format="csr")
    for _ in range(hops):
        reach = ((reach + reach @ graph) > 0).astype(float)
    return sparse.csr_array(reach)


def likelihood_scores(blocks: Array, reach: sparse.csr_array, width: float) -> Array:
    """Mondal et al.'s negative log likelihood of S (blocks, steps, series), as a deviation.

    A series' mean and variance pool its neighbours' cells. In each block, a neighbour counts by
    exp(-d^2 / (2 width^2)), d being their root mean square distance over that block and the two
    beside it. The result, sqrt(z^2 + 2 log(sigma / the least sigma)), ranks as the likelihood does.
    """
    xp, (rows, columns) = namespace(blocks), reach.nonzero()
    own, other = xp.asarray(rows), xp.asarray(columns)
    gaps = xp.stack([xp.mean((block[:, own] - block[:, other]) ** 2, axis=0) for block in blocks])
    padded = xp.concatenate([gaps[:1], gaps, gaps[-1:]])
    weights = xp.exp(-(padded[:-2] + gaps + padded[2:]) / (6 * width**2))
    moments = [
        xp.sum(weights * xp.mean(blocks**power, axis=1)[:, other], axis=0) for power in (0, 1, 2)
    ]
    # Not `add.reduceat`: CuPy's subtracts running sums, and loses a small series after a large one.
    pairs = xp.arange(len(rows), dtype=xp.int64)
    pooling = xp.asarray(reach.indptr, xp.int64), pairs, xp.ones(len(rows), blocks.dtype)
    total, first, second = multiply_steps(pooling, xp.stack(moments))
    mean = first / total
    variance = xp.maximum(second / total - mean**2, MIN_SPREAD**2)
    return xp.sqrt((blocks - mean) ** 2 / variance + xp.log(variance / xp.min(variance)))
