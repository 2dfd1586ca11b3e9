"""The CUDA runtime and driver, as CuPy reaches them.

CuPy's Cython modules call each other through tables of C pointers, which they read on import.
Each entry is replaced before anyone has read it.
"""

import atexit
import ctypes
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType
from typing import Any

from . import counting, device, kernels, libraries, native, problems, settings

Calls = dict[str, Callable[..., Any]]

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)
# The value by which a function of each return type tells Cython that it raised.
_FAILURES = {"int": -1, "unsigned int": 0, "size_t": -1, "intptr_t": 0, "uintmax_t": 0}
_ODD_FAILURES = {"streamGetPriority": 0, "funcGetAttribute": -2}
_NEED_NO_DEVICE = {"check_status", "get_build_version", "_getCUDAMajorVersion"}
_COPIES = {1: "uploads", 2: "downloads", 3: "device_copies"}
_modules: dict[int, kernels.Module] = {}


def _nothing(*_: object) -> None:
    return None


def _replace_table(module: ModuleType, calls: Calls) -> None:
    """Send every call of `module` to `calls`, or to an error that names it."""
    table = module.__pyx_capi__
    for name, capsule in list(table.items()):
        label = _capsule_name(capsule)
        signature = re.fullmatch(r"(.*?) ?\((.*)\)", ctypes.string_at(label).decode())
        if not signature or name in _NEED_NO_DEVICE or name.startswith("make_"):
            continue
        call = calls.get(name) or problems.refusal(
            f"CuPy's {module.__name__.split('.')[-1]} call {name}"
        )
        setattr(module, name, call)
        result, parameters = signature.groups()
        if result.endswith("*") or result in _FAILURES:
            kinds = re.sub(r"(, )?int __pyx_skip_dispatch.*|^void$", "", parameters)
            readers = [_reader(kind) for kind in kinds.split(", ") if kind]
            handler = partial(_call_from_c, call, readers)
            failure = _ODD_FAILURES.get(name, _FAILURES.get(result, 0))
            slot = native.runtime().bridge_slot(handler, result.endswith("*"), failure)
            table[name] = _new_capsule(slot, label, None)


def _reader(kind: str) -> Callable[[int], Any]:
    """How to get an argument of a C type out of its 64-bit register."""
    if kind.startswith("PyObject"):
        return lambda register: ctypes.cast(register, ctypes.py_object).value
    if kind == "unsigned int":
        return lambda register: register & 0xFFFFFFFF
    if kind in ("int", "cudaMemcpyKind"):
        return lambda register: ctypes.c_int(register).value
    return int


def _call_from_c(
    call: Callable[..., Any], readers: list[Callable[[int], Any]], *registers: int
) -> Any:
    return call(*[read(register) for read, register in zip(readers, registers)])  # noqa: B905


def _copy(blocking: bool, target: int, source: int, size: int, kind: int, *_: int) -> None:
    if kind not in _COPIES:  # CUDA is to tell from the addresses.
        kind = 2 if not device.allocation_of(target) else 3 if device.allocation_of(source) else 1
    device.copy(target, source, size, _COPIES[kind], blocking)


