"""The threads of the BLAS libraries, of which NumPy and SciPy each bring one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  Its library must be loaded to be found.
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_callers: list[int] = []  # the thread of each that is within `serial_blas`
_found: dict[Any, int] = {}  # the threads of each library before the first of them


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def blas_threads() -> list[int]:
    """How many threads each library may use now."""
    return [library.num_threads for library in _libraries()]


@contextmanager
def serial_blas() -> Iterator[None]:
    """threadpoolctl's own limit first describes every library, which a small job would notice.

    Of callers that overlap, the last to leave puts back what the first found.
    """
    caller = threading.get_ident()
    with _lock:
        if not _callers:
            _found.clear()
            _found.update((library, library.num_threads) for library in _libraries())
        _callers.append(caller)
        for library in _found:
            _set_threads(library, 1)
    try:
        yield
    finally:
        with _lock:
            _callers.remove(caller)
            for library, threads in _found.items():
                # Other kinds may have a limit for each thread, which only that thread can lift.
                shared = getattr(library, "threading_layer", "") == "pthreads"
                if not (_callers if shared else caller in _callers):
                    _set_threads(library, threads)


def _set_threads(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # Or else threadpoolctl 3.8 would ignore every other thread's limits from now on.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()
