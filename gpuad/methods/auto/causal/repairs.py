"""What the faults that hold do to the loads, so that a stream can take it out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpuad.events.causes import Cause
from gpuad.events.faults import find_gainers
from gpuad.events.lives.life import Broken
from gpuad.methods.auto.causal.watch import FROZEN, Case
from gpuad.methods.auto.faults.network import Network
from gpuad.methods.auto.faults.record import Record
from gpuad.methods.auto.faults.repair import displace


class Move(NamedTuple):
    """Traffic that takes other paths, or is lost. It follows the baseline of its old links."""

    links: np.ndarray  # those at fault
    change: sparse.csc_array  # (links, flows): what the routing gains
    shift: np.ndarray  # (links,), for each unit of that baseline

    def displaced(self, baseline: np.ndarray) -> np.ndarray:
        """(T, links), like the `baseline`."""
        return self.shift * baseline[:, self.links].sum(axis=1, keepdims=True)


def find_move(cases: Sequence[Case], record: Record, step: int, network: Network) -> Move | None:
    """Of these cases, whose `record` ends at this `step`."""
    faults = [case.fault for case in cases if case.fault.change is not None]
    if not faults:
        return None
    links, steps = np.concatenate([fault.links for fault in faults]), len(record.loads)
    first = max(steps - 1 - (step - max(fault.first for fault in faults)), 0)
    wrong = np.zeros(len(record.noise), bool)
    for case in cases:
        wrong[case.fault.links] |= case.fault.cause == Cause.COUNTER
    record = record.without(wrong)
    profile = np.maximum(record.expected[first:, links].sum(axis=1, keepdims=True), 1e-300)
    level = float(np.median(profile))
    change, shift = displace(
        faults, record.typical(np.arange(first, steps), profile / level), network
    )
    return Move(links, change, shift / level)


def find_spoiled(cases: Sequence[Case], links: int) -> np.ndarray:
    """(links,): True for those whose readings say nothing of any flow."""
    spoiled = np.zeros(links, bool)
    for case in cases:
        spoiled[case.fault.links] |= case.fault.cause != Cause.REROUTE
    return spoiled


def as_broken(case: Case, move: Move | None) -> Broken:
    fault, gained = case.fault, []
    if move is not None and fault.change is not None and not fault.lost:
        gained = find_gainers(fault.links, move.shift)
    frozen = case.kind == FROZEN
    return Broken(fault.cause, fault.other, fault.links.tolist(), gained, fault.first, frozen)
