"""The share of a call that is spent in numerical libraries, on the CPU."""

import dis
import re
import sys
from collections.abc import Callable
from functools import cache
from time import perf_counter
from types import CodeType, FrameType
from typing import Any

from .timing import one_time

# The kernels' public functions, LAPACK, sparse products, wavelets and torch.
LIBRARIES = re.compile(
    r"/(gpuad_kernels/\w+/__init__\.py|(num|sci)py/(linalg|sparse)/|pywt/|torch/)"
)


def library_share(function: Callable[[], Any]) -> float:
    """The rest is NumPy's elementwise passes and Python. Tracing adds to it, so this reads low."""
    tracer, previous = _Tracer(), sys.gettrace()
    sys.settrace(tracer.on_call)
    try:
        seconds = one_time(function)
    finally:
        sys.settrace(previous)
    return tracer.seconds / seconds


class _Tracer:
    """A profiler cannot do this: `@` reaches BLAS by an instruction, and not by a call."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.entered: float | None = None

    def on_call(self, frame: FrameType, event: str, arg: Any) -> Callable[..., Any] | None:
        if self.entered is not None:
            return None
        if _in_library(frame.f_code.co_filename):
            frame.f_trace_lines, self.entered = False, perf_counter()
            return self.on_library_event
        if _products(frame.f_code):
            frame.f_trace_lines, frame.f_trace_opcodes = False, True
            return self.on_instruction
        return None

    def on_library_event(self, frame: FrameType, event: str, arg: Any) -> None:
        if event == "return":
            self.leave()

    def on_instruction(self, frame: FrameType, event: str, arg: Any) -> None:
        self.leave()
        if event == "opcode" and frame.f_lasti in _products(frame.f_code):
            self.entered = perf_counter()

    def leave(self) -> None:
        if self.entered is not None:
            self.seconds += perf_counter() - self.entered
            self.entered = None


@cache
def _in_library(filename: str) -> bool:
    return bool(LIBRARIES.search(filename))


@cache
def _products(code: CodeType) -> frozenset[int]:
    """The offsets of the matrix products."""
    return frozenset(
        instruction.offset
        for instruction in dis.get_instructions(code)
        if instruction.opname == "BINARY_OP" and instruction.argrepr in ("@", "@=")
    )
