"""Watching each link's noise and level, so that any tracker survives anomalies and shifts."""

from typing import NamedTuple

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.statistics import MIN_RELATIVE_NOISE

OUTLYING_DEVIATIONS = 4
NOISE_RATE = 0.015
MIN_NOISE = 0.1
# A link that is new or rerouted is not scored for this many steps, while its level is measured.
SETTLING_STEPS = 4
SETTLING_NOISE_FACTOR = 2
MAX_GAIN_CHANGE = 8
MAX_GAIN = 1e4


class Links(NamedTuple):
    """Arrays (links,). A load is `gain` times the tracker's value, plus `offset`."""

    gain: Array
    offset: Array
    noise: Array  # the residual's deviation
    samples: Array  # how many residuals the noise was learned from
    settling: Array  # 1 or 0
    run: Array  # outlying or settling steps in a row
    run_loads: Array  # summed over the run
    run_residual: Array
    run_squares: Array

    @classmethod
    def begin(cls, noise: Array, samples: Array) -> "Links":
        zeros = namespace(noise).zeros_like(noise)
        return cls(zeros + 1, zeros, noise, zeros + samples, zeros + (samples < 2), *(zeros,) * 4)

    def to_tracker(self, loads: Array) -> Array:
        return (loads - self.offset) / self.gain

    def from_tracker(self, values: Array) -> Array:
        return values * self.gain + self.offset

    def unsettled(self, changed: Array) -> "Links":
        """The `changed` links forget their run, and have their level measured anew."""
        settling = namespace(changed).maximum(self.settling, changed)
        return self._replace(settling=settling)._end_runs(changed)

    def updated(self, loads: Array, residual: Array, seen: Array, patience: int) -> "Links":
        """Learn from one step. `seen` is boolean."""
        xp = namespace(loads)
        outlying = xp.abs(residual) > OUTLYING_DEVIATIONS * self.noise
        settling = self.settling > 0
        running = seen & (outlying | settling)
        ends = seen & ~settling & (~outlying | (residual * self.run_residual < 0))
        links = self._end_runs(ends)
        calm = seen & ~settling
        links = links._replace(
            noise=_follow(
                self.noise, residual, calm * xp.maximum(1 / (self.samples + 2), NOISE_RATE)
            ),
            samples=self.samples + calm,
            run=links.run + running,
            run_loads=links.run_loads + running * loads,
            run_residual=links.run_residual + running * residual,
            run_squares=links.run_squares + running * residual**2,
        )
        due = links.run >= xp.where(settling, SETTLING_STEPS, patience)
        return links._accept(due)._end_runs(due) if bool(xp.any(due)) else links

    def _accept(self, due: Array) -> "Links":
        """Take the run's level as normal: by a factor, as far as that is plausible, else a sum."""
        xp = namespace(due)
        level, shift, squares = (
            divide_or_zero(total, self.run)
            for total in (self.run_loads, self.run_residual, self.run_squares)
        )
        tracked = level - shift - self.offset
        ratio = xp.where(tracked > self.noise, divide_or_zero(level - self.offset, tracked), 1)
        gain = self.gain * xp.clip(ratio, 1 / MAX_GAIN_CHANGE, MAX_GAIN_CHANGE)
        gain = xp.clip(gain, 1 / MAX_GAIN, MAX_GAIN)
        growth = xp.maximum(gain / self.gain, 1 + (SETTLING_NOISE_FACTOR - 1) * self.settling)
        scatter = xp.sqrt(xp.maximum(squares - shift**2, 0)) * (tracked <= self.noise)
        least = xp.maximum(scatter, MIN_RELATIVE_NOISE * xp.abs(level))
        accepted = self._replace(
            gain=gain,
            offset=level - tracked * gain / self.gain,
            noise=xp.maximum(self.noise * growth, least),
            settling=0 * self.settling,
        )
        return Links(*(xp.where(due, new, old) for new, old in zip(accepted, self, strict=True)))

    def _end_runs(self, ends: Array) -> "Links":
        kept = ~ends
        return self._replace(**{name: getattr(self, name) * kept for name in self._fields[-4:]})


def _follow(deviation: Array, sample: Array, rate: Array) -> Array:
    """A running deviation that an outlier moves no more than three deviations would."""
    xp = namespace(sample)
    surprise = xp.minimum((sample / deviation) ** 2, 9) - 1
    return xp.maximum(deviation * xp.sqrt(1 + rate * surprise), MIN_NOISE)
