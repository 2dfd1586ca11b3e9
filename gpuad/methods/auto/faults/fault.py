"""A fault, and the faults of a record as arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_device
from gpuad.core.observation import Observation
from gpuad.core.routing import Routing
from gpuad.events.causes import TOOK_OVER, Cause, encode


@dataclass(frozen=True)
class Fault:
    """What broke, on the host. The cause is traffic where a fault only came second."""

    cause: Cause
    links: np.ndarray  # those at fault
    first: int
    last: int
    other: Cause = Cause.NONE  # a cause that fits as well
    # If traffic moved or was lost: what the routing gains (links, flows), and the links that shift.
    change: sparse.csc_array | None = None
    shifted: np.ndarray | None = None
    lost: bool = False

    @property
    def during(self) -> slice:
        return slice(self.first, self.last + 1)

    @property
    def touched(self) -> np.ndarray:
        """The links whose readings it changes."""
        return self.links if self.shifted is None else self.shifted


def as_codes(faults: Sequence[Fault], shape: tuple[int, int]) -> np.ndarray:
    """(T, links): `Estimate.faults`. A later fault overwrites an earlier one."""
    codes = np.zeros(shape, np.int8)
    for fault in faults:
        if fault.shifted is not None and not fault.lost:
            codes[fault.during, fault.shifted] = TOOK_OVER
    for fault in faults:
        codes[fault.during, fault.links] = encode(fault.cause, fault.other)
    return codes


def mark(faults: Iterable[Fault], shape: tuple[int, int], *, shifted: bool = False) -> np.ndarray:
    """(T, links): True on the links at fault and, if asked, on those that they `shifted`."""
    marks = np.zeros(shape, bool, order="F")
    for fault in (each for each in faults if each.cause != Cause.TRAFFIC):
        marks[fault.during, fault.touched if shifted else fault.links] = True
    return marks


def unmarked(faults: Iterable[Fault], observation: Observation, *, shifted: bool = False) -> Array:
    """The cells that `mark` leaves, on the device."""
    return to_device(~mark(faults, observation.values.shape, shifted=shifted), observation.device)


def implicate(scores: Array, faults: Iterable[Fault], routing: Routing, least: float) -> None:
    """Raise the `scores` (T, flows) of the flows that cross a link which may be down."""
    for fault in faults:
        if {fault.cause, fault.other} & {Cause.LINK_DOWN, Cause.OUTAGE}:
            cells = fault.during, _crossing(fault, routing)
            scores[cells] = namespace(scores).maximum(scores[cells], least)


def absolve(significance: Array, faults: Iterable[Fault], routing: Routing) -> None:
    """Clear the `significance` (T, flows) of the flows that a fault lost: they are its victims."""
    for fault in faults:
        if fault.lost:
            significance[fault.during, _crossing(fault, routing)] = 0


def _crossing(fault: Fault, routing: Routing) -> Array:
    return to_device(np.unique(routing.crossing(fault.links)[0]), routing.device)
