"""The links while a fault lasts: wrong counters are missing, and the routes are new."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_device, to_host
from gpuad.core.routing import Routing
from gpuad.core.statistics import short_medians
from gpuad.events.causes import Cause
from gpuad.methods.auto.covariance import Covariance
from gpuad.methods.auto.faults import explanations as explain
from gpuad.methods.auto.faults.costs import changes_besides
from gpuad.methods.auto.faults.detours import Detour
from gpuad.methods.auto.faults.fault import Fault
from gpuad.methods.auto.faults.network import Network
from gpuad.methods.auto.faults.record import Record, Shift
from gpuad.methods.auto.links import Links

# The traffic that moved follows its old link's baseline only to within this share.
MOVED_ERROR = 0.15  # fitted
# A step in which a fault begins or ends shows a part of it, between these shares.
PARTIAL_SHARES = (0.15, 2.0)


class Segment(NamedTuple):
    """Steps with other routes, ready to be read."""

    during: slice
    links: Links
    noise: Covariance


def find_spoiled(faults: Sequence[Fault], loads: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """(T, links): True for readings that say nothing of any flow."""
    spoiled = np.zeros(loads.shape, bool, order="F")
    for fault in faults:
        if fault.cause == Cause.TRAFFIC:
            continue
        if fault.cause != Cause.REROUTE and not fault.lost:
            spoiled[fault.during, fault.links] = True
        for step, inner in ((fault.first - 1, fault.first), (fault.last + 1, fault.last)):
            if 0 <= step < len(spoiled):
                cells = [[step], [inner]], fault.links
                part, whole = np.nansum(loads[cells] - expected[cells], axis=1)
                if whole and PARTIAL_SHARES[0] < part / whole < PARTIAL_SHARES[1]:
                    spoiled[step, fault.touched] = True
    return spoiled


def find_segments(
    faults: Sequence[Fault], record: Record, network: Network, links: Links, noise: Covariance
) -> Iterator[Segment]:
    """Each stretch in which the same faults hold, with the traffic that they moved taken out."""
    moves = [fault for fault in faults if fault.change is not None]
    edges = sorted({step for fault in moves for step in (fault.first, fault.last + 1)})
    units = to_host(links.link_units).astype(float)
    for first, stop in pairwise(edges):
        if not (held := [fault for fault in moves if fault.first <= first <= fault.last]):
            continue
        during, at_fault = slice(first, stop), np.concatenate([fault.links for fault in held])
        profile = np.maximum(record.expected[during, at_fault].sum(axis=1, keepdims=True), 1e-30)
        profile /= short_medians(profile.copy())[0]
        change, shift = displace(held, record.typical(np.arange(first, stop), profile), network)
        residual = record.loads[during] - record.expected[during] - shift * profile
        span = links.at(during)
        observed = to_host(span.observed)
        residual = np.where(observed, residual / units / to_host(span.scale), 0)
        moved = reroute(noise, change, shift, units, observed.any(axis=0))
        span = replace(span, routing=moved.routing, residual=_upload(residual, noise))
        yield Segment(during, span, moved)


def reroute(
    noise: Covariance,
    change: sparse.csc_array,
    shift: np.ndarray,
    units: np.ndarray,
    measured: np.ndarray,
) -> Covariance:
    """The noise under this `change` of the routing, and this `shift` of links in these `units`."""
    routing = _changed(noise.routing, change, units) if change.nnz else noise.routing
    doubt = MOVED_ERROR * shift / units
    return noise.through(routing, _upload(measured, noise), _upload(doubt**2, noise))


def _changed(routing: Routing, change: sparse.csc_array, units: np.ndarray) -> Routing:
    gained = change.tocsr(copy=True)
    gained.data /= np.repeat(units, np.diff(gained.indptr))
    matrix = routing.matrix + gained
    # Rounding leaves crumbs where a flow has gone.
    matrix.data *= matrix.data * np.repeat(units, np.diff(matrix.indptr)) > 1e-4
    matrix.eliminate_zeros()
    return replace(routing, matrix=matrix.astype(routing.matrix.dtype, copy=False))


def displace(
    faults: Sequence[Fault], typical: Shift, network: Network
) -> tuple[sparse.csc_array, np.ndarray]:
    """What the routing gains under these faults, and how they shift the loads (links,)."""
    changes = [each.change for each in faults if each.change is not None]
    change = reduce(add, [each for each in changes if each.nnz] or changes[:1])
    return change, _displaced(faults, change, typical, network)


def _upload(array: np.ndarray, like: Covariance) -> Array:
    return to_device(array.astype(like.routing.matrix.dtype), like.routing.device)


def _displaced(
    faults: Sequence[Fault], change: sparse.csc_array, typical: Shift, network: Network
) -> np.ndarray:
    """(links,): the part of the `typical` residual under these faults that is no flow's change."""
    if network.graph is None and not all(fault.lost for fault in faults):
        return typical.loads
    flows = np.flatnonzero(np.diff(change.indptr))
    links = np.concatenate([fault.links for fault in faults])
    moves = explain.by_detour(Detour(flows, change[:, flows], 0 * flows), links, typical, network)
    if network.graph is not None:
        cycles = explain.by_circulation(network.graph, typical)
        moves = moves._replace(loadings=np.hstack([moves.loadings, cycles.loadings]))
    rerouted = replace(network, matrix=network.matrix + change)
    return typical.loads - rerouted.matrix @ changes_besides(moves, typical, rerouted)
