"""Handing CuPy arrays to a kernel by their addresses.

Numba would export each by DLPack at every launch. That is slow, it orders streams that are the same
already, and CuPy gets negative strides wrong in it.
"""

from typing import Any

from numba import types
from numba.cuda.args import ArgHint

from gpuad_kernels._arrays import Array


class ByAddress:
    """An extension of `cuda.jit`, which sees each argument before a launch."""

    def prepare_args(self, kind: Any, value: Any, **_: Any) -> tuple[Any, Any]:
        return kind, _Address(value) if isinstance(kind, types.Array) else value


class _Address(ArgHint):
    """All that a launch reads of an array."""

    def __init__(self, array: Array) -> None:
        self.ptr, self.dtype, self.size = array.data.ptr, array.dtype, array.size
        self.shape, self.strides_in_bytes = array.shape, array.strides
        self.is_contiguous_c = self.is_contiguous_f = True  # Read only if it has no axes.

    @property
    def _layout(self) -> "_Address":
        return self

    def to_device(self, *_: Any) -> "_Address":
        return self
