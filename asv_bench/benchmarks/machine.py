"""The limits that the kernels' and methods' shares refer to."""

from typing import ClassVar

from .harness.figures import Benchmark
from .harness.limits import bandwidth, product_peak


class Limits(Benchmark):
    units: ClassVar = {"peak": "operations a second", "bandwidth": "bytes a second"}

    def measure(self, device, precision):
        return {"peak": product_peak(device, precision), "bandwidth": bandwidth(device)}
