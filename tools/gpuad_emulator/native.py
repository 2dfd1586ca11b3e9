"""Building C with gcc, into the cache."""

import ctypes
import hashlib
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from . import settings

_SOURCES = Path(__file__).parent / "c"
_FLAGS = ["-w", "-pipe", "-shared", "-fPIC", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off"]


@cache
def _flags() -> list[str]:
    has_fma = "fma" in Path("/proc/cpuinfo").read_text().split()
    return [*_FLAGS, "-Werror=implicit-function-declaration", *(["-mfma"] if has_fma else [])]


@cache
def _headers() -> str:
    return "".join(path.read_text() for path in sorted(_SOURCES.glob("*.h")))


def build(source: str, *flags: str) -> Path:
    """The shared library made from `source`. Processes may safely build at the same time."""
    key = hashlib.sha256(repr((source, flags, _flags(), _headers())).encode()).hexdigest()[:32]
    library = settings.CACHE / "native" / f"{key}.so"
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            built = Path(folder) / library.name
            command = [
                "gcc",
                *_flags(),
                *flags,
                "-I",
                str(_SOURCES),
                "-xc",
                "-",
                "-o",
                str(built),
                "-lm",
            ]
            result = subprocess.run(
                command, input=source, capture_output=True, text=True, check=False
            )
            if result.returncode:
                errors = [line for line in result.stderr.splitlines() if "error" in line]
                raise RuntimeError(f"gcc failed: {' '.join(errors[:3]) or result.stderr}")
            built.replace(library)
    return library


@cache
def runtime() -> ctypes.PyDLL:
    """The scheduler, the checker and the entry points. Calls hold the GIL, so they never overlap.

    The library is named as NVIDIA's driver is, so whoever asks for the driver later gets this.
    """
    source = "".join(path.read_text() for path in sorted(_SOURCES.glob("*.c")))
    path = build(source, "-O2", "-Wl,-soname,libcuda.so.1")
    library = ctypes.PyDLL(str(path), ctypes.RTLD_GLOBAL)
    library.device_allocate.restype = library.bridge_slot.restype = ctypes.c_uint64
    library.device_allocate.argtypes = library.device_free.argtypes = [ctypes.c_uint64]
    library.allocation_of.argtypes = [ctypes.c_uint64, ctypes.c_void_p]
    library.seed_order.argtypes = [ctypes.c_int, ctypes.c_uint64]
    library.bridge_slot.argtypes = [ctypes.py_object, ctypes.c_int, ctypes.c_int64]
    return library
