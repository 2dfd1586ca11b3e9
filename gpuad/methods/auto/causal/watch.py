"""Noticing faults as they begin and end, on the host. `faults` says which cause each has."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuad.events.causes import Cause
from gpuad.events.stretches import MIN_SLACK_STEPS, Stretches, coinciding, find_all, longest_usual
from gpuad.methods.auto.faults import readings
from gpuad.methods.auto.faults.diagnosis import (
    MIN_STEPS,
    SHARED_SHIFT,
    SUSPECT_FACTOR,
    Diagnosis,
    find_strays,
)
from gpuad.methods.auto.faults.fault import Fault
from gpuad.methods.auto.faults.network import Network
from gpuad.methods.auto.faults.record import EDGE_STEPS, Record
from gpuad.methods.auto.links import MIN_SILENT_DEVIATIONS, SILENT_SHARE
from gpuad_kernels.recursion import accumulate

# What a link can be doing for a run of steps.
MISSING, FROZEN, SILENT, HIGH, LOW = KINDS = range(5)
# A fault is weighed again at these ages, as the evidence grows.
AGES = (MIN_STEPS, EDGE_STEPS)
KEPT_STEPS = 384
# Within this share of its baseline, a load is neither high, low nor silent.
PLAIN_SHARE = 1 - 1 / SUSPECT_FACTOR
SILENCE_BLOCKS = 7


class Limits(NamedTuple):
    """Arrays (links,): what each does without being at fault."""

    gap: np.ndarray  # its longest, in steps
    repeats: np.ndarray  # of one reading
    lowest: np.ndarray
    highest: np.ndarray  # which may be a cap
    pauses: np.ndarray  # booleans: whether it falls silent now and then

    @classmethod
    def learn(cls, loads: np.ndarray, expected: np.ndarray, weeks: float) -> "Limits":
        missing, links = np.isnan(loads), loads.shape[1]
        gaps, pairs = find_all(missing), ~missing[1:] & ~missing[:-1] & (loads[1:] != 0)
        repeats = pairs & (loads[1:] == loads[:-1])
        changing = repeats.sum(axis=0) < (1 - readings.MIN_CHANGING_SHARE) * pairs.sum(axis=0)
        silent = np.array_split(np.abs(loads) < SILENT_SHARE * expected, SILENCE_BLOCKS)
        return cls(
            longest_usual(gaps.where(gaps.first > 0), weeks, links),
            np.where(changing, longest_usual(find_all(repeats), weeks, links), np.inf),
            np.fmin.reduce(loads).astype(float),
            np.fmax.reduce(loads).astype(float),
            2 * np.sum([block.any(axis=0) for block in silent], axis=0) > SILENCE_BLOCKS,
        )


class Steps(NamedTuple):
    """A few steps in the input's units. Arrays are (T, links), and `scale` is (T, 1)."""

    loads: np.ndarray  # NaN where missing
    baseline: np.ndarray
    noise: np.ndarray
    scale: np.ndarray


class Case(NamedTuple):
    """A fault that holds, since its `first` step of the stream."""

    fault: Fault
    kind: int  # of the run that shows it
    gain: float = 0.0  # of its links, if they stray


