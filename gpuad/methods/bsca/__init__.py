"""Low-rank plus sparse recovery through a routing matrix."""

from gpuad.methods.bsca.settings import TensorBSCA

__all__ = ["TensorBSCA"]
