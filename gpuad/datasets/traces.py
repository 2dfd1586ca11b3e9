"""Finding the public traces, which are not shipped with the package."""

import os
from pathlib import Path

import numpy as np

from gpuad.core.errors import InputError


def trace_path(name: str) -> Path:
    """The file or folder `name` in the folder that `GPUAD_DATA` points to."""
    folder = os.environ.get("GPUAD_DATA")
    if not folder or not (Path(folder) / name).exists():
        where = f"it is not in {folder}" if folder else "GPUAD_DATA is not set"
        raise InputError(
            f"This needs the trace {name}, but {where}. Point GPUAD_DATA at the folder that "
            "holds it; docs/evaluation.md describes the files."
        )
    return Path(folder) / name


def load_trace(name: str) -> dict[str, np.ndarray]:
    """All arrays of one of the `.npz` traces."""
    with np.load(trace_path(name), allow_pickle=False) as archive:
        return dict(archive)
