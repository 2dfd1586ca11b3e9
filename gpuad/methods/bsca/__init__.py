"""Low-rank plus sparse recovery through a routing matrix."""

from gpuad.methods.bsca.detector import TensorBSCA

__all__ = ["TensorBSCA"]
