"""Telling the user, once, why a first run is slow."""

import sys
import threading
from contextlib import suppress
from typing import Any

from numba.core import event

MESSAGE = "gpuad: compiling kernels, which takes a while. Later runs load them from disk."

# Taken by whoever says it, and never released.
_said = threading.Lock()


def say_compiling() -> None:
    """One line on standard error. A warning would stop a program that treats those as errors."""
    if _said.acquire(blocking=False) and sys.stderr is not None:
        with suppress(OSError, ValueError):  # It is closed.
            print(MESSAGE, file=sys.stderr, flush=True)


class _CpuCompilations(event.Listener):
    """Numba raises this event only for a function that it did not find on disk."""

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith(f"{__package__}."):
            say_compiling()

    def on_end(self, compilation: Any) -> None:
        pass


def watch_cpu_compiler() -> None:
    """Say so when the first of our CPU kernels is compiled."""
    event.register("numba:compile", _CpuCompilations())
