"""Sharing memory between torch and NumPy or CuPy."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpuad.backend.arrays import Array


def from_torch(tensor: Any) -> Array:
    """View a tensor as a NumPy or CuPy array on the same device."""
    # DLPack has no place for torch's lazy negation, and would drop the sign silently.
    tensor = tensor.detach().resolve_conj().resolve_neg()
    library = importlib.import_module("cupy") if tensor.is_cuda else np
    return library.from_dlpack(tensor)


def to_torch(array: Array) -> Any:
    """View an array as a tensor on the same device, copying only where sharing is unsafe."""
    torch = importlib.import_module("torch")
    # torch aborts the process on a negative stride, and writes into read-only memory.
    read_only = isinstance(array, np.ndarray) and not array.flags.writeable
    if read_only or any(stride < 0 for stride in array.strides):
        array = array.copy()
    return torch.from_dlpack(array)


@contextmanager
def torch_stream(tensor: Any) -> Iterator[None]:
    """Make CuPy, and so our kernels, work on the device and stream that torch uses for `tensor`.

    DLPack orders streams only at the hand-over. On one stream, nothing needs ordering.
    """
    if not tensor.is_cuda:
        yield
        return
    cupy, torch = importlib.import_module("cupy"), importlib.import_module("torch")
    handle = torch.cuda.current_stream(tensor.device).cuda_stream
    # Only recent releases of torch speak this protocol themselves.
    stream = SimpleNamespace(__cuda_stream__=lambda: (0, handle))
    with cupy.cuda.Device(tensor.device.index), cupy.cuda.Stream.from_external(stream):
        yield
