"""Polls that arrive one by one, gathered into a row for each round."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gpuad.core import polling, timegrid
from gpuad.io.measurements.increases import NEARBY_POLLS
from gpuad.io.options import Options
from gpuad.io.polls import Polls
from gpuad.io.settling import Found, as_rates
from gpuad.live.sources.batch import Batch
from gpuad.live.sources.wall_clocks import WallClocks

# A round waits for as many polls as the fullest of so many before it had.
RECENT_ROUNDS = 6


@dataclass
class Gatherer:
    """A round is complete once every series has reported, or once a later one has begun."""

    options: Options
    step: int | None = None  # to fall back on, in nanoseconds
    rounds: polling.Rounds | None = None
    delays: pd.Series = field(default_factory=lambda: pd.Series(dtype=np.int64))
    held: Polls | None = None  # those of open rounds, and the few before that counters need
    done: int | None = None  # the last round that was given out
    sizes: list[int] = field(default_factory=list)  # how many polls the last few had
    clocks: WallClocks | None = None  # if the polls' times have no zone, and one is given

    def take(self, found: Found | None, flush: bool) -> Batch:
        """The rounds that are complete with these polls; with `flush`, all."""
        batch, old = Batch(), 0 if self.held is None else len(self.held.at)
        if found is not None:
            assert isinstance(found.series, Polls)
            polls = found.series
            if self.options.timezone and polls.times.tz is None:
                self.clocks = self.clocks or WallClocks(self.options.timezone)
                polls = self.clocks.place(polls)
            self.held = self.held.append(polls) if self.held else polls
            self._found = found
        if self.held is None or not len(self.held.at):
            return batch
        numbers = self._numbers(self.held)
        kept = self._believable(numbers, old, flush, batch)
        self.held, numbers = self.held.take(kept), numbers[kept]
        if complete := self._complete(numbers, flush):
            batch.rows = self._rows(np.array(complete), batch)
            self.done = complete[-1]
            sizes = [int(np.sum(numbers == number)) for number in complete[-RECENT_ROUNDS:]]
            self.sizes = (self.sizes + sizes)[-RECENT_ROUNDS:]
            context = NEARBY_POLLS + 2 if self._has_counters else 0
            self.held = self.held.take(numbers > self.done - context)
        return batch

    @property
    def _has_counters(self) -> bool:
        return bool(self._found.which_count(self.options.counters).any())

    def _numbers(self, polls: Polls) -> np.ndarray:
        ticks, series = polls.ticks, polls.of.astype(np.int64)
        if self.rounds is None:
            step = self.options.step_ticks or polling.series_step(ticks, series) or self.step
            self.rounds = polling.Rounds.find(ticks, series, step or 10**9)
        delays = self.delays.reindex(polls.names)
        if (new := delays.isna().to_numpy() & np.isin(np.arange(len(delays)), series)).any():
            own = self.rounds.delays(ticks, series)[np.flatnonzero(new)]
            self.delays = pd.concat([self.delays, pd.Series(own, polls.names[new])])
            delays = self.delays.reindex(polls.names)
        return self.rounds.numbers(ticks, delays.fillna(0).to_numpy(np.int64)[series])

    def _believable(self, numbers: np.ndarray, old: int, flush: bool, batch: Batch) -> np.ndarray:
        assert self.held is not None
        is_new, late = np.arange(len(numbers)) >= old, np.zeros(len(numbers), bool)
        if self.done is None:
            stray = polling.find_strays(numbers) | polling.find_misdated(numbers, self.held.of)
        else:
            late = is_new & (numbers <= self.done)
            used = np.unique(np.append(numbers[numbers > self.done], self.done))
            runs = np.split(used, np.flatnonzero(np.diff(used) > polling.STRAY_GAP_STEPS) + 1)
            # A far time is stray if the polls then go on as before.
            last = numbers[-1] if is_new.any() else np.inf
            lone = [run for run in runs[1:] if len(run) <= polling.MAX_STRAY_STEPS]
            stray = np.isin(numbers, [n for run in lone if last < run[0] for n in run])
        for kind, rows, cause in (
            ("late", late, "is not after the last"),
            ("stray", stray, "is far from the other rows"),
        ):
            batch.skipped += [
                (kind, f"{time} {cause}") for time in self.held.times[self.held.at[rows]]
            ]
        return ~(late | stray)

    def _complete(self, numbers: np.ndarray, flush: bool) -> list[int]:
        used, counts = np.unique(numbers, return_counts=True)
        if self.done is not None:
            used, counts = used[used > self.done], counts[used > self.done]
        if flush or not len(used):
            return list(used)
        pauses = np.flatnonzero(
            np.diff(used, prepend=used[0] if self.done is None else self.done)
            > polling.STRAY_GAP_STEPS
        )
        if len(pauses) and len(used) - pauses[-1] <= polling.MAX_STRAY_STEPS:
            used, counts = used[: pauses[-1]], counts[: pauses[-1]]  # They wait to be confirmed.
        expected = max([*self.sizes, *counts[:-1]][-RECENT_ROUNDS:], default=np.inf)
        return list(used if len(used) and counts[-1] >= expected else used[:-1])

    def _rows(self, complete: np.ndarray, batch: Batch) -> pd.DataFrame:
        assert self.held is not None
        assert self.rounds is not None
        options = replace(self.options, timezone=None)
        rates, unit = as_rates(
            replace(self._found, series=self.held), options, notices := list[str]()
        )
        assert isinstance(rates, Polls)
        batch.notices += notices if self.done is None else []
        numbers = self._numbers(rates)
        kept = np.isin(numbers, complete)
        times = timegrid.as_times(self.rounds.origin + self.rounds.step * complete, rates.times)
        placed = timegrid.Placed(kept, complete.searchsorted(numbers[kept]), times, [])
        means = timegrid.average_polls(placed, rates.of, rates.values, len(rates.names))
        cells = placed.steps * len(rates.names) + rates.of[kept]
        if not self.options.step and len(np.unique(cells)) < len(cells):
            remedy = " If the clocks went back, give --timezone." * (times.tz is None)
            batch.notices.append(f"Polls of one series that share a step are averaged.{remedy}")
        # A stream that began without a zone goes on so, and knows an hour that repeats.
        times = times.tz_localize(None) if self.clocks else times
        rows = pd.DataFrame(means, times, rates.names, copy=False)
        rows.attrs = {"unit": unit} if unit else {}
        return rows
