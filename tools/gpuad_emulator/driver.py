"""The CUDA driver, as numba-cuda reaches it through cuda.bindings."""

import ctypes
import threading
from collections.abc import Callable, Sequence
from ctypes import c_int, c_uint64, c_void_p
from functools import cache, partial
from typing import Any

from . import device, kernels, native, problems

_NOT_SUPPORTED = 801
_INVALID_VALUE = 1
_Entry = ctypes.CFUNCTYPE(c_int, *[c_uint64] * 6)
_Lookup = ctypes.CFUNCTYPE(c_void_p, ctypes.c_char_p)
_kept: list[Any] = []  # C holds pointers to these.


class _Context(threading.local):
    """What the driver's arguments do not say, and what its status codes cannot."""

    loading: kernels.Kernel | None = None
    extents: Sequence[kernels.Extent] = ()
    error: BaseException | None = None


context = _Context()


def _int(register: int) -> int:
    return c_int(register).value


def _put(address: int, value: int, kind: Any = c_uint64) -> None:
    if address:
        kind.from_address(address).value = value


def _gives(value: int, kind: Any = c_uint64) -> Callable[..., None]:
    return lambda out, *_: _put(out, value, kind)


def _write(address: int, data: bytes) -> None:
    ctypes.memmove(address, data, len(data))


def _new_handle(out: int, *_: int) -> None:
    _put(out, device.new_handle())


def _current_context(out: int, *_: int) -> None:
    """Only CuPy chooses the device: Numba takes the context that it finds."""
    _put(out, device.FIRST_CONTEXT + device.current.index)


def _allocate(out: int, size: int, *_: int) -> None:
    _put(out, device.allocate(size))


def _free(address: int, *_: int) -> None:
    native.runtime().device_free(address)


def _copy(kind: str, blocking: bool, target: int, source: int, size: int, *_: int) -> None:
    device.copy(target, source, size, kind, blocking)


def _device_attribute(out: int, attribute: int, *_: int) -> None:
    if _int(attribute) not in device.ATTRIBUTES:
        problems.unsupported(f"cuDeviceGetAttribute for attribute {_int(attribute)}")
    _put(out, device.ATTRIBUTES[_int(attribute)], c_int)


def _pointer_attribute(out: int, attribute: int, address: int, *_: int) -> None:
    # The context, the kind of memory, the device's address, whether managed, the device.
    owner = device.owner_of(address)
    answers: dict[int, tuple[Any, ...]] = {
        1: (device.FIRST_CONTEXT + owner,),
        2: (2, c_int),
        3: (address,),
        8: (0, c_int),
        9: (owner, c_int),
    }
    if _int(attribute) not in answers:
        problems.unsupported(f"cuPointerGetAttribute for attribute {_int(attribute)}")
    _put(out, *answers[_int(attribute)])


def _address_range(start: int, size: int, address: int, *_: int) -> int | None:
    if not (extent := device.allocation_of(address)):
        return _INVALID_VALUE
    _put(start, extent[0])
    _put(size, extent[1] - extent[0])
    return None


def _memory_info(free: int, total: int, *_: int) -> None:
    _put(free, device.free_bytes)
    _put(total, device.MEMORY)


def _get_kernel(out: int, *_: int) -> None:
    if context.loading is None:
        problems.unsupported("cuLibraryGetKernel for code that numba-cuda did not compile")
    _put(out, context.loading.handle)


def _kernel_attribute(out: int, attribute: int, handle: int, *_: int) -> None:
    # Numba reads five at every load. Constant and local bytes and registers are placeholders.
    answers = {0: device.MAX_THREADS, 1: kernels.by_handle[handle].static_shared, 2: 0, 3: 0, 4: 32}
    if _int(attribute) not in answers:
        problems.unsupported(f"cuKernelGetAttribute for attribute {_int(attribute)}")
    _put(out, answers[_int(attribute)], c_int)


def _set_kernel_attribute(attribute: int, value: int, handle: int, *_: int) -> None:
    kernels.by_handle[handle].set_attribute(_int(attribute), _int(value))


def _best_block(grid: int, block: int, *_: int) -> None:
    _put(grid, 864, c_int)
    _put(block, 256, c_int)


