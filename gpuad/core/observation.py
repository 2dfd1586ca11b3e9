"""Checking, labelling and placing the input, once, so that methods see clean arrays only."""

from dataclasses import dataclass, replace
from importlib import import_module
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from array_api_compat import is_torch_array
from scipy import sparse

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import device_of, resolve_device, to_device, to_host, using
from gpuad.backend.fusion import fuse
from gpuad.core.containers import Container, as_frame, as_numbers, as_pandas, is_xarray
from gpuad.core.errors import InputError, listing
from gpuad.core.labels import Labels, match_names, numbered, require_unique
from gpuad.core.linkgraph import LinkGraph, TopologySource
from gpuad.core.period import choose_period
from gpuad.core.rising import find_rising
from gpuad.core.routing import Routing
from gpuad.core.timegrid import regularise, untimed_notices


@dataclass(frozen=True)
class Observation:
    """Measurements on one device, with one float type and a flat series axis."""

    values: Array  # (T, links), finite, and 0 where not observed
    observed: Array  # (T, links), booleans
    routing: Routing
    period: tuple[int, ...]  # nested cycles from the shortest; () for none
    labels: Labels
    container: Container
    notices: tuple[str, ...] = ()
    graph: sparse.csr_array | None = None  # (links, links) on the host: symmetric, with no loops
    unit: str | None = None  # of all series, if the user or a reader said so
    topology: LinkGraph | None = None  # if the user gave one

    @property
    def shares_unit(self) -> bool:
        return shares_unit(self.routing, self.labels, self.unit)

    @property
    def steps(self) -> int:
        return int(self.values.shape[0])

    @property
    def cycle(self) -> int:
        """The steps in the shortest period, or 0."""
        return self.period[0] if self.period else 0

    @property
    def device(self) -> str:
        return self.routing.device

    @property
    def cells(self) -> int:
        """The size of the largest array over time."""
        return self.steps * max(self.routing.flows, self.routing.links)

    def with_gaps(self) -> Array:
        """A copy of the `values`, with NaN where they were not observed."""
        return _or_nan(self.values, self.observed)

    def to(self, device: str) -> "Observation":
        """The same on "cpu" or "cuda:N"."""
        if device == self.device:
            return self
        values, observed = to_device(self.values, device), to_device(self.observed, device)
        routing = replace(self.routing, device=device)
        return replace(self, values=values, observed=observed, routing=routing)


@fuse
def _or_nan(values: Array, observed: Array) -> Array:
    return np.where(observed, values, np.nan)


def shares_unit(routing: Routing, labels: Labels, unit: str | None) -> bool:
    """Whether the sizes of different flows can be compared and added."""
    return unit is not None or not routing.direct or labels.are_pairs


