"""The routing matrix as an operator between flows and links."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_device, to_host
from gpuad.backend.threads import product
from gpuad_kernels._arrays import by_columns
from gpuad_kernels.median import masked_median
from gpuad_kernels.routes import Sparse, by_rows, multiply_steps
from gpuad_kernels.series.flows import any_on_route

# A dense product is this much faster per entry than a sparse one.
DENSE_ADVANTAGE = 14
ALWAYS_DENSE_ENTRIES = 4096
# On a CPU, so many steps repay the sparse kernel's start, and the advantage is less.
LONG_STEPS, LONG_DENSE_ADVANTAGE = 256, 8
# So few entries are sorted in less time than SciPy's transpose takes to check them.
MAX_SORTED_ENTRIES = 2048


@dataclass(frozen=True, eq=False)
class Routing:
    """R, of shape (links, flows): the share of each flow that crosses each link.

    The matrix is held on the host, and copied to `device` in the form that multiplies fastest.
    `direct` marks series that are measured directly, for which R is diagonal.
    """

    matrix: sparse.csr_array
    device: str = "cpu"
    direct: bool = False

    @classmethod
    def identity(cls, size: int, dtype: Any, device: str = "cpu") -> "Routing":
        """The routing of `size` directly measured series."""
        return cls(sparse.eye_array(size, dtype=dtype, format="csr"), device, direct=True)

    @cached_property
    def links(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def flows(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def on_host(self) -> "Routing":
        """The same operator for NumPy arrays."""
        return self if self.device == "cpu" else self._host_twin

    @cached_property
    def _host_twin(self) -> "Routing":
        return Routing(self.matrix, "cpu", self.direct)

    def to_links(self, flows: Array) -> Array:
        """R x for each step: (T, flows) -> (T, links)."""
        if self.direct:
            return flows * self._diagonal
        if self._multiplies_densely(flows):
            return product(flows, self.dense.T)
        return multiply_steps(self.crossings, flows)

    def to_flows(self, loads: Array) -> Array:
        """R' y for each step: (T, links) -> (T, flows)."""
        if self.direct:
            return loads * self._diagonal
        if self._multiplies_densely(loads):
            return product(loads, self.dense)
        return multiply_steps(self.paths, loads)

    def visible(self, observed: Array) -> Array:
        """Which flows cross an observed link: booleans (T, links) -> (T, flows), in their order."""
        if self.direct:
            return observed
        if by_columns(observed):
            return any_on_route(observed, self.paths)
        return self.to_flows(observed.astype(self.matrix.dtype)) > 0

    def crossing(self, links: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
        """The flow and the share of each crossing of these links, on the host."""
        matrix, starts = self.matrix, self._starts
        rows = [slice(starts[link], starts[link + 1]) for link in links] or [slice(0)]
        flows, shares = (
            np.concatenate([a[row] for row in rows]) for a in (matrix.indices, matrix.data)
        )
        return flows, shares

    def in_units(self, link_units: Array) -> tuple["Routing", Array]:
        """The routing for loads in `link_units` (links,), and the flows' unit: their median."""
        flow_unit, matrix = masked_median(link_units), self.matrix
        factors = np.repeat(to_host(flow_unit / link_units), np.diff(matrix.indptr))
        return self.with_entries(factors * matrix.data), flow_unit

    def with_entries(self, entries: np.ndarray) -> "Routing":
        """The operator with these in place of `matrix.data`."""
        matrix = copy(self.matrix)  # SciPy's constructor would check the pattern again.
        matrix.data = entries.astype(matrix.dtype, copy=False)
        matrix.indices, matrix.indptr = matrix.indices.copy(), matrix.indptr.copy()
        return Routing(matrix, self.device, self.direct)

    @cached_property
    def squared(self) -> "Routing":
        """The operator of the squared entries, which carries variances and curvatures."""
        return self.with_entries(self.matrix.data**2)

    @cached_property
    def pattern(self) -> "Routing":
        """The operator with a 1 wherever a flow crosses a link."""
        return self.with_entries(self.matrix.data > 0)

    @cached_property
    def dense(self) -> Array:
        """R as a dense array on the device."""
        return to_device(self.matrix.toarray(), self.device)

    @cached_property
    def paths(self) -> Sparse:
        """R by columns on the device: where each flow starts, its links, and its shares."""
        matrix = self.matrix
        if matrix.nnz > MAX_SORTED_ENTRIES:
            return self._upload(by_rows(matrix.T))
        order = np.argsort(matrix.indices, kind="stable")
        links = np.repeat(np.arange(self.links), np.diff(matrix.indptr))[order]
        starts = np.bincount(matrix.indices + 1, minlength=self.flows + 1).cumsum()
        return self._upload((starts, links, matrix.data[order]))

    @cached_property
    def crossings(self) -> Sparse:
        """R by rows on the device: where each link starts, its flows, and their shares."""
        return self._upload(by_rows(self.matrix))

    @cached_property
    def is_dense(self) -> bool:
        entries = self.links * self.flows
        return entries <= max(ALWAYS_DENSE_ENTRIES, DENSE_ADVANTAGE * int(self.matrix.nnz))

    def _multiplies_densely(self, steps: Array) -> bool:
        is_long = type(steps) is np.ndarray and len(steps) >= LONG_STEPS and not by_columns(steps)
        if is_long and self.links * self.flows > LONG_DENSE_ADVANTAGE * self.matrix.nnz:
            return False
        return self.is_dense

    @cached_property
    def _diagonal(self) -> Array:
        return to_device(self.matrix.diagonal(), self.device)

    @cached_property
    def _starts(self) -> list[int]:
        return list(self.matrix.indptr.tolist())

    def _upload(self, matrix: Sparse) -> Sparse:
        starts, indices, shares = (to_device(part, self.device) for part in matrix)
        return starts, indices, shares
