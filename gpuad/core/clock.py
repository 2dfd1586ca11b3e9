"""Placing arriving rows on a regular grid, one at a time."""

from dataclasses import dataclass

import numpy as np

from gpuad.core.timegrid import polling_step

MAX_GAP_STEPS = 100_000


@dataclass(frozen=True)
class Clock:
    """The grid time of the last row and the grid's step, in ticks. Both are learned from rows."""

    last: int | None = None
    step: int | None = None

    def primed(self, ticks: np.ndarray) -> "Clock":
        """With the step taken from coming rows, if it is not known yet."""
        known = np.unique(ticks if self.last is None else np.append(self.last, ticks))
        if self.step is not None or len(known) < 2:
            return self
        return Clock(self.last, polling_step(known))

    def advance(self, tick: int) -> tuple["Clock", int]:
        """The clock at `tick`, and the steps since the last row: 0 if a duplicate, less if late."""
        if self.last is None:
            return Clock(tick, self.step), 1
        if tick == self.last or (self.step is None and tick < self.last):
            return self, int(np.sign(tick - self.last))
        step = self.step or polling_step(np.array([self.last, tick]))
        steps = (tick - self.last + step // 2) // step
        # Following the rows a little keeps a poller's drift from ever adding up to a step.
        on_grid = self.last + steps * step
        return Clock(on_grid + (tick - on_grid) // 4, step), steps
