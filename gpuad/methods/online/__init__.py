"""Methods that follow traffic one step at a time, and the baselines that they are compared with."""

from gpuad.methods.online.ewma import Ewma
from gpuad.methods.online.hankel import Hankel
from gpuad.methods.online.subspace import Subspace
from gpuad.methods.online.wavelet import Wavelet

__all__ = ["Ewma", "Hankel", "Subspace", "Wavelet"]
