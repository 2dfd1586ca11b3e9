"""Flags and events of one result, with what several calls can share computed once."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gpuad.backend.arrays import Array
from gpuad.backend.devices import device_of, to_host, using
from gpuad.backend.fusion import fuse
from gpuad.core.labels import Labels
from gpuad.events.cells import Cells
from gpuad.events.evening import even_out
from gpuad.events.faults import find_faults, without_faults
from gpuad.events.flagged import merge_flags
from gpuad.events.flags import Tail, fit_tail
from gpuad.events.histogram import Histogram
from gpuad.events.incidents import Significance, find_incidents, rate_scores, usual_total
from gpuad.events.rules import DEFAULT_FALSE_ALARM_RATE, Rules, require_rate
from gpuad.events.runs import prolong
from gpuad.events.table import LISTS, Incident, describe_incidents

# With fewer scored steps, the noise of a series is known to no better than a fifth.
MIN_STEPS = 32
# Spans of this significance are too rare to add to any rate of false flags.
MIN_SPAN_SIGNIFICANCE = 4.5
MISFIT = "The routing does not fit the loads, so no flow is named."


@dataclass(frozen=True)
class Judge:
    """A stream's few steps come with the `history` of its scores, and are judged cell by cell."""

    cells: Cells
    given: Significance | None = None
    history: np.ndarray | None = None  # a histogram's counts, then its cells
    routing_fits: bool = True
    # The last search, which a report would otherwise repeat.
    _found: dict[tuple[Any, ...], pd.DataFrame] = field(default_factory=dict, init=False)

    @cached_property
    def scores(self) -> np.ndarray:
        """(T, flows), on the scale of `threshold`."""
        return even_out(self.cells.scores) if self.history is None else self.cells.scores

    @cached_property
    def shortage(self) -> str | None:
        """Why a lack of events would mean nothing, if that is so."""
        if not self.routing_fits:
            return MISFIT
        return describe_shortage(self.cells.scores, MIN_STEPS if self.history is None else 1)

    def threshold(self, false_alarm_rate: float) -> np.float64:
        require_rate(false_alarm_rate)
        # As a NumPy double, a threshold beyond float32's range does not overflow.
        return np.float64(self._tail.threshold(float(false_alarm_rate)))

    def heights(self, false_alarm_rate: float) -> np.ndarray:
        """The scores, raised past the threshold in spans that are significant at this rate."""
        if self.given is None:
            return self.scores
        least = max(-special.ndtri(false_alarm_rate / 2), MIN_SPAN_SIGNIFICANCE)
        strong, heights = np.abs(self.given.cells) > least, self.scores.copy()
        # A lone step has a high score anyway. Those of a longer span hold each other's down.
        steps, flows = np.divmod(np.flatnonzero(strong[1:] & strong[:-1]), strong.shape[1])
        spans = np.append(steps, steps + 1), np.append(flows, flows)
        threshold = min(self.threshold(false_alarm_rate), 1e30)
        raised = threshold * np.abs(self.given.cells[spans]) / least
        heights[spans] = np.fmax(heights[spans], raised)
        return heights

    def flags(self, false_alarm_rate: float) -> np.ndarray:
        threshold = self.threshold(false_alarm_rate)
        return self.heights(false_alarm_rate) > threshold

    def rate_of(self, rules: Rules) -> float | None:
        """The share of the cells to flag; None if events are found as whole spans."""
        if self.history is None or rules.false_alarm_rate is not None:
            return rules.false_alarm_rate
        if self.given is not None:
            return None
        if rules.false_alarms_per_week is None:
            return DEFAULT_FALSE_ALARM_RATE
        return min(rules.budget / (self.cells.week * self.cells.routing.flows), 0.5)

    def events(self, rules: Rules, labels: Labels) -> pd.DataFrame:
        """The table of `Detection.events`, in terms of these `labels`."""
        ignored, rate = rules.ignored(self.cells.labels.times), self.rate_of(rules)
        key = rate, rules.budget, ignored.tobytes(), labels is self.cells.labels
        if (table := self._found.get(key)) is None:
            incidents = self._search(rate, rules.budget, ignored)
            cells = self.cells if rate else self._sound_cells
            table = describe_incidents(incidents, replace(cells, labels=labels))
            self._found.clear()
            self._found[key] = table
        # The lists too, since the caller may change what it gets.
        lists = {name: np.fromiter(map(list, table[name].to_numpy()), object) for name in LISTS}
        return rules.keep(table.assign(**lists))

    def _search(self, rate: float | None, budget: float, ignored: np.ndarray) -> list[Incident]:
        if rate is not None:
            flags = prolong(self.flags(rate), self.scores, self.threshold(rate))
            return merge_flags(flags & ~ignored[:, None], self.cells)
        cells, crowd = self._significance
        if ignored.any():
            cells, crowd = np.where(ignored[:, None], np.nan, cells), np.where(ignored, 0, crowd)
        total = usual_total(self.cells)
        incidents = find_incidents(self._sound_cells, Significance(cells, crowd), budget, total)
        return incidents + find_faults(self.cells, ignored, total)

    @cached_property
    def _sound_cells(self) -> Cells:
        return without_faults(self.cells)

    @cached_property
    def _significance(self) -> Significance:
        return rate_scores(self.cells) if self.given is None else self.given

    @cached_property
    def _tail(self) -> Tail:
        if self.history is None:
            return fit_tail(self.scores)
        return _tail_of_counts(self.history.tobytes())


def describe_shortage(scores: Array, least: int = MIN_STEPS) -> str | None:
    """A notice, if no series of `scores` (T, flows) has `least` steps that are not NaN."""
    with using(device_of(scores)):
        most = len(scores) - int(to_host(_count_missing(scores)).min())
    if most >= least:
        return None
    return (
        f"There is too little data to judge: no series has more than {most} scored steps, "
        f"and it takes {MIN_STEPS} to learn what is normal. Only gross changes can be found."
    )


@fuse
def _count_missing(scores: Array) -> Array:
    return np.isnan(scores).sum(axis=0)


@lru_cache(maxsize=4)
def _tail_of_counts(packed: bytes) -> Tail:
    counts = np.frombuffer(packed)
    return fit_tail(Histogram(counts[:-1], float(counts[-1])))
