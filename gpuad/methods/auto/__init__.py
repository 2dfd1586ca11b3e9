"""gpuad's own detector: a baseline, its noise, and the few flows that changed."""

from gpuad.methods.auto.detector import Auto

__all__ = ["Auto"]
