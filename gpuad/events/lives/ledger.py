"""Opening, growing and closing incidents, a step at a time."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpuad.core.labels import Labels
from gpuad.core.routing import Routing
from gpuad.events.causes import Cause
from gpuad.events.faults import find_affected, score_fault
from gpuad.events.grouping import Grouper
from gpuad.events.incidents import LENGTH_POWER, score_peak
from gpuad.events.lives.life import CLOSED, Broken, Evidence, Life
from gpuad.events.routes import Routes
from gpuad.events.runs import Runs
from gpuad.events.spans import EDGE_SHARE, EDGE_SIGNIFICANCE
from gpuad.events.usual import flows_at

# A fault's start is named from this many labels, and a change's is sought in this many steps.
KEPT_LABELS = 512
KEPT_SIZES = 8
MIN_CROWD_FLOWS = 3


@dataclass
class Ledger:
    """The open incidents of one stream. One closes after `pause` steps without a sign of it."""

    routing: Routing
    labels: Labels
    pause: int
    steps: int = 0
    open: list[Life] = field(default_factory=list)
    ended: list[Life] = field(default_factory=list)  # since the last `report`
    times: deque[Any] = field(default_factory=deque)  # the labels of the last steps, in pieces
    recent: list[np.ndarray] = field(default_factory=list)  # the sizes (flows,) of the last steps

    def advance(self, evidence: Evidence, times: Sequence[Any]) -> None:
        """Take in these steps, which are labelled with `times`."""
        origin, ended = self.steps, len(self.ended)
        self.skip(times)
        stirred = np.fmax.reduce(np.abs(evidence.significance), axis=1) > evidence.threshold
        if evidence.crowd is not None:
            stirred |= evidence.crowd > evidence.crowd_threshold
        for row, stirs in enumerate(stirred.tolist()):
            if stirs or self.open or evidence.faults:
                self._step(evidence, row, origin + row, stirs)
        for life in (*self.open, *self.ended[ended:]):
            if life.last >= origin:
                life.end = self._time(life.last)
        self.recent = [*self.recent, *evidence.sizes[-KEPT_SIZES:].copy()][-KEPT_SIZES:]

    def skip(self, times: Sequence[Any]) -> None:
        """Pass over steps that are not judged."""
        if self.steps % KEPT_LABELS < len(times):
            kept = sum(map(len, self.times))
            while self.times and (kept := kept - len(self.times[0])) >= KEPT_LABELS:
                self.times.popleft()
        self.times.append(times)
        self.steps += len(times)

    def last_times(self) -> list[Any]:
        """The labels of the last steps."""
        return [time for piece in self.times for time in piece[-KEPT_LABELS:]][-KEPT_LABELS:]

    def close(self, life: Life, status: str = CLOSED) -> None:
        life.status = status
        self.open = [other for other in self.open if other is not life]
        self.ended.append(life)

    def report(self) -> list[Life]:
        """The incidents that were open at some step since the last report, as they are now."""
        lives, self.ended = [*self.ended, *[Life(**vars(life)) for life in self.open]], []
        return lives

    def rewire(self, routing: Routing, labels: Labels) -> None:
        """Go on with other routes, or with further series."""
        self.routing, self.labels = routing, labels
        self.recent = [np.pad(sizes, (0, routing.flows - len(sizes))) for sizes in self.recent]
        for name in ("routes", "_grouper"):
            vars(self).pop(name, None)

    @cached_property
    def routes(self) -> Routes:
        return Routes(self.routing)

    @cached_property
    def _grouper(self) -> Grouper:
        return Grouper(self.routing, self.labels)

    def _step(self, evidence: Evidence, row: int, step: int, stirs: bool) -> None:
        for fault in evidence.faults:
            self._follow_fault(fault, evidence, row, step)
        if stirs:
            self._enlist(evidence, row, step)
        for life in self.open:
            if life.cause == Cause.TRAFFIC:
                self._follow_flows(life, evidence, row, step)
            if step - life.last >= self.pause:
                self.close(life)

    def _time(self, step: int) -> Any:
        back = self.steps - step
        for piece in reversed(self.times):
            if back <= len(piece):
                return piece[len(piece) - back]
            back -= len(piece)
        return next(piece[0] for piece in self.times if len(piece))

    def _begin(self, step: int, first: int, sign: int = 0) -> Life:
        taken = {life.id for life in self.open if life.opened == step}
        name = next(name for n in range(len(taken) + 1) if (name := f"{step + 1}-{n}") not in taken)
        start = self._time(max(first, step - KEPT_LABELS))
        self.open.append(Life(name, step, first, step, start, start, sign))
        return self.open[-1]

    def _enlist(self, evidence: Evidence, row: int, step: int) -> None:
        """Give each significant flow an incident, unless it is part of one."""
        significance, sizes = evidence.significance[row], evidence.sizes[row]
        strong = (np.abs(significance) > evidence.threshold).nonzero()[0].tolist()
        for sign in (1, -1):
            rising = [k for k in strong if sign * significance.item(k) > 0 < sign * sizes.item(k)]
            lives = [life for life in self.open if life.sign == sign] if rising else []
            busy = {
                flow
                for life in lives
                for flow, (last, *_) in life.members.items()
                if step - last <= self.pause
            }
            if fresh := [flow for flow in rising if flow not in busy]:
                young = [life for life in lives if step - life.opened <= 1]
                for life, flows in self._group(fresh, young, np.abs(significance), step):
                    life = life or self._begin(
                        step, self._onset(flows[0], evidence, row, step), sign
                    )
                    life.members |= {flow: [step, 0.0, 0] for flow in flows}
        if evidence.crowd is not None and evidence.crowd[row] > evidence.crowd_threshold:
            self._enlist_crowd(np.nan_to_num(sizes) / evidence.noise, step)

    def _enlist_crowd(self, deviations: np.ndarray, step: int) -> None:
        """Many series that move a little are one incident, unless one is open on a few of them."""
        sign = 1 if np.clip(deviations, -2, 2).sum() > 0 else -1
        taken = {flow for life in self.open if life.opened < step for flow in life.members}
        flows = [k for k in np.flatnonzero(sign * deviations > 1).tolist() if k not in taken]
        known = any(life.crowd or len(life.flows) >= MIN_CROWD_FLOWS for life in self.open)
        if len(flows) >= MIN_CROWD_FLOWS and not known:
            young = (life for life in self.open if life.sign == sign and life.opened == step)
            life = next(young, None) or self._begin(step, step, sign)
            life.members = {flow: [step, 0.0, 0] for flow in flows} | life.members
            life.crowd = True

    def _group(
        self, flows: list[int], young: list[Life], strength: np.ndarray, step: int
    ) -> Iterator[tuple[Life | None, list[int]]]:
        """The flows that start together, each lot with the `young` incident that it joins."""
        if len(flows) + len(young) == 1:
            yield None, flows
            return
        together = np.array([*(next(iter(life.members)) for life in young), *flows])
        peaks = np.append([life.rarity for life in young], strength[flows])
        steps = np.full(len(together), step)
        runs = Runs(together, steps, steps, peaks)
        for places in self._grouper.group(runs, step + 1, self.pause):
            if joining := [int(together[place]) for place in places if place >= len(young)]:
                yield next((young[place] for place in places if place < len(young)), None), joining

    def _onset(self, flow: int, evidence: Evidence, row: int, step: int) -> int:
        """A span can take a few steps to become significant."""
        before = [sizes[flow] for sizes in self.recent]
        before += evidence.sizes[max(row - KEPT_SIZES, 0) : row, flow].tolist()
        for size in reversed(before[-KEPT_SIZES:]):
            if not size / evidence.sizes[row, flow] > EDGE_SHARE:
                break
            step -= 1
        return step

    def _follow_flows(self, life: Life, evidence: Evidence, row: int, step: int) -> None:
        significance, sizes, sign = evidence.significance[row], evidence.sizes[row], life.sign
        crowded = life.crowd and evidence.crowd is not None
        crowded = crowded and evidence.crowd[row] > max(EDGE_SIGNIFICANCE, life.rarity / 2)  # type: ignore[index]
        total = rarity = 0.0
        for flow, member in life.members.items():
            (last, summed, count), size = member, sign * sizes.item(flow)
            height = sign * significance.item(flow)
            if step - last > self.pause or not size > 0:
                continue
            if height > evidence.threshold or crowded:
                member[:] = step, summed + size, count + 1
            elif height > EDGE_SIGNIFICANCE and size * count > EDGE_SHARE * summed:
                member[0] = step
            else:
                continue
            total, rarity = total + size, max(rarity, height)
        if total:
            life.rarity = max(life.rarity, rarity, evidence.crowd[row] if crowded else 0)  # type: ignore[index]
            life.last, life.area = step, life.area + total
            if total > abs(life.size) or len(life.members) > 1:
                self._describe_flows(life, sign * total, evidence, row)
            if evidence.total:
                life.score = score_peak(abs(life.size), life.area / abs(life.size), evidence.total)
            else:
                noise = evidence.noise.item(life.flows[0]) if self.routing.direct else life.usual
                life.score = float(life.rarity * (life.area / (noise or 1)) ** LENGTH_POWER)

    def _describe_flows(self, life: Life, size: float, evidence: Evidence, row: int) -> None:
        flows = sorted(life.members, key=lambda flow: -life.members[flow][1])
        if life.flows[:1] != flows[:1] or len(life.flows) + len(life.alternatives) < len(flows):
            unseen = self.routes.unseen(evidence.loads[row, None])
            life.flows, life.alternatives = self.routes.tell_apart(flows, unseen)
            life.links = self.routes.showing(life.flows, unseen)
        if abs(size) > abs(life.size):
            life.size, life.usual = size, float(evidence.usual(row)[flows].sum())
            if self.routing.direct:
                silent = size < 0 and not np.nan_to_num(evidence.loads[row, flows]).any()
                life.other = Cause.COUNTER if silent else Cause.NONE
            else:
                life.usual = max(life.usual, -size)

    def _follow_fault(self, fault: Broken, evidence: Evidence, row: int, step: int) -> None:
        links, expected = fault.links, np.nan_to_num(evidence.expected[row])
        life = next((life for life in self.open if _is_the_same(life, fault)), None)
        life = life or self._begin(step, fault.first)
        at_fault = float(expected[links].sum())
        shift = float(np.nansum(evidence.loads[row, links] - expected[links]))
        if (life.cause, sorted(life.links)) != (fault.cause, sorted(links)):
            life.links = sorted(links, key=lambda link: -abs(expected[link]))
            (levels,) = flows_at(evidence.expected, [row], self.routing)
            flows, life.usual = find_affected(np.array(life.links), expected, levels, self.routing)
            life.flows, life.alternatives, life.members = flows.tolist() or [0], [], {}
            # For a fault, the share of its links' loads that is distinct traffic.
            life.sign, life.size, life.area = 0, 0.0, life.usual / (at_fault or 1)
        if abs(shift * life.area) > abs(life.size):
            life.size, life.usual = shift * life.area, at_fault * life.area
        life.cause, life.other, _, life.gained, _, life.frozen = fault
        life.last = step
        facts = len(links), step - life.first + 1, life.size, life.usual, evidence.total
        life.score = score_fault(life.cause, *facts)


def _is_the_same(life: Life, fault: Broken) -> bool:
    """A wrong counter passes for a change of traffic until it has lasted a few steps."""
    if life.cause == Cause.TRAFFIC:
        return (
            life.first >= fault.first - 1 and bool(life.links) and {*life.links} <= {*fault.links}
        )
    lost_touch = (life.cause == Cause.NO_DATA) != (fault.cause == Cause.NO_DATA)
    return not lost_touch and not {*life.links}.isdisjoint(fault.links)
