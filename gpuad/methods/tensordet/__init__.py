"""A Tucker model plus the largest residuals."""

from gpuad.methods.tensordet.detector import TensorDet

__all__ = ["TensorDet"]
