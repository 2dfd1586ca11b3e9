"""Robust convolutional autoencoders. Nothing here imports torch until a model runs."""

from gpuad.learn.autoencoder.detector import Autoencoder
from gpuad.learn.autoencoder.weights import AutoencoderWeights

__all__ = ["Autoencoder", "AutoencoderWeights"]
