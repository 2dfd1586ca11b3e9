"""The loads beside their baseline, and how they shift over a span."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuad.core.statistics import short_medians

# A shift is read from this many steps on each side of each edge.
EDGE_STEPS = 12
# A span ends where this many more steps lack its shift than show it.
MAX_LAPSE = 3
MOVED_DEVIATIONS = 1.5
# Spans times links, of the shifts that are read at once.
MAX_LOT_CELLS = 4096


@dataclass(frozen=True)
class Shift:
    """How far the links' loads lie from their baseline in a span. Arrays are (links,)."""

    loads: np.ndarray  # 0 where not `known`
    known: np.ndarray
    outside: np.ndarray  # the residual around the span, which is no part of `loads`
    scale: float  # how noisy the span is
    noise: np.ndarray

    def with_links(self, links: np.ndarray, source: "Shift") -> "Shift":
        """The same, but for these links, which are as in `source`."""
        loads, known = self.loads.copy(), self.known.copy()
        loads[links], known[links] = source.loads[links], source.known[links]
        return replace(self, loads=loads, known=known)

    @cached_property
    def deviations(self) -> np.ndarray:
        return self.loads / self.noise

    @cached_property
    def moved(self) -> np.ndarray:
        return np.abs(self.deviations) > MOVED_DEVIATIONS


@dataclass(frozen=True)
class Record:
    """On the host, in the flows' unit."""

    loads: np.ndarray  # (T, links), NaN where missing
    expected: np.ndarray  # (T, links)
    scale: np.ndarray  # (T,): how noisy each step is
    noise: np.ndarray  # (links,): standard deviations, at a scale of 1

    @cached_property
    def busy(self) -> np.ndarray:
        """(links,): True for those that are measured, and carry something."""
        return np.any(self.loads > 0, axis=0)

    @cached_property
    def residual(self) -> np.ndarray:
        """(T, links), with each step's links side by side."""
        return np.subtract(self.loads, self.expected, order="C")

    @cached_property
    def filled(self) -> np.ndarray:
        """The `residual`, with 0 in its gaps."""
        return np.where(np.isnan(self.residual), 0, self.residual)

    @cached_property
    def jumps(self) -> np.ndarray:
        """How far `filled` moves at each step."""
        return np.abs(np.diff(self.filled, axis=0, prepend=self.filled[:1]))

    @cached_property
    def changes(self) -> np.ndarray:
        """Of the `residual` at each step, over its `scale`; 0 beside a gap."""
        changes = np.diff(self.residual, axis=0, prepend=np.nan) / self.scale[:, None]
        return np.where(np.isnan(changes), 0, changes)

    def without(self, cells: np.ndarray) -> "Record":
        """The same with these `cells` (T, links) missing."""
        return replace(self, loads=np.where(cells, np.nan, self.loads)) if cells.any() else self

    def around(self, first: int, last: int) -> np.ndarray:
        """The steps of a span, and of its flanks."""
        return np.arange(max(first - EDGE_STEPS, 0), min(last + 1 + EDGE_STEPS, len(self.loads)))

    def shift(self, first: int, last: int) -> Shift:
        """The residual just inside the span's edges, less that just outside.

        So what drifts, or starts at another time, is no part of it.
        """
        return next(self.shifts(np.array([first]), np.array([last])))

    def shifts(self, first: np.ndarray, last: np.ndarray) -> Iterator[Shift]:
        """`shift` of each of these spans."""
        depths, lot = np.arange(EDGE_STEPS)[:, None], MAX_LOT_CELLS // len(self.noise) + 1
        for start in range(0, len(first), lot):
            heads, tails = first[start : start + lot], last[start : start + lot]
            inner = np.vstack([heads + depths, tails - depths])
            inside = np.vstack([heads + depths <= tails, tails - depths >= heads + EDGE_STEPS])
            loads, known = self._medians_at(inner, inside)
            outer = np.vstack([heads - 1 - depths, tails + 1 + depths])
            outside = self._medians_at(outer, (outer >= 0) & (outer < len(self.loads)))[0]
            scales = (self.scale.take(inner, mode="clip") * inside).sum(axis=0) / inside.sum(axis=0)
            noise = scales[:, None] * self.noise
            yield from map(Shift, (loads - outside) * known, known, outside, scales.tolist(), noise)

    def _medians_at(self, steps: np.ndarray, kept: np.ndarray) -> list[np.ndarray]:
        """`short_medians` (spans, links) of the residual at the `kept` `steps` (any, spans)."""
        cells = self.residual.take(steps, axis=0, mode="clip")
        cells[~kept] = np.nan
        return [
            part.reshape(cells.shape[1:]) for part in short_medians(cells.reshape(len(steps), -1))
        ]

    def typical(self, steps: np.ndarray, profile: np.ndarray | float = 1.0) -> Shift:
        """The median residual of these steps, in multiples of the `profile` (steps, 1)."""
        loads, known = short_medians(self.residual[steps] / profile)
        scale = float(self.scale[steps].sum() / max(len(steps), 1))
        return Shift(loads, known, np.zeros_like(loads), scale, scale * self.noise)

    def extent(self, shift: Shift, first: int, last: int) -> tuple[int, int]:
        """The whole span, around these steps, in which the links show over half of this shift."""
        weights = np.abs(shift.deviations)
        links = np.flatnonzero(weights > weights.max() / 4)
        shares = self.residual[:, links] / shift.loads[links]
        votes = np.nan_to_num(2 * np.clip(shares, 0, 1) - 1) @ weights[links] / weights[links].sum()
        middle = first + int(np.argmax(votes[first : last + 1]))

        def reach(votes: np.ndarray) -> int:
            totals = np.append(0, np.cumsum(votes))
            lapses = np.flatnonzero(np.maximum.accumulate(totals) - totals > MAX_LAPSE)
            return int(totals[: lapses[0] if len(lapses) else None].argmax())

        return middle - reach(votes[:middle][::-1]), middle + reach(votes[middle + 1 :])
