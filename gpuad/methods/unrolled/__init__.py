"""The BSCA solver, unrolled into a network of a few trained layers."""

from gpuad.methods.unrolled.detector import Unrolled
from gpuad.methods.unrolled.weights import Architecture, Parameters, Weights

__all__ = ["Architecture", "Parameters", "Unrolled", "Weights"]
