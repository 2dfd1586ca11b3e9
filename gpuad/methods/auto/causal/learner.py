"""Keeping a stream's baseline and noise up to date with what it remembers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuad.backend.arrays import Array, namespace, parts_of
from gpuad.backend.devices import to_device
from gpuad.backend.threads import serial
from gpuad.core.routing import Routing
from gpuad.core.statistics import robust_deviation
from gpuad.events.usual import estimate_flows
from gpuad.methods.auto.causal.early import EarlyForecast
from gpuad.methods.auto.causal.flows import FlowReader
from gpuad.methods.auto.causal.forecast import forecast, learn_scales
from gpuad.methods.auto.causal.memory import CYCLES, Memory, as_single, last_steps
from gpuad.methods.auto.causal.normal import Errors
from gpuad.methods.auto.causal.series import SeriesReader
from gpuad_kernels.median import masked_median

# With no cycle, the baseline is fitted this often.
STEPS_WITHOUT_A_CYCLE = 48
# The noise is learned again when the stream has grown by this share, and at least once a window.
GROWTH_SHARE = 0.5
# A series is judged once it has this many readings, and has been there for most of a warm-up.
MIN_READINGS = 3
PRESENT_SHARE = 0.75
YOUNG_LOTS = 4
# In deviations: by how much a new normal may differ from the old one, shifted or scaled.
MAX_MISFIT = 4


@dataclass
class Learner:
    """The model of normal traffic. It is refitted after each lot of up to a cycle of steps."""

    routing: Routing
    memory: Memory
    warm_up: int
    shares_unit: bool
    reader: Any = None  # a `SeriesReader` or a `FlowReader`, after the warm-up
    baseline: Array = None  # (1 + lot, links), in typical sizes: from the step before this lot
    done: int = 0  # steps of this lot
    steps: int = 0
    noise_learned: int = 0  # the step at which it last was
    by_size: bool = False
    trusted_cycles: int = 2  # of memory, from which on a forecast's errors are learned from
    _early: EarlyForecast = field(default_factory=EarlyForecast, init=False)

    @classmethod
    def begin(
        cls, routing: Routing, period: tuple[int, ...], warm_up: int, shares_unit: bool
    ) -> "Learner":
        nothing = to_device(np.zeros((0, routing.links), np.float32), routing.device)
        return cls(routing, Memory(period, nothing, nothing), warm_up, shares_unit)

    @property
    def room(self) -> int:
        """The steps that are left of this lot, or of the warm-up."""
        return (self.warm_up if self.reader is None else len(self.baseline) - 1) - self.done

    @property
    def lot(self) -> int:
        return self.memory.cycle or STEPS_WITHOUT_A_CYCLE

    def note(self, loads: Array) -> None:
        """Remember these steps. Those with no reading do not count towards the warm-up."""
        xp = namespace(loads)
        self.memory.note(loads)
        self.done += len(loads) if self.reader else int(xp.sum(xp.any(~xp.isnan(loads), axis=1)))
        self.steps += len(loads)
        if self.reader and len(self.baseline) == 1 + self.lot and not self.has_grown(self.room):
            self._early.advance(self.memory, self.reader.scales, self.room)

    def note_gap(self, steps: int) -> None:
        """During the warm-up, go on this many steps later in the week."""
        self._commit()
        self.memory.turn(steps)

    def refit(self, held: Array | bool = False, turn: int = 0, noise: bool = False) -> None:
        """End the lot, keep the `held` series out, and go on `turn` steps later in the week."""
        with serial():
            self._refit(held, turn, noise)

    def _refit(self, held: Array | bool, turn: int, noise: bool) -> None:
        memory, old, is_whole = self.memory, self.reader, self.room == 0 and turn == 0
        early, self._early = self._early, EarlyForecast()
        last = self._commit()
        changed = memory.keep_out(held, self.lot)
        memory.turn(turn)
        xp, known = namespace(memory.loads), self._find_known()
        if noise or old is None or self.has_grown() or self._has_newcomers(known, old.known):
            self._learn_noise(known)
            if not noise:  # Or else the errors that were met no longer stand for those to come.
                self.reader.worst = 0 * self.reader.worst if old is None else old.worst
        reader, self.done = self.reader, 0
        if early.parts and is_whole and reader is old:
            baseline = early.finish(memory, reader.scales, changed)
        else:
            steps = min(self.lot, max(len(memory.loads) // 2, self.warm_up))
            baseline = forecast(memory, reader.scales, steps)
        self.baseline = baseline.astype(xp.float64)
        if last is not None:
            # The drift takes up what the baseline has just given up.
            drift = reader.standard(self.baseline[0]).deviations(last / reader.scales.typical)
            reader.drift[0] = xp.where(old.known & (turn == 0), drift, 0)

    def study(self, loads: Array) -> None:
        """Learn from `loads` without judging them. The medians alone keep incidents out."""
        # An incident can be the majority of a few cycles, so hindsight knows better than those.
        usual, self.trusted_cycles, done = self.trusted_cycles, CYCLES, 0
        while done < len(loads):
            rows = loads[done : done + self.room]
            self.note(rows)
            done += len(rows)
            if self.room == 0:
                self.refit()
        self._commit()
        self.trusted_cycles = usual
        if self.reader is not None:
            self.refit(noise=True)
            self.reader.drift[:] = self.reader.noise.at_rest()

    def rebase(self, series: Array, age: int) -> None:
        """Take the level that these `series` (links,) have had for `age` steps as their normal."""
        self._commit()
        memory, xp = self.memory, namespace(series)
        raw = min(age, self.lot, len(memory.forecasts))
        now, then = (past[-raw:].astype(xp.float64) for past in (memory.loads, memory.forecasts))
        seen = ~xp.isnan(now - then)
        now, then = xp.where(seen, now, 0), xp.where(seen, then, 0)
        offset = masked_median(now - then, seen)
        gain = masked_median(now / xp.where(then > 0, then, 1), seen & (then > 0))
        by_gain, by_offset = (
            robust_deviation(now - fit, seen) for fit in (gain * then, then + offset)
        )
        scales = ((by_gain < by_offset) | (offset < 0)) & (gain > 0)
        gain, offset = xp.where(series & scales, gain, 1), offset * (series & ~scales)
        # The past of a series that now does something else, such as an idle port's, only misleads.
        noise = gain * self.reader.usual_noise * self.reader.scales.typical
        unlike = series & (xp.where(scales, by_gain, by_offset) > MAX_MISFIT * noise)
        unlike |= series & ~xp.any(then != 0, axis=0)
        for past, kept in ((memory.loads, raw), (memory.forecasts, 0)):
            earlier = past[: len(past) - kept]
            earlier[:] = xp.where(unlike, xp.nan, earlier * gain + offset)
        memory.loads[-age:-raw] = xp.where(series, xp.nan, memory.loads[-age:-raw])
        self.refit(noise=True)
        self.reader.drift[0] *= ~series

    def reroute(self, routing: Routing) -> None:
        """Go on under other routes. The past is routed anew, by an estimate of its flows."""
        self._commit()
        xp, old, self.routing = namespace(self.memory.loads), self.routing, routing

        def moved(loads: Array) -> Array:
            flows = estimate_flows(loads, ~xp.isnan(loads), old)
            return routing.to_links(flows) - old.to_links(flows)

        self.shift_past(moved)

    def shift_past(self, shift: Callable[[Array], Array]) -> None:
        """Add to the loads that are remembered a `shift` (T, links) of themselves."""
        self._commit()
        for past in (self.memory.loads, self.memory.forecasts):
            for rows in parts_of(past, axis=0):
                past[rows] += shift(past[rows].astype(self.routing.matrix.dtype))
        if self.reader is not None:
            self.refit(noise=True)
            self.reader.drift[:] = self.reader.noise.at_rest()

    def widen(self, routing: Routing) -> None:
        """Take further measured series in, on the right. They are judged once they are known."""
        xp, more = namespace(self.memory.loads), routing.links - self.routing.links

        def padded(array: Array, value: float) -> Array:
            extra = xp.full((*array.shape[:-1], more), value, dtype=array.dtype)
            return xp.concatenate([array, extra], axis=-1)

        memory, self.routing, self._early = self.memory, routing, EarlyForecast()
        memory.loads, memory.forecasts, *memory.fresh = (
            padded(past, xp.nan) for past in (memory.loads, memory.forecasts, *memory.fresh)
        )
        if (reader := self.reader) is not None:
            self.baseline = padded(self.baseline, 0)
            self.reader = replace(
                reader,
                **{
                    name: padded(getattr(reader, name), 0)
                    for name in ("known", "stretch", "drift", "medians", "worst", "negligible")
                },
                **{name: padded(getattr(reader, name), 1) for name in ("usual_noise", "heaviness")},
                scales=reader.scales._make(padded(part, 1) for part in reader.scales),
                noise=reader.noise._make(padded(part, 0.5) for part in reader.noise),
            )

    def _commit(self) -> Array | None:
        """End the lot. Returns the baseline and drift of its last step, in the input's units."""
        memory, reader, xp = self.memory, self.reader, namespace(self.memory.loads)
        fresh = sum(map(len, memory.fresh))
        if reader is None:
            memory.commit(last_steps(memory.forecasts[:0], fresh))
            return None
        # A forecast that could know no habit says little of the errors to come.
        informed = reader.known & memory.reaches_back(self.trusted_cycles)
        typical = xp.where(informed, reader.scales.typical, xp.nan)
        memory.commit(self.baseline[1 + self.done - fresh : 1 + self.done] * typical)
        return (
            reader.standard(self.baseline[self.done]).values(reader.drift[0])
            * reader.scales.typical
        )

    def has_grown(self, more: int = 0) -> bool:
        """Whether the noise is due to be learned again, after this many `more` steps."""
        due = min(GROWTH_SHARE * self.noise_learned, self.memory.window)
        return self.steps + more - self.noise_learned >= due

    def _find_known(self) -> Array:
        xp, loads = namespace(self.memory.loads), self.memory.loads[-self.memory.window :]
        seen = ~xp.isnan(loads)
        early = seen[: max(len(seen) - int(PRESENT_SHARE * min(self.warm_up, len(seen))), 1)]
        return xp.any(early, axis=0) & (xp.sum(seen, axis=0) >= MIN_READINGS)

    def _has_newcomers(self, known: Array, was_known: Array) -> bool:
        """Whether a series has just become known, or came late and is in its first few lots."""
        xp, loads = namespace(known), self.memory.loads
        if len(earlier := loads[: -YOUNG_LOTS * self.lot]):
            was_known = was_known & xp.any(~xp.isnan(earlier[-self.memory.window :]), axis=0)
        return bool(xp.any(known & ~was_known))

    def _learn_noise(self, known: Array) -> None:
        memory, old, xp = self.memory, self.reader, namespace(known)
        scales = learn_scales(memory)
        errors, self.noise_learned = Errors.of(memory, scales, known), self.steps
        # Hindsight is kept, since `keep_out` may copy these steps, and copies would seem exact.
        trusted = known & memory.reaches_back(self.trusted_cycles)
        past = memory.forecasts[-len(errors.expected) :]
        past[:] = xp.where(
            trusted & xp.isnan(past), as_single(errors.expected * scales.typical), past
        )
        signed = 2 * xp.sum(~scales.amounts & known) > xp.sum(known)
        self.by_size = self.shares_unit and not bool(signed)
        if self.routing.direct:
            self.reader = SeriesReader.learn(errors, scales, known, self.by_size)
        else:
            self.reader = FlowReader.learn(errors, scales, known, self.routing, self.by_size)
        if old is not None:
            self.reader.medians = old.medians
            if not self.routing.direct:
                self.reader.nearby = old.nearby
