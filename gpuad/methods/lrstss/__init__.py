"""Nuclear norms, plus a sparse part that is smooth in space and time."""

from gpuad.methods.lrstss.detector import LRSTSS

__all__ = ["LRSTSS"]
