"""Watching each link's noise and level, so that any model survives anomalies and shifts."""

import math
from typing import NamedTuple

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._team import mine
from gpuad_kernels.tracking.algebra import clip
from gpuad_kernels.tracking.step import Step

OUTLYING_DEVIATIONS = 4.0
NOISE_RATE = 0.015
MIN_NOISE = 0.1
# An outlier moves the noise no more than this many deviations would.
MAX_SURPRISE = 3
# A link that is new or rerouted is not scored for this many steps, while its level is measured.
SETTLING_STEPS = 4
SETTLING_NOISE_FACTOR = 2
MAX_GAIN_CHANGE = 8
MAX_GAIN = 1e4


class Links(NamedTuple):
    """Arrays (links,). A load is `gain` times the model's value, plus `offset`."""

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

    def unsettled(self, changed: Array) -> "Links":
        """The `changed` links forget their run, and have their level measured anew."""
        runs = {name: getattr(self, name) * ~changed for name in self._fields if "run" in name}
        return self._replace(settling=namespace(changed).maximum(self.settling, changed), **runs)


def watch_links(step: Step, links: Links, patience: int, min_relative_noise: float) -> None:
    """Learn from one step."""
    real = step.loads.dtype.type
    zero, one = real(0), real(1)
    for link in mine(len(step.loads)):
        residual, noise, settling = step.residual[link], links.noise[link], links.settling[link]
        outlying = abs(residual) > real(OUTLYING_DEVIATIONS) * noise
        if step.usable[link] > zero:
            if not outlying or residual * links.run_residual[link] < zero:
                _end_run(links, link)
            rate = max(one / (links.samples[link] + real(2)), real(NOISE_RATE))
            surprise = min(abs(residual) / noise, real(MAX_SURPRISE))
            noise *= math.sqrt(one + rate * (surprise * surprise - one))
            links.noise[link] = max(noise, real(MIN_NOISE))
            links.samples[link] += one
        if step.seen[link] > zero and (outlying or settling > zero):
            links.run[link] += one
            links.run_loads[link] += step.loads[link]
            links.run_residual[link] += residual
            links.run_squares[link] += residual * residual
        if links.run[link] >= real(SETTLING_STEPS if settling > zero else patience):
            _accept_run(links, link, min_relative_noise)
            _end_run(links, link)


def _accept_run(links: Links, link: int, min_relative_noise: float) -> None:
    """Take the run's level as normal: by a factor, as far as that is plausible, else a sum."""
    real, steps, noise = links.run.dtype.type, links.run[link], links.noise[link]
    level, shift = links.run_loads[link] / steps, links.run_residual[link] / steps
    tracked = level - shift - links.offset[link]
    ratio, least = real(1), min_relative_noise * abs(level)
    if tracked > noise:
        ratio = (level - links.offset[link]) / tracked
    else:
        least = max(least, math.sqrt(max(links.run_squares[link] / steps - shift * shift, real(0))))
    gain = links.gain[link] * clip(ratio, real(1 / MAX_GAIN_CHANGE), real(MAX_GAIN_CHANGE))
    gain = clip(gain, real(1 / MAX_GAIN), real(MAX_GAIN))
    change = gain / links.gain[link]
    growth = max(change, real(1) + real(SETTLING_NOISE_FACTOR - 1) * links.settling[link])
    links.gain[link], links.offset[link] = gain, level - tracked * change
    links.noise[link], links.settling[link] = max(noise * growth, least), real(0)


def _end_run(links: Links, link: int) -> None:
    zero = links.run.dtype.type(0)
    links.run[link] = links.run_loads[link] = zero
    links.run_residual[link] = links.run_squares[link] = zero
