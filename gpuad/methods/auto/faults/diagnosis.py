"""Which cause explains each span in which a link strays far from its baseline."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpuad.events.causes import Cause
from gpuad.events.stretches import Stretches, coinciding, find_all
from gpuad.methods.auto.faults import explanations as explain
from gpuad.methods.auto.faults.costs import weigh
from gpuad.methods.auto.faults.detours import Detour
from gpuad.methods.auto.faults.fault import Fault
from gpuad.methods.auto.faults.gains import weigh_gain
from gpuad.methods.auto.faults.network import Network
from gpuad.methods.auto.faults.record import Record, Shift

# A link is suspected if it is off by this factor and this many deviations, for this many steps.
SUSPECT_FACTOR = 1.3
SUSPECT_DEVIATIONS = 3.0
MIN_STEPS = 4
# How much less likely each is beforehand than a change of traffic, in nats.
GAIN_COST = 8.0  # fitted
REROUTE_COST = 12.0  # fitted
# Against a wrong counter: that a dead link's traffic is lost though it has another path.
LOSS_COST = 2.0
# A cause that trails by less is given as well.
TIE = 3.0
# Traffic that leaves a link for other paths raises one of them by at least this share of it.
MIN_GAINED_SHARE = 0.2
# A counter is not wrong if another link shifts by this share as much, the same way.
SHARED_SHIFT = 0.5


@dataclass(frozen=True)
class Diagnosis:
    """Of one record of one network."""

    record: Record
    network: Network

    def find(self, outages: list[Fault], dead: Stretches) -> list[Fault]:
        """The faults: the `outages`, and those where links are `dead` or only stray."""
        zeros = np.zeros(self.record.loads.shape, bool)
        for link, first, last in dead.each():
            zeros[first : last + 1, link] = True
        # Each is judged without the links that another may have silenced meanwhile.
        alive = self.record.without(zeros)
        faults = self.explain_dead(list(coinciding(dead)), alive)
        faults += map(self.explain_outage, outages)
        taken = np.zeros(self.record.loads.shape, bool)
        for fault in faults:
            taken[fault.during, fault.touched] = True
        found = [
            each
            for runs in self._suspects(taken)
            for run, shift in zip(
                runs.each(), self.record.shifts(runs.first, runs.last), strict=True
            )
            for each in self.explain_stray(*run, shift)
        ]
        for _, fault in sorted(found, key=lambda pair: -pair[0]):
            if taken[fault.during, fault.links].mean() < 0.5:
                faults.append(fault)
                taken[fault.during, fault.touched] = True
        return faults

    def explain_outage(self, outage: Fault) -> Fault:
        """With the traffic that it loses."""
        shift = self.record.shift(outage.first, outage.last)
        return self._moving(outage, self.network.loss(outage.links), shift)

    def explain_dead(self, lots: list[tuple[np.ndarray, int, int]], alive: Record) -> list[Fault]:
        """Each lot of links from its first step to its last, beside those that are `alive`."""
        spans = np.array([lot[1:] for lot in lots], int).reshape(-1, 2).T
        return [
            self._explain_lot(*lot, others.with_links(lot[0], own))
            for lot, others, own in zip(
                lots, alive.shifts(*spans), self.record.shifts(*spans), strict=True
            )
        ]

    def _explain_lot(self, links: np.ndarray, first: int, last: int, shift: Shift) -> Fault:
        """Wrong counters leave other links alone. A loss lowers some, and a detour raises some."""
        network = self.network
        loss, detour = network.loss(links), network.detour(links)
        cut_off = detour is not None and bool(np.isinf(detour.extra).all())
        options = [
            explain.by_counters(links, shift),
            explain.by_detour(loss, links, shift, network)._replace(cost=LOSS_COST * (not cut_off)),
        ]
        if detour is None:
            options += [explain.by_unknown_paths(links, shift)] * _gains_elsewhere(links, shift)
        elif not cut_off:
            assert network.graph is not None
            options.append(explain.by_detour(detour, links, shift, network))
            options.append(explain.by_circulation(network.graph, shift))
        costs = weigh(options, shift, network)
        best, tied = int(costs.argmin()), abs(costs[0] - costs[1:].min()) < TIE
        broken = (
            Cause.OUTAGE if network.silences_a_node(links, self.record.busy) else Cause.LINK_DOWN
        )
        if best == 0:
            return Fault(Cause.COUNTER, links, first, last, broken if tied else Cause.NONE)
        # A link whose weight is raised far enough carries nothing either.
        other = Cause.REROUTE if best > 1 and broken == Cause.LINK_DOWN else Cause.NONE
        fault = Fault(broken, links, first, last, Cause.COUNTER if tied else other, lost=best == 1)
        return self._moving(fault, loss if fault.lost else detour, shift)

    def _suspects(self, taken: np.ndarray) -> Iterator[Stretches]:
        loads, noise = self.record.loads, self.record.scale[:, None] * self.record.noise
        high, low = find_strays(loads, self.record.expected, noise)
        # Bursts of traffic interrupt a fall, but seldom a rise.
        for strays, pause in ((high, 2), (low, MIN_STEPS)):
            runs = find_all(strays & ~taken, np.isnan(loads), pause)
            yield runs.where(runs.lengths >= MIN_STEPS)

    def explain_stray(
        self, link: int, first: int, last: int, shift: Shift
    ) -> Iterator[tuple[float, Fault]]:
        """The causes of that span's `shift` that beat traffic or come close, each with its lead."""
        if abs(shift.deviations[link]) < SUSPECT_DEVIATIONS / 2:
            return
        found, links = [], np.array([link])
        if np.count_nonzero(shift.loads / shift.loads[link] > SHARED_SHIFT) == 1:
            found.append(self._as_gain(link, first, last, shift))
        if _gains_elsewhere(links, shift) and len(fibre := self.network.fibre(link)):
            found.append(self._as_reroute(fibre[shift.loads[fibre] < 0], first, last, shift))
        for lead, fault in found:
            if lead > 0:
                yield lead, replace(fault, other=Cause.TRAFFIC if lead < TIE else Cause.NONE)
            elif lead > -TIE:
                yield lead, Fault(Cause.TRAFFIC, links, first, last, fault.cause)

    def _as_gain(self, link: int, first: int, last: int, shift: Shift) -> tuple[float, Fault]:
        fault = Fault(Cause.COUNTER, np.array([link]), first, last)
        costs = weigh(
            [explain.by_traffic(shift), explain.by_gain(link, shift)], shift, self.network
        )
        shape = weigh_gain(self.record, link, self.network.neighbours(link), first, last)
        return costs[0] - costs[1] + shape - GAIN_COST, fault

    def _as_reroute(
        self, links: np.ndarray, first: int, last: int, shift: Shift
    ) -> tuple[float, Fault]:
        network = self.network
        assert network.graph is not None
        options = [explain.by_traffic(shift), explain.by_circulation(network.graph, shift)]
        detours = network.partial_detours(links)
        options += [explain.by_detour(each, links, shift, network) for each in detours]
        costs = weigh(options, shift, network)
        detour = detours[costs[2:].argmin()] if detours else None
        # Any paths fit every link that fell alike, so the link's own detours break the tie.
        lead = costs[0] - costs[1:].min() - REROUTE_COST - 1e-3 * costs[2:].min(initial=1e3)
        if lead <= 0:
            return lead, Fault(Cause.REROUTE, links, first, last)
        fault = Fault(Cause.REROUTE, links, *self.record.extent(shift, first, last))
        return lead, self._moving(fault, detour, shift)

    def _moving(self, fault: Fault, detour: Detour | None, shift: Shift) -> Fault:
        change, shifted = self.network.change_of(detour), shift.moved.copy()
        shifted[fault.links] = shifted[change.indices] = True
        return replace(fault, change=change, shifted=np.flatnonzero(shifted))


def find_strays(
    loads: np.ndarray, expected: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cells that are suspiciously high, and those that are suspiciously low."""
    least = SUSPECT_DEVIATIONS * noise
    high = loads > np.maximum(SUSPECT_FACTOR * expected, expected + least)
    return high, loads < np.minimum(expected / SUSPECT_FACTOR, expected - least / 2)


def _gains_elsewhere(links: np.ndarray, shift: Shift) -> bool:
    return bool(shift.loads.max() > -MIN_GAINED_SHARE * shift.loads[links].min() > 0)
