"""The form of `auto` that a stream runs, which scores a step from earlier ones only."""

from gpuad.methods.auto.causal.tracker import CausalAuto

__all__ = ["CausalAuto"]
