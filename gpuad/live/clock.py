"""How far a feed has come, so that a restart can pass over the rows that it has scored."""

from dataclasses import dataclass

# Numbered rows only. The stream itself sees to timestamped ones.
MAX_GAP_STEPS = 100_000


@dataclass(frozen=True)
class Clock:
    """The time of the last row and the step, in nanoseconds or in the feed's own numbers."""

    last: int | None = None
    step: int | None = None

    def steps_to(self, tick: int) -> int:
        """From the last row: 0 for a duplicate, and less for a late one."""
        if self.last is None:
            return 1
        step = self.step or abs(tick - self.last) or 1
        return (tick - self.last + step // 2) // step

    def numbered(self, tick: int) -> "Clock":
        """After a row of this number. The step is the shortest gap so far."""
        gap = None if self.last is None else tick - self.last
        return Clock(tick, min(gap, self.step or gap) if gap else self.step)