def _launch(config: int, handle: int, arguments: int, *_: int) -> None:
    *shape, shared = (ctypes.c_uint32 * 7).from_address(config)
    stream = c_uint64.from_address(config + 32).value
    kernels.by_handle[handle].launch(shape, shared, stream, arguments, context.extents)


def _error_text(_status: int, out: int, *_: int) -> None:
    _kept.append(ctypes.create_string_buffer(str(context.error).encode()))
    _put(out, ctypes.addressof(_kept[-1]))


_CALLS: dict[str, Callable[..., int | None]] = {
    "cuDriverGetVersion": _gives(device.CUDA_VERSION, c_int),
    "cuGetErrorName": _error_text,
    "cuGetErrorString": _error_text,
    "cuDeviceGetCount": _gives(device.COUNT, c_int),
    "cuDeviceGet": lambda out, index, *_: _put(out, _int(index), c_int),
    "cuDeviceGetName": lambda out, *_: _write(out, device.NAME + b"\0"),
    "cuDeviceGetUuid": lambda out, *_: _write(out, b"\1" * 16),
    "cuDeviceGetAttribute": _device_attribute,
    "cuDevicePrimaryCtxRetain": lambda out, index, *_: _put(
        out, device.FIRST_CONTEXT + _int(index)
    ),
    "cuCtxGetCurrent": _current_context,
    "cuCtxPopCurrent": _current_context,
    "cuCtxGetDevice": lambda out, *_: _put(out, device.current.index, c_int),
    "cuCtxSynchronize": device.synchronise,
    "cuStreamCreate": _new_handle,
    "cuStreamCreateWithPriority": _new_handle,
    "cuStreamGetCtx": lambda _stream, out, *_: _current_context(out),
    "cuStreamSynchronize": device.synchronise,
    "cuEventCreate": _new_handle,
    "cuEventSynchronize": device.synchronise,
    "cuMemGetInfo": _memory_info,
    "cuMemAlloc": _allocate,
    "cuMemHostAlloc": _allocate,
    "cuMemFree": _free,
    "cuMemFreeHost": _free,
    "cuMemGetAddressRange": _address_range,
    "cuPointerGetAttribute": _pointer_attribute,
    "cuMemsetD8": device.fill,
    "cuMemsetD8Async": device.fill,
    **{
        f"cuMemcpy{way}{suffix}": partial(_copy, kind, not suffix)
        for way, kind in (("HtoD", "uploads"), ("DtoH", "downloads"), ("DtoD", "device_copies"))
        for suffix in ("", "Async")
    },
    "cuLibraryLoadData": _new_handle,
    "cuLibraryGetModule": _new_handle,
    "cuLibraryGetKernel": _get_kernel,
    "cuKernelGetFunction": lambda out, handle, *_: _put(out, handle),
    "cuKernelGetAttribute": _kernel_attribute,
    "cuKernelSetAttribute": _set_kernel_attribute,
    "cuOccupancyMaxPotentialBlockSize": _best_block,
    "cuLaunchKernelEx": _launch,
}

# These have nothing to do on devices that finish all work at once. They are answered in C,
# because some are called after Python has shut down.
_NO_WORK = {
    *("cuInit", "cuCtxSetCurrent", "cuCtxPushCurrent", "cuDevicePrimaryCtxRelease"),
    *("cuStreamDestroy", "cuStreamQuery", "cuStreamWaitEvent"),
    *("cuEventDestroy", "cuEventQuery", "cuEventRecord"),
    *("cuLibraryUnload", "cuKernelSetCacheConfig"),
}


def _entry_point(name_bytes: bytes) -> int | None:
    name = name_bytes.decode()
    if name in _NO_WORK:
        return ctypes.cast(native.runtime().driver_succeed, c_void_p).value
    call = _CALLS.get(name) or problems.refusal(f"the driver call {name}")

    def guarded(*registers: int) -> int:
        try:
            return call(*registers) or 0
        except BaseException as error:  # An exception cannot cross C, so it waits in `context`.
            context.error = error
            return _NOT_SUPPORTED

    _kept.append(_Entry(guarded))
    return ctypes.cast(_kept[-1], c_void_p).value


@cache
def install() -> None:
    _kept.append(_Lookup(_entry_point))
    c_void_p.in_dll(native.runtime(), "driver_lookup").value = ctypes.cast(
        _kept[-1], c_void_p
    ).value
