"""Opening saved files."""

import os
from typing import Any

from gpuad.api.detection import Detection, restore_detection
from gpuad.api.model import Model, restore_model
from gpuad.api.stream import Stream
from gpuad.api.stream_files import restore_stream
from gpuad.core.errors import InputError
from gpuad.learn.autoencoder import AutoencoderWeights
from gpuad.methods.unrolled import Weights
from gpuad.storage.archive import read_archive

_RESTORERS: dict[str, Any] = {
    "detection": restore_detection,
    "weights": Weights.from_archive,
    "model": restore_model,
    "stream": restore_stream,
    "autoencoder": AutoencoderWeights.from_archive,
}


def load(
    path: str | os.PathLike[str],
) -> Detection[Any] | Model | Stream | Weights | AutoencoderWeights:
    """Open what `save` wrote. Arrays come back on the CPU, as NumPy or pandas."""
    archive = read_archive(path)
    if archive.kind not in _RESTORERS:
        raise InputError(f"{path} holds a {archive.kind!r}, which this gpuad cannot open.")
    try:
        return _RESTORERS[archive.kind](archive)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no {error}.") from error
