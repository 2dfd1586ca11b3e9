"""Level + habits + common components, each fitted in turn to what the others leave."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import step_noise
from gpuad.methods.auto.common import Common, fit_common
from gpuad.methods.auto.habits import Calendar, Recurrence, no_habit, refit_habit
from gpuad.methods.auto.level import refit_level
from gpuad.methods.auto.logscale import LogScale
from gpuad_kernels.median import masked_median


@dataclass(frozen=True)
class Structure:
    """What the baseline may consist of."""

    calendar: Calendar
    cycle: int  # steps, or 0
    rank: int | None  # of the common part, at most; None for one shared level
    seed: int
    device: str

    @cached_property
    def recurrences(self) -> list[Recurrence]:
        """The calendar's, on the device."""
        return [each.on(self.device) for each in self.calendar.recurrences]


class Parts(NamedTuple):
    """The baseline on a `LogScale`. Arrays (T, n) are in Fortran's order."""

    fit: Array  # the sum of the next three
    level: Array
    habits: list[Array]  # (phases, n), for each recurrence of the calendar
    common: Common | None
    noise: Array  # (n,): of a cell
    jitter: Array  # (n,): the noise from step to step

    def copy(self) -> "Parts":
        """Of all that `refit_parts` overwrites."""
        fit, level, *habits = (each.copy("F") for each in (self.fit, self.level, *self.habits))
        return self._replace(fit=fit, level=level, habits=habits, noise=self.noise.copy())


def start_parts(values: Array, observed: Array, scale: LogScale, structure: Structure) -> Parts:
    """Each series' median, for `values` on that `scale`."""
    xp, floor = namespace(values), scale.least_noise
    jitter, level = xp.maximum(step_noise(values, observed), floor), xp.empty_like(values)
    level[:] = masked_median(values, observed)
    habits = [no_habit(each, values) for each in structure.recurrences]
    return Parts(level.copy("F"), level, habits, None, floor.copy(), jitter)


def refit_parts(
    values: Array,
    observed: Array,
    present: np.ndarray,
    parts: Parts,
    scale: LogScale,
    structure: Structure,
) -> Parts:
    """One round, which overwrites the arrays of these `parts`. See `fit_common` for `present`."""
    fit, level, habits, common, noise, jitter = parts
    calendar, floor = structure.calendar, scale.least_noise

    def refit_habits(chosen: slice) -> None:
        for recurrence, habit in zip(structure.recurrences[chosen], habits[chosen], strict=True):
            refit_habit(values, observed, recurrence, noise, jitter, fit=fit, habit=habit)

    refit_habits(slice(1))
    if structure.rank != 0:
        if common is not None:
            common.add_to(fit, -1)
        common = fit_common(
            values, fit, observed, present, scale, calendar, structure.rank, structure.seed
        )
        if common is not None:
            common.add_to(fit, 1)
    refit_level(values, observed, structure.cycle, floor, fit=fit, level=level, noise=noise)
    refit_habits(slice(1, None))
    return parts._replace(common=common)