def observe(
    data: Any,
    *,
    routing: Any = None,
    topology: TopologySource | None = None,
    period: Any = None,
    mask: Any = None,
    graph: Any = None,
    unit: str | None = None,
    device: str | None = None,
    order: str = "C",
) -> Observation:
    """Build an `Observation` from the arguments of `gpuad.detect`, with arrays in this `order`."""
    data, mask, routing = (
        as_pandas(data, "data"),
        as_pandas(mask, "mask"),
        as_pandas(routing, "routing"),
    )
    if unit is None and isinstance(data, pd.DataFrame | pd.Series):
        unit = data.attrs.get("unit") if isinstance(data.attrs.get("unit"), str) else None
    require_unit(unit)
    labelled = data if is_xarray(data) else None
    if labelled is not None:
        data, mask = as_frame(data), as_frame(mask) if is_xarray(mask) else mask
        routing = routing.to_pandas() if is_xarray(routing) else routing
    values = as_numbers(data, "data")
    if values.ndim == 0 or values.size == 0:
        raise InputError(f"data has shape {values.shape}. It must be (steps, series), not empty.")
    container = Container.of(data, values)
    link_shape = tuple(values.shape[1:])
    times, links = pd.RangeIndex(len(values)), numbered(link_shape)
    named = container.kind == "pandas"
    if named:
        times, links = _as_times(data.index), pd.DataFrame(data).columns
        require_unique(links, "data: column names")

    with using(container.device):
        if mask is not None:
            values = _apply_mask(values, mask, data)
        values = values.reshape(len(values), prod(link_shape))
        require_finite(values, times, links)
        _require_measurements(values)
    notices = untimed_notices(times)
    if isinstance(times, pd.DatetimeIndex):
        values, times, notices = regularise(values, times)
    if named and "reading" not in data.attrs:  # A reader has looked already.
        notices += _describe_counters(values, links)

    requested, device = device, device_of(values)
    wired = None
    if topology is not None:
        routing, wired = topology.wire(links if named else None)
        notices += [] if named else _in_topology_order(routing.index, link_shape)
        notices += routing.attrs.get("notices", [])
    if routing is None:
        operator = Routing.identity(len(links), values.dtype, device)
        labels = Labels(times, links, links, link_shape, link_shape)
    else:
        if len(link_shape) != 1:
            raise InputError(
                f"data has shape {(len(values), *link_shape)}, but with routing it must be "
                "(steps, links). Series that are measured directly need no routing."
            )
        matrix, links, flows = check_routing(routing, links, by_name=named)
        operator = Routing(matrix.astype(values.dtype, copy=False), device)
        labels = Labels(times, links, flows, link_shape, (len(flows),))

    with using(device):
        xp = namespace(values)
        values = values.copy(order)
        missing = xp.isnan(values)
        xp.copyto(values, 0, where=missing)
        observed = xp.logical_not(missing, out=missing)
        cycles = choose_period(period, times, values, observed, notices)
    if labelled is not None:
        shape = tuple(labelled.shape[1:])
        labels = replace(
            labels, link_shape=shape, flow_shape=shape if routing is None else labels.flow_shape
        )
        container = Container("xarray", dims=tuple(labelled.dims))
    neighbours = None if graph is None else _read_graph(graph, links, named)
    observation = Observation(
        values,
        observed,
        operator,
        cycles,
        labels,
        container,
        tuple(notices),
        neighbours,
        unit,
        wired,
    )
    return observation.to(choose_device(requested, values, observation.cells))


def _describe_counters(values: np.ndarray, links: pd.Index) -> list[str]:
    if 2 * len(rising := find_rising(values)) <= len(links):
        return []
    return [
        f"Most series hardly ever fall: {listing(links[rising])}. If they are counters, "
        "`gpuad.io.counter_rates` gives their rates."
    ]


def _in_topology_order(links: pd.Index, shape: tuple[int, ...]) -> list[str]:
    if shape != (len(links),):
        raise InputError(
            f"topology has {len(links)} links, but a step of data has shape {shape}. Give a "
            "DataFrame whose columns are named after the links."
        )
    return [f"The columns have no names, so they are taken in this order: {listing(links)}."]


def require_unit(unit: Any) -> None:
    """Refuse anything but None or a name."""
    if unit is not None and not (isinstance(unit, str) and unit.strip()):
        raise InputError(f'unit must name what all series measure, such as "bit/s", not {unit!r}.')


def check_routing(
    routing: Any, links: pd.Index, *, by_name: bool
) -> tuple[sparse.csr_array, pd.Index, pd.Index]:
    """Return a checked host matrix whose rows follow `links`, with link and flow names."""
    if is_torch_array(routing) and "sparse" in str(routing.layout):
        routing = routing.to_dense()
    if isinstance(routing, pd.DataFrame) and hasattr(routing, "sparse") and routing.size:
        matrix = routing.sparse.to_coo().tocsr()
    else:
        matrix = to_host(routing if hasattr(routing, "tocsr") else as_numbers(routing, "routing"))
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise InputError(f"routing has shape {matrix.shape}. It must be (links, flows).")
    matrix = _as_sparse(matrix)
    flows = numbered(matrix.shape[1:])
    if isinstance(routing, pd.DataFrame):
        flows = routing.columns
        require_unique(flows, "routing: flow names")
        if by_name:
            if set(flows) == set(links) != set(routing.index):
                raise InputError("routing has a column per link. Transpose it to a row per link.")
            matrix = matrix[match_names(links, routing.index, "routing")]
        elif len(routing) == len(links):
            links = routing.index
    if matrix.shape[0] != len(links):
        remedy = "Transpose it." if matrix.shape[1] == len(links) else "Time is data's first axis."
        raise InputError(
            f"routing has shape {matrix.shape}, but data has {len(links)} links, so it must be "
            f"({len(links)}, flows). {remedy}"
        )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for bad in np.flatnonzero(~np.isfinite(matrix.data) | (matrix.data < 0))[:1]:
        entries = matrix.tocoo()
        raise InputError(
            f"routing is {entries.data[bad]} for link {links[entries.row[bad]]!r} and flow "
            f"{flows[entries.col[bad]]!r}. Give the share of the flow on the link, or 0."
        )
    if matrix.nnz == 0:
        raise InputError("routing is all zeros: no flow crosses any link.")
    return matrix, links, flows


