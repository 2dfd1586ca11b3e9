"""The next lot's forecast of a wide stream, made part by part in the last steps of this lot.

Made at once, it would hold one step up for seconds. So it goes without those last steps. The parts
follow from the memory alone: they are not saved, and it does not matter when they are made.
"""

from dataclasses import dataclass, field

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.threads import serial
from gpuad.methods.auto.causal.forecast import Scales, forecast
from gpuad.methods.auto.causal.memory import Memory

MIN_SERIES = 4000
SERIES_A_STEP = 500
MAX_LEAD_SHARE = 1 / 8  # of a cycle


@dataclass
class EarlyForecast:
    """Of the lot after one that is a whole cycle long."""

    parts: list[Array] = field(default_factory=list)

    def advance(self, memory: Memory, scales: Scales, room: int) -> None:
        """Make the parts that are due with `room` steps left, if the stream is wide enough."""
        series, cycle = len(scales.typical), memory.cycle
        # Before its third week, a forecast looks across the series for a weekend.
        if series < MIN_SERIES or len(memory.loads) < 2 * memory.week:
            return
        lead = min(series // SERIES_A_STEP, int(MAX_LEAD_SHARE * cycle))
        for part in range(len(self.parts), min(lead - room + 1, lead)):
            columns = slice(series * part // lead, series * (part + 1) // lead)
            earlier = memory.of_series(columns, fresh_steps=cycle - lead)
            with serial():
                self.parts.append(forecast(earlier, scales.of(columns), lead + cycle)[lead:])

    def finish(self, memory: Memory, scales: Scales, changed: Array) -> Array:
        """(1 + cycle, n), as from `forecast`. The series whose past has `changed` are made anew."""
        xp = namespace(changed)
        baseline, columns = xp.concatenate(self.parts, axis=1), xp.flatnonzero(changed)
        if len(columns):
            own = memory.of_series(columns)
            baseline[:, columns] = forecast(own, scales.of(columns), memory.cycle)
        return baseline