def patch_runtime(runtime: ModuleType) -> None:
    def attribute(number: int, _device: int) -> int:
        if number not in device.ATTRIBUTES:  # CuPy then leaves it out of `Device.attributes`.
            raise runtime.CUDARuntimeError(1)
        return device.ATTRIBUTES[number]

    def set_device(index: int) -> None:
        if index not in range(device.COUNT):
            raise runtime.CUDARuntimeError(101)
        device.current.index = index

    def memory_type(address: int) -> int:
        return 2 if device.allocation_of(address) else 0

    properties = {
        "name": device.NAME,
        "major": device.ATTRIBUTES[75],
        "minor": device.ATTRIBUTES[76],
        "warpSize": 32,
        "multiProcessorCount": device.ATTRIBUTES[16],
        "maxThreadsPerBlock": device.MAX_THREADS,
        "sharedMemPerBlock": device.DEFAULT_SHARED,
        "totalGlobalMem": device.MEMORY,
    }
    free = native.runtime().device_free
    creations = ("eventCreate", "eventCreateWithFlags", "streamCreate", "streamCreateWithFlags")
    calls: Calls = {
        "getDevice": lambda: device.current.index,
        "setDevice": set_device,
        "getDeviceCount": lambda: device.COUNT,
        "deviceCanAccessPeer": lambda *_: 0,
        "getDeviceProperties": lambda _device: dict(properties),
        "deviceGetAttribute": attribute,
        "driverGetVersion": lambda: device.CUDA_VERSION,
        "runtimeGetVersion": lambda: device.CUDA_VERSION,
        "memGetInfo": lambda: (device.free_bytes, device.MEMORY),
        "pointerGetMemoryType": memory_type,
        "pointerGetAttributes": lambda at: runtime.PointerAttributes(
            device.owner_of(at), at, 0, memory_type(at)
        ),
        "memcpy": partial(_copy, True),
        "memcpyAsync": partial(_copy, False),
        **dict.fromkeys(("malloc", "hostAlloc"), device.allocate),
        **dict.fromkeys(("free", "freeHost"), free),
        **dict.fromkeys(("memset", "memsetAsync"), device.fill),
        **dict.fromkeys(
            ("deviceSynchronize", "streamSynchronize", "eventSynchronize"), device.synchronise
        ),
        **dict.fromkeys((*creations, "streamCreateWithPriority"), device.new_handle),
        **dict.fromkeys(("eventQuery", "streamQuery", "streamIsCapturing"), lambda _handle: 0),
        **dict.fromkeys(
            ("eventRecord", "eventDestroy", "streamWaitEvent", "streamDestroy"), _nothing
        ),
        "_ensure_context": _nothing,
    }
    _replace_table(runtime, calls)


def _load_module(image: bytes) -> int:
    if image.startswith(b"\x7fELF") or b".version" not in image:
        problems.unsupported("moduleLoadData for machine code; it needs PTX")
    handle = device.new_handle()
    _modules[handle] = kernels.Module(image.rstrip(b"\0").decode())
    return handle


def _launch(handle: int, *values: int) -> None:
    shape, (shared, stream, arguments) = values[:6], values[6:9]
    kernels.by_handle[handle].launch(shape, shared, stream, arguments)


def patch_driver(driver: ModuleType) -> None:
    calls: Calls = {
        "ctxGetCurrent": lambda: device.FIRST_CONTEXT + device.current.index,
        "ctxGetDevice": lambda: device.current.index,
        "moduleLoadData": _load_module,
        "moduleUnload": _nothing,
        "moduleGetFunction": lambda module, name: (
            kernels.Kernel(_modules[module], name, name, "cupy").handle
        ),
        "funcSetAttribute": lambda handle, *setting: kernels.by_handle[handle].set_attribute(
            *setting
        ),
        "launchKernel": _launch,
    }
    _replace_table(driver, calls)


@cache
def _headers_folder() -> str:
    folder = tempfile.mkdtemp(prefix="gpuad-emulator-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def patch_cupy(cupy: ModuleType) -> None:
    real_compile = cupy.cuda.compiler._compile_using_nvrtc_no_warning

    def compile_and_count(source: str, flags: tuple[str, ...], *args: Any, **options: Any) -> Any:
        counting.add("cupy_compiled")
        # Two thirds of a small kernel's time would go to parsing the same headers again.
        flags = (*flags, "--pch", f"--pch-dir={_headers_folder()}", "--pch-messages=false")
        return real_compile(source, flags, *args, **options)

    cupy.cuda.compiler._compile_using_nvrtc_no_warning = compile_and_count
    if settings.races:  # Without the pool each array is an allocation, so its ends are known.
        cupy.cuda.set_allocator(None)
    libraries.replace_high_level(cupy)