@dataclass
class Watch:
    """Each link's runs, and the faults that they have led to."""

    limits: Limits
    runs: np.ndarray  # (kinds x links,)
    previous: np.ndarray  # (links,): the last reading
    retired: np.ndarray  # (links,): booleans, for those that are no longer expected
    cases: list[Case] = field(default_factory=list)
    recent: list[Steps] = field(default_factory=list)  # of routed loads

    def scan(
        self, steps: Steps, known: np.ndarray, origin: int, network: Callable[[], Network] | None
    ) -> Iterator[int]:
        """Change `cases` step by step, and yield each row at which they have changed.

        The first row is step `origin` of the stream. Measured series have no `network`.
        """
        stirred: Any = ()
        if not self._passes_calmly(steps):
            runs, suspect = self._count(steps, known, network is not None)
            stirred = suspect.reshape(len(suspect), -1).any(axis=1)
        for row, stirs in enumerate(stirred):
            if not (stirs or self.cases):
                continue
            before, step = self.cases, origin + row
            self.cases = [case for case in before if _holds(case, runs[row], steps, row)]
            inquiry = Inquiry(self, steps, row, step, runs[row], network)
            if stirs:
                self.cases = inquiry.open_cases(suspect[row])
            if network is not None:
                self.cases = [inquiry.review(case) for case in self.cases]
            if len(before) != len(self.cases) or any(
                old is not new for old, new in zip(before, self.cases, strict=True)
            ):
                yield row
        if network is not None:
            self.recent.append(steps)
            if len(self.recent) > KEPT_STEPS // 4 or len(steps.loads) > KEPT_STEPS:
                self.recent = [self.last_steps()]

    def widen(self, links: int) -> None:
        """To this many links, with the new ones on the right."""
        more = 0, links - len(self.previous)
        self.limits = Limits(*(np.pad(part, more) for part in self.limits))
        self.runs = np.pad(self.runs.reshape(len(KINDS), -1), ((0, 0), more)).ravel()
        self.previous, self.retired = np.pad(self.previous, more), np.pad(self.retired, more)

    def last_steps(self, *more: Steps) -> Steps:
        parts = zip(*self.recent, *more, strict=True)
        return Steps(*(np.concatenate(part)[-KEPT_STEPS:] for part in parts))

    def _passes_calmly(self, steps: Steps) -> bool:
        """Take a single step that is plainly none of the kinds, as most are, at little cost."""
        if self.cases or len(steps.loads) > 1:
            return False
        loads, baseline = steps.loads[0], steps.baseline[0]
        near = np.abs(loads - baseline) < PLAIN_SHARE * baseline
        if np.count_nonzero(near & (loads != self.previous)) < len(loads):
            return False
        self.runs[:], self.retired[:], self.previous = 0, False, loads.copy()
        return True

    def _count(
        self, steps: Steps, known: np.ndarray, routed: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """(T, kinds, links): the runs, and where one has just become suspect."""
        loads, baseline, noise, _ = steps
        missing = np.isnan(loads)
        # A reading is compared with the last one that was there, and a gap leaves runs as they are.
        held = loads
        if missing.any():
            held = accumulate(np.where(missing, 0, loads), missing * 1.0, self.previous.copy())
        before, self.previous = np.concatenate([self.previous[None], held[:-1]]), held[-1].copy()
        holds = np.zeros((len(loads), len(KINDS), len(known)), bool)
        holds[:, MISSING], holds[:, FROZEN] = missing, loads == before
        holds[:, SILENT] = np.abs(loads) < SILENT_SHARE * baseline
        if routed:
            holds[:, HIGH], holds[:, LOW] = find_strays(loads, baseline, noise)
        holds &= known
        if not holds.any():
            self.runs[:], self.retired[:] = 0, False
            return holds, holds
        flat, kept = (len(loads), -1), holds | missing[:, None]
        runs = accumulate(holds.reshape(flat) * 1.0, kept.reshape(flat) * 1.0, self.runs)
        runs = runs.reshape(holds.shape)
        holds[:, HIGH:] &= (runs[:, HIGH:] == AGES[0]) | (runs[:, HIGH:] == AGES[1])
        if holds[:, :HIGH].any():
            self._excuse(steps, runs, holds)
        else:
            self.retired[:] = False
        return runs, holds

    def _excuse(self, steps: Steps, runs: np.ndarray, holds: np.ndarray) -> None:
        """Clear the gaps, the repeats and the silences that are within their link's limits."""
        (loads, baseline, noise, _), limits = steps, self.limits
        stopped = runs[:, MISSING] > np.arange(len(loads))[:, None]
        holds[:, MISSING] &= (runs[:, MISSING] > limits.gap) & ~(self.retired & stopped)
        self.retired &= stopped[-1]
        holds[:, FROZEN] &= (runs[:, FROZEN] > limits.repeats) & (loads != 0)
        holds[:, FROZEN] &= (loads != limits.lowest) & (loads != limits.highest)
        independent = np.minimum(runs[:, SILENT], readings.MAX_INDEPENDENT_STEPS)
        deep = 2 * baseline * independent**0.5 > readings.MIN_DEAD_DEVIATIONS * noise
        holds[:, SILENT] &= (np.abs(loads) < readings.DEAD_SHARE * baseline) & ~limits.pauses
        holds[:, SILENT] &= deep & (baseline > MIN_SILENT_DEVIATIONS * noise)


def _holds(case: Case, runs: np.ndarray, steps: Steps, row: int) -> bool:
    links = case.fault.links
    if case.kind < HIGH:
        return bool(runs[case.kind, links].all())
    loads = steps.loads[row, links].sum()
    ratio = max(loads / max(steps.baseline[row, links].sum(), 1e-300), 1e-9)
    return bool(np.isnan(loads) or np.log(ratio) / np.log(case.gain) > 0.5)


@dataclass
class Inquiry:
    """Into one `row` of some steps, which is this `step` of the stream."""

    watch: Watch
    steps: Steps
    row: int
    step: int
    runs: np.ndarray  # (kinds, links)
    network: Callable[[], Network] | None

    def open_cases(self, suspect: np.ndarray) -> list[Case]:
        """The watch's cases, and those that these suspect runs (kinds, links) add."""
        cases, suspect = list(self.watch.cases), suspect.copy()
        for case in cases:
            suspect[FROZEN if case.kind else MISSING :, case.fault.links] = False
            suspect[HIGH:, case.fault.touched] = False
        for kind, cause in ((MISSING, Cause.NO_DATA), (FROZEN, Cause.COUNTER)):
            if suspect[kind].any():
                # Links that stop together are one fault, though each has its own limit.
                young = self._take_young(cases, kind, suspect[kind])
                cases += [Case(Fault(cause, *lot), kind) for lot in self._lots(kind, young)]
        if suspect[SILENT].any():
            cases += self._explain_silence(cases, suspect[SILENT])
        elif suspect[HIGH:].any():
            cases += self._explain_strays(cases, suspect)
        return cases

    def review(self, case: Case) -> Case:
        fault = case.fault
        if (
            case.kind != SILENT
            or self.step - fault.first + 1 not in AGES
            or fault.last == self.step
        ):
            return case
        dark = (fault.cause, fault.other, fault.lost) == (Cause.OUTAGE, Cause.COUNTER, True)
        return self._explain_dead(fault.links, fault.first, dark)

    @cached_property
    def record(self) -> Record:
        """The last steps up to this one, in the input's units."""
        assert self.network is not None
        last = self.watch.last_steps(
            Steps(*(part[: self.row + 1][-KEPT_STEPS:] for part in self.steps))
        )
        return Record(last.loads, last.baseline, last.scale[:, 0], self.network().noise)

    def _take_young(self, cases: list[Case], kind: int, suspect: np.ndarray) -> np.ndarray:
        """The suspects, with the links of the cases that began with them, which are withdrawn."""
        lengths, links = self.runs[kind, suspect], suspect.copy()
        for case in [case for case in cases if case.kind == kind]:
            if np.abs(lengths - self.runs[kind, case.fault.links].max()).min() <= MIN_SLACK_STEPS:
                links[case.fault.links] = True
                cases[:] = [other for other in cases if other is not case]
        return links

    def _lots(self, kind: int, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, int, int]]:
        links = np.flatnonzero(chosen)
        first = self.step + 1 - self.runs[kind, links].astype(int)
        return coinciding(Stretches(links, first, np.full(len(links), self.step)))

    def _explain_silence(self, cases: list[Case], suspect: np.ndarray) -> list[Case]:
        loads, baseline, noise, _ = (part[self.row] for part in self.steps)
        dead = (self.runs[SILENT] > 0) & (np.abs(loads) < readings.DEAD_SHARE * baseline)
        busy = (baseline > noise) & ~np.isnan(loads)
        count = np.sum(dead & busy)
        if 2 * count > busy.sum() and count >= readings.MIN_OUTAGE_SERIES:
            cases[:] = [case for case in cases if case.kind != SILENT]
            first = self.step + 1 - int(np.median(self.runs[SILENT, dead & busy]))
            return [self._explain_dead(np.flatnonzero(dead), first, dark=True)]
        if self.network is None:
            return []
        with_them = np.abs(self.runs[SILENT, :, None] - self.runs[SILENT, suspect]).min(axis=1)
        links = self._take_young(cases, SILENT, suspect) | (dead & (with_them <= MIN_SLACK_STEPS))
        return [self._explain_dead(links, first) for links, first, _ in self._lots(SILENT, links)]

    def _explain_dead(self, links: np.ndarray, first: int, dark: bool = False) -> Case:
        fault = Fault(Cause.OUTAGE, links, first, self.step, Cause.COUNTER, lost=True)
        if self.network is not None:
            record = self.record
            diagnosis, span = Diagnosis(record, self.network()), self._span(record, first)
            if dark:
                fault = diagnosis.explain_outage(replace(fault, first=span[0], last=span[1]))
            else:
                others = (self.runs[SILENT] > 0) & ~np.isin(np.arange(len(record.noise)), links)
                (fault,) = diagnosis.explain_dead([(links, *span)], record.without(others))
        return Case(replace(fault, first=first, last=self.step), SILENT)

    def _explain_strays(self, cases: list[Case], suspect: np.ndarray) -> list[Case]:
        assert self.network is not None
        found, suspects = [], np.argwhere(suspect[HIGH:]).tolist()
        for kind, link in (pair for pair in suspects if pair[0] or self._rose_alone(pair[1])):
            record = self.record
            first = self.step + 1 - int(self.runs[HIGH + kind, link])
            span = self._span(record, first)
            diagnosis = Diagnosis(record, self.network())
            for lead, fault in diagnosis.explain_stray(link, *span, record.shift(*span)):
                loads, expected = (
                    np.nansum(part[span[0] :, fault.links], axis=1)
                    for part in (record.loads, record.expected)
                )
                gain = float(np.median(loads / np.maximum(expected, 1e-300)))
                if lead > 0 and gain != 1 and len(fault.links):
                    fault = replace(fault, first=first, last=self.step)
                    found.append((lead, Case(fault, HIGH + kind, max(gain, 1e-3))))
        return [max(found, key=lambda pair: pair[0])[1]] if found else []

    def _rose_alone(self, link: int) -> bool:
        """Links that rose together and alike have a flow in common, which saves weighing them."""
        rises = self.steps.loads[self.row] - self.steps.baseline[self.row]
        alike = (rises > SHARED_SHIFT * rises[link]) & (self.runs[HIGH] == self.runs[HIGH, link])
        return int(np.count_nonzero(alike)) < 2

    def _span(self, record: Record, first: int) -> tuple[int, int]:
        last = len(record.loads) - 1
        return max(last - (self.step - first), 0), last
