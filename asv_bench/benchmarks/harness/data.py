"""Inputs that several benchmarks share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gpuad import InputError
from gpuad.datasets.networks import all_pairs, random_links, shortest_path_routing


def real_data(load: Callable[..., Any], *args: Any) -> Any:
    """`load(*args)`. The benchmark is n/a where the data set is not installed."""
    try:
        return load(*args)
    except InputError as error:
        raise NotImplementedError(str(error)) from error


def full_mesh_routing(nodes: int, links: int, precision: str) -> sparse.csc_array:
    """A flow between every two nodes of a random network."""
    topology = random_links(nodes, links, np.random.default_rng(0))
    return sparse.csc_array(shortest_path_routing(topology, all_pairs(nodes)), dtype=precision)


def paths_of(routing: sparse.csc_array) -> tuple[np.ndarray, ...]:
    """The kernels' `starts`, `links` and `shares`."""
    return routing.indptr.astype(np.int64), routing.indices.astype(np.int64), routing.data
