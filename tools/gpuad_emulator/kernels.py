"""Loading a kernel from its PTX, launching it, and reporting what the checker saw."""

import ctypes
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ctypes import c_uint32, c_uint64, c_void_p
from functools import cached_property
from typing import NamedTuple

from . import counting, device, native, problems, settings
from .operands import UnknownPtx, c_name
from .translation import Translation, source_line, translate

Extent = tuple[int, int]


class _Finding(ctypes.Structure):  # Finding in runtime.h
    _fields_ = [("count", c_uint64), ("line", c_uint64), ("text", ctypes.c_char * 240)]


class _Launch(ctypes.Structure):  # Launch in runtime.h
    _fields_ = [
        ("function", c_void_p),
        ("layout", c_void_p),
        ("arguments", c_void_p),
        ("extents", c_void_p),
        ("extent_count", c_uint64),
        ("dynamic_shared", c_uint64),
        ("grid", c_uint32 * 3),
        ("block", c_uint32 * 3),
        ("longest_thread", c_uint64),
        ("findings", _Finding * 4),
    ]


_MAX_OPTIMISED_LINES = 500  # Above this, gcc would take longer than a test runs the kernel.
_FINDINGS = ("race", "stray access", "divergent barrier", "failure")
# CuPy's own kernels give these findings whatever their input, so they say nothing of the caller.
_KNOWN = {
    ("divergent barrier", "cupy_inclusive_batch_scan_kernel"),
    ("race", "cupy_nonzero_kernel_incomplete_scan"),
}
by_handle: dict[int, "Kernel"] = {}


class Placement(NamedTuple):
    """Where and how a kernel was launched."""

    kernel: str
    device: int
    stream: int
    grid: tuple[int, ...]
    block: tuple[int, ...]


_placements: list[Placement] = []


def last_launch() -> Placement:
    """The placement of the latest launch."""
    return _placements[-1]


@contextmanager
def unchecked() -> Iterator[None]:
    """Look for no races or stray accesses inside the block, which then runs sooner."""
    native.runtime().pause_checks(True)
    try:
        yield
    finally:
        native.runtime().pause_checks(False)


def shuffle(seed: int | None) -> None:
    """Run blocks and threads in a random order from now on, or in turn if `seed` is None."""
    native.runtime().seed_order(seed is not None, seed or 0)


class Module:
    """A PTX module. It is translated and built when one of its kernels is first launched."""

    def __init__(self, ptx: str) -> None:
        self.ptx = ptx

    @cached_property
    def translation(self) -> Translation:
        return translate(self.ptx, settings.races)

    @cached_property
    def library(self) -> ctypes.CDLL:
        native.runtime()
        source = self.translation.source
        level = "-O1" if source.count("\n") < _MAX_OPTIMISED_LINES else "-O0"
        return ctypes.CDLL(str(native.build(source, level, "-nostdlib", "-Wl,-Bsymbolic")))


class Kernel:
    def __init__(self, module: Module, entry: str, name: str, origin: str) -> None:
        if not re.search(rf"\.entry\s+{re.escape(entry)}(?![\w$])", module.ptx):
            raise problems.KernelError(f"The module has no kernel named {entry}.")
        self.module, self.entry, self.name = module, entry, name
        self.origin = origin  # "numba" or "cupy"
        self.dynamic_limit: int | None = None  # Set if the program asks for more shared memory.
        self.handle = device.new_handle()
        by_handle[self.handle] = self
        counting.add(f"{origin}_loaded")

    @cached_property
    def static_shared(self) -> int:
        try:
            return self.module.translation.shared_bytes[self.entry]
        except UnknownPtx as error:
            what = str(error)
        problems.unsupported(what, self.name)

    @cached_property
    def _addresses(self) -> list[c_void_p]:
        try:
            library = self.module.library
        except (RuntimeError, OSError) as error:
            problems.unsupported(f"a valid translation ({error})", self.name)
        return [ctypes.cast(library[name], c_void_p) for name in (c_name(self.entry), "layout")]

    def set_attribute(self, attribute: int, value: int) -> None:
        if attribute == 8 and value <= device.MAX_SHARED:  # The most dynamic shared memory.
            self.dynamic_limit = value
        elif attribute != 9:  # The cache split only affects speed.
            problems.unsupported(f"kernel attribute {attribute} = {value}", self.name)

    def launch(
        self,
        shape: Sequence[int],
        shared: int,
        stream: int,
        arguments: int,
        extents: Sequence[Extent] = (),
    ) -> None:
        """Run to the end. `shape` is grid then block; memory outside any `extents` is stray."""
        grid, block = tuple(shape[:3]), tuple(shape[3:])
        self._check_limits(grid, block, shared)
        function, layout = self._addresses
        bounds = (c_uint64 * (2 * len(extents)))(*(end for extent in extents for end in extent))
        launch = _Launch(
            function, layout, arguments, ctypes.addressof(bounds), len(extents), shared, grid, block
        )
        counting.add(f"{self.origin}_launches")
        _placements[:] = [Placement(self.name, device.current.index, stream, grid, block)]
        native.runtime().run_grid(ctypes.byref(launch))
        counting.note_thread(launch.longest_thread, self.name)
        for kind, finding in zip(_FINDINGS, launch.findings, strict=True):
            if finding.count and (settings.races or kind == "failure"):
                self._report(kind, finding)

    def _check_limits(self, grid: tuple[int, ...], block: tuple[int, ...], shared: int) -> None:
        sides = zip(grid + block, device.MAX_GRID + device.MAX_BLOCK, strict=True)
        most_threads = min(device.MAX_THREADS, self._declared_threads)
        if not all(0 < side <= most for side, most in sides) or math.prod(block) > most_threads:
            problems.fail(self.name, f"a GPU refuses grid {grid} with block {block}")
        total, limit = self.static_shared + shared, device.DEFAULT_SHARED
        if self.dynamic_limit is not None:
            limit = min(self.static_shared + self.dynamic_limit, device.MAX_SHARED)
        if total > limit:
            problems.fail(
                self.name, f"{total} bytes of shared memory are over the limit of {limit}"
            )

    @cached_property
    def _declared_threads(self) -> int:
        """The block size promised by `launch_bounds`."""
        pattern = rf"\.entry\s+{re.escape(self.entry)}\s*\([^{{]*\.maxntid([\d, ]+)"
        found = re.search(pattern, self.module.ptx)
        return math.prod(map(int, found[1].split(","))) if found else device.MAX_THREADS

    def _report(self, kind: str, finding: _Finding) -> None:
        detail = f"{finding.text.decode()}, at {source_line(self.module.ptx, finding.line)}"
        if kind == "failure":
            problems.fail(self.name, detail)
        if (kind, self.name) in _KNOWN:
            return
        detail += f" ({finding.count} in this launch)"
        problems.report(problems.Problem(kind, self.name, detail))
