"""Find which flow misbehaved, when and by how much, in periodic many-series data."""

from gpuad import io
from gpuad.api.batch import detect
from gpuad.api.detection import Detection
from gpuad.api.loading import load
from gpuad.api.many import detect_many
from gpuad.api.model import Model, fit
from gpuad.api.registry import methods
from gpuad.api.stream import Stream
from gpuad.api.training import train
from gpuad.backend.devices import DeviceError
from gpuad.core.errors import InputError, Notice
from gpuad.learn.autoencoder import Autoencoder, AutoencoderWeights
from gpuad.methods.auto import Auto
from gpuad.methods.bsca import TensorBSCA
from gpuad.methods.lrstss import LRSTSS
from gpuad.methods.online import Ewma, Hankel, Subspace, Wavelet
from gpuad.methods.tensordet import TensorDet
from gpuad.methods.unrolled import Unrolled, Weights

__version__ = "0.1.0"

__all__ = [
    "LRSTSS",
    "Auto",
    "Autoencoder",
    "AutoencoderWeights",
    "Detection",
    "DeviceError",
    "Ewma",
    "Hankel",
    "InputError",
    "Model",
    "Notice",
    "Stream",
    "Subspace",
    "TensorBSCA",
    "TensorDet",
    "Unrolled",
    "Wavelet",
    "Weights",
    "detect",
    "detect_many",
    "fit",
    "io",
    "load",
    "methods",
    "train",
]
