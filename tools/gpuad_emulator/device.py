"""The emulated devices: their description, their memory and their handles."""

import ctypes
import itertools
import threading

from . import counting, native

NAME = b"Emulated GPU"
CUDA_VERSION = 13050
MEMORY = 2**35
COUNT = 2
FIRST_CONTEXT = 64  # Each device has one, and they are numbered in turn.
MAX_THREADS = 1024
DEFAULT_SHARED = 48 * 1024
MAX_SHARED = 64 * 1024
MAX_BLOCK = (1024, 1024, 64)
MAX_GRID = (2**31 - 1, 65535, 65535)

# By CUDA's attribute number. The figures are a T4's, the oldest GPU that CUDA 13 supports.
ATTRIBUTES = {
    1: MAX_THREADS,
    **dict(enumerate(MAX_BLOCK + MAX_GRID, start=2)),
    8: DEFAULT_SHARED,
    9: 65536,  # constant memory
    10: 32,  # warp size
    12: 65536,  # registers per block
    16: 40,  # multiprocessors
    39: 1024,  # threads per multiprocessor
    41: 1,  # unified addressing
    75: 7,  # compute capability, major
    76: 5,  # compute capability, minor
    81: 64 * 1024,  # shared memory per multiprocessor
    97: MAX_SHARED,
    # Integrated, PCI address, managed and pageable memory, cooperative launch, memory pools.
    **dict.fromkeys((17, 18, 33, 34, 50, 83, 88, 89, 95, 100, 115), 0),
}

_handles = itertools.count(4096, 16)
_owners: dict[int, int] = {}


class _Current(threading.local):
    index = 0


current = _Current()
free_bytes = MEMORY  # What a device says is free. It is not enforced.


def new_handle(*_: object) -> int:
    """A name for a stream or an event. All work is done at once, so they hold no state."""
    return next(_handles)


def allocate(size: int, *_: object) -> int:
    address = native.runtime().device_allocate(size)
    if not address:
        raise MemoryError(f"The emulator cannot allocate {size} bytes.")
    _owners[address] = current.index
    return address


def owner_of(address: int) -> int:
    """The device that holds `address`. Other memory counts as the current one's."""
    extent = allocation_of(address)
    return _owners[extent[0]] if extent else current.index


def allocation_of(address: int) -> tuple[int, int] | None:
    """The start and end of the allocation that holds `address`."""
    extent = (ctypes.c_uint64 * 2)()
    return (extent[0], extent[1]) if native.runtime().allocation_of(address, extent) else None


def copy(target: int, source: int, size: int, kind: str, blocking: bool) -> None:
    counting.add(kind)
    if blocking and kind == "downloads":
        synchronise()
    ctypes.memmove(target, source, size)


def fill(target: int, byte: int, size: int, *_: object) -> None:
    counting.add("memsets")
    ctypes.memset(target, byte & 0xFF, size)


def synchronise(*_: object) -> None:
    counting.add("synchronisations")
