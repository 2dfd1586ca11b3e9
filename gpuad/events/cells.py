"""A result on the host, as the event layer reads it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuad.backend.arrays import parts_of
from gpuad.core.labels import Labels
from gpuad.core.routing import Routing
from gpuad.core.statistics import (
    MAD_TO_DEVIATION,
    MIN_RELATIVE_NOISE,
    fill_zeros,
    in_units,
    spread,
    typical_size,
)

WEEK_SECONDS = 7 * 86_400
# A budget counted on fewer steps would allow a false alarm every few steps.
MIN_WEEK_STEPS = 168
# A pause of up to this share of a cycle, an hour of a day, does not end an incident.
PAUSE_SHARE = 1 / 24
MIN_PAUSE_STEPS = 2


def steps_in_a_week(step_seconds: float | None, cycle: int, otherwise: int) -> float:
    """By the clock, or seven cycles, or `otherwise`."""
    by_clock = WEEK_SECONDS / step_seconds if step_seconds else 0
    return max(by_clock or 7 * cycle or otherwise, MIN_WEEK_STEPS)


def longest_pause(cycle: int) -> int:
    """The most steps from one part of an incident to the next."""
    return max(int(PAUSE_SHARE * cycle), MIN_PAUSE_STEPS)


@dataclass(frozen=True)
class Cells:
    """Arrays are NaN where nothing was observed."""

    scores: np.ndarray  # (T, flows)
    anomalies: np.ndarray  # (T, flows)
    observed: np.ndarray  # (T, links)
    expected: np.ndarray  # (T, links)
    routing: Routing
    labels: Labels
    cycle: int = 0  # steps in the shortest period
    shares_unit: bool = False
    step_seconds: float | None = None
    unit: str | None = None
    faults: np.ndarray | None = None  # (T, links), as in `Estimate`

    @property
    def week(self) -> float:
        return steps_in_a_week(self.step_seconds, self.cycle, len(self.scores))

    @property
    def pause(self) -> int:
        return longest_pause(self.cycle)

    @cached_property
    def residual(self) -> np.ndarray:
        """(T, links), 0 where unknown."""
        return np.nan_to_num(self.observed - self.expected, copy=False)

    @cached_property
    def deviations(self) -> np.ndarray:
        """The residual in each link's standard deviations."""
        deviations, typical = np.empty_like(self.residual), np.empty_like(self.residual[0])
        parts, known = (
            parts_of(deviations, axis=1),
            ~(np.isnan(self.observed) | np.isnan(self.expected)),
        )
        for part in parts:
            typical[part] = typical_size(self.observed[:, part], known[:, part])
        units = MIN_RELATIVE_NOISE * fill_zeros(typical)
        for part in parts:
            scaled = in_units(self.residual[:, part], units[part])
            deviations[:, part] = scaled / np.maximum(spread(scaled, known[:, part]), 1)
        return deviations

    def noise(self, link: int) -> float:
        """One link's standard deviation, which is never less than a share of its level."""
        values = self.observed[:, link].astype(float)
        gaps = np.abs(values - self.expected[:, link])
        least = MIN_RELATIVE_NOISE * (np.nanmedian(np.abs(values)) or np.nanmean(gaps) or 1)
        return float(max(MAD_TO_DEVIATION * np.nanmedian(gaps), least))

    @cached_property
    def never_negative(self) -> bool:
        return not (self.observed < 0).any()
