"""The model of `gpuad.Ewma`: a forecast of each link alone."""

from typing import NamedTuple

from gpuad_kernels._arrays import Array
from gpuad_kernels._team import mine
from gpuad_kernels.tracking.step import Step

# Through a gap the slope fades, or the forecast would run away.
SLOPE_DAMPING = 0.9


class Settings(NamedTuple):
    rate: float
    trend: float


class Memory(NamedTuple):
    forecast: Array
    slope: Array


def make_scratch(memory: Memory, workers: int) -> tuple[()]:
    return ()


def fit_row(
    step: Step, memory: Memory, settings: Settings, scratch: tuple[()], refit: bool
) -> None:
    for link in mine(len(step.row)):
        step.fit[link] = memory.forecast[link]


def learn(step: Step, memory: Memory, settings: Settings, scratch: tuple[()]) -> None:
    damping = step.row.dtype.type(SLOPE_DAMPING)
    for link in mine(len(step.row)):
        correction = settings.rate * step.mask[link] * (step.row[link] - memory.forecast[link])
        memory.slope[link] = damping * (memory.slope[link] + settings.trend * correction)
        memory.forecast[link] += correction + memory.slope[link]
