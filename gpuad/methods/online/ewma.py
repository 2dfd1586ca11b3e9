"""Forecasting each link alone, by exponential smoothing."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gpuad.backend.arrays import Array
from gpuad.core.errors import require_share
from gpuad.methods.online.tracker import Tracker
from gpuad_kernels.tracking import ewma


@dataclass(frozen=True, eq=False)
class Ewma(Tracker):
    """With e the forecast's error: slope = 0.9 (slope + rate trend e); forecast += rate e + slope.

    The forecasting baseline of Zhang, Ge, Greenberg and Roughan, "Network Anomography".
    `trend=0` gives the plain moving average, which lags a daily cycle. See `Tracker` for other
    settings.
    """

    Memory: ClassVar[Any] = ewma.Memory
    fits_the_row: ClassVar[bool] = False
    # Uncorrected, its forecast soon leaves a daily curve, and every later step would be flagged.
    outlying_deviations: ClassVar[float] = 5.5

    rate: float = 0.8
    trend: float = 0.7

    def begin(self, rows: Array) -> ewma.Memory:
        return ewma.Memory(forecast=rows[0], slope=0 * rows[0])

    def model(self) -> ewma.Settings:
        return ewma.Settings(self.rate, self.trend)

    def check(self) -> None:
        super().check()
        require_share("rate", self.rate)
        if self.trend != 0:
            require_share("trend", self.trend)

    def search_space(self) -> dict[str, tuple[float, float]]:
        return {"rate": (0.02, 1.0), "trend": (1e-3, 1.0), "sparsity": (0.3, 4.0)}