def _as_sparse(matrix: Any) -> sparse.csr_array:
    """A copy in float64. SciPy would take a dense one through two other forms."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1])
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return sparse.csr_array((matrix[rows, columns], columns, starts), matrix.shape, np.float64)


def _read_graph(graph: Any, series: pd.Index, by_name: bool) -> sparse.csr_array:
    if hasattr(graph, "adjacency") and hasattr(graph, "nodes"):  # networkx
        graph, by_name = import_module("networkx").to_pandas_adjacency(graph), True
    if isinstance(graph, pd.DataFrame) and by_name:
        rows, columns = (match_names(series, axis, "graph") for axis in graph.axes)
        graph = graph.iloc[rows, columns]
    matrix = to_host(graph if hasattr(graph, "tocsr") else as_numbers(graph, "graph"))
    if matrix.shape != (len(series),) * 2:
        raise InputError(
            f"graph has shape {matrix.shape}, not {(len(series),) * 2}: series x series."
        )
    matrix = sparse.csr_array(matrix, dtype=np.float64)
    if not (np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        raise InputError("graph must hold finite weights that are not negative, and 0 for no edge.")
    upper = sparse.triu(matrix.maximum(matrix.T), 1)
    return sparse.csr_array(upper + upper.T)


def _as_times(index: pd.Index) -> pd.Index:
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def choose_device(device: str | None, values: Array, cells: float = 0) -> str:
    """`resolve_device` for a user's argument."""
    try:
        return resolve_device(device, values, cells)
    except ValueError as error:
        raise InputError(str(error)) from error


def _apply_mask(values: Array, mask: Any, data: Any) -> Array:
    if isinstance(mask, pd.DataFrame) and isinstance(data, pd.DataFrame):
        mask = mask.iloc[:, match_names(data.columns, mask.columns, "mask")]
        if not mask.index.equals(data.index):
            raise InputError("mask has another index than data. Give both the same rows.")
    mask = to_device(as_numbers(mask, "mask"), device_of(values))
    if mask.shape != values.shape:
        raise InputError(f"mask has shape {mask.shape}, but it must have data's, {values.shape}.")
    xp = namespace(values)
    if not bool(xp.all((mask == 0) | (mask == 1))):
        raise InputError("mask must hold booleans: True where a value was observed.")
    return xp.where(mask == 1, values, xp.nan)


def require_finite(values: Array, times: pd.Index, links: pd.Index) -> None:
    """Refuse infinities among the values (T, links)."""
    xp = namespace(values)
    infinite = xp.isinf(values)
    if bool(xp.any(infinite)):
        cells = np.argwhere(to_host(infinite))
        step, link = cells[0]
        raise InputError(
            f"data holds {len(cells)} infinite value(s), the first at step {times[step]} of "
            f"series {links[link]!r}. Replace them with NaN, which means missing."
        )


def _require_measurements(values: Array) -> None:
    xp = namespace(values)
    if bool(xp.all(xp.isnan(values))):
        raise InputError(
            "data has no observed value: every entry is missing (NaN or masked). "
            "Note that mask is True where a value was observed."
        )
