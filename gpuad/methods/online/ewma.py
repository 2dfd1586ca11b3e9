"""Forecasting each link alone, by exponential smoothing."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from gpuad.backend.arrays import Array
from gpuad.core.errors import require_share
from gpuad.methods.online.tracker import Tracker

# Through a gap the slope fades, or the forecast would run away.
SLOPE_DAMPING = 0.9


class EwmaMemory(NamedTuple):
    forecast: Array
    slope: Array


@dataclass(frozen=True, eq=False)
class Ewma(Tracker):
    """With e the forecast's error: slope = 0.9 (slope + rate trend e); forecast += rate e + slope.

    The forecasting baseline of Zhang, Ge, Greenberg and Roughan, "Network Anomography".
    `trend=0` gives the plain moving average, which lags a daily cycle. See `Tracker` for other
    settings.
    """

    Memory: ClassVar[Any] = EwmaMemory
    fits_the_row: ClassVar[bool] = False
    # Uncorrected, its forecast soon leaves a daily curve, and every later step would be flagged.
    outlying_deviations: ClassVar[float] = 5.5

    rate: float = 0.8
    trend: float = 0.7

    def begin(self, rows: Array, cycle: int, seed: int) -> EwmaMemory:
        return EwmaMemory(rows[0], 0 * rows[0])

    def expect(self, memory: EwmaMemory, row: Array, seen: Array, phase: int) -> Array:
        return memory.forecast

    def learn(self, memory: EwmaMemory, row: Array, seen: Array, phase: int) -> EwmaMemory:
        correction = self.rate * seen * (row - memory.forecast)
        slope = SLOPE_DAMPING * (memory.slope + self.trend * correction)
        return EwmaMemory(memory.forecast + correction + slope, slope)

    def check(self) -> None:
        super().check()
        require_share("rate", self.rate)
        if self.trend != 0:
            require_share("trend", self.trend)

    def search_space(self) -> dict[str, tuple[float, float]]:
        return {"rate": (0.02, 1.0), "trend": (1e-3, 1.0), "sparsity": (0.3, 4.0)}
