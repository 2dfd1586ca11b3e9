"""gpuad's own detector: expect, learn the noise, test each flow, explain away."""

from gpuad.methods.auto.detector import Auto

__all__ = ["Auto"]
