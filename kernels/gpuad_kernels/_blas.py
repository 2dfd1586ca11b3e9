"""The threads of the BLAS libraries, of which NumPy and SciPy each bring one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  Its library must be loaded to be found.
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_found: dict[tuple[Any, int | None], list[int]] = {}  # the threads that each pool's callers met


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def blas_threads() -> list[int]:
    """How many threads each library may use now."""
    return [library.num_threads for library in _libraries()]


@contextmanager
def serial_blas() -> Iterator[None]:
    """threadpoolctl's own limit first describes every library, which a small job would notice.

    Of callers that overlap and share a pool, the last to leave puts back what the first found.
    """
    pools = [(library, _owner(library)) for library in _libraries()]
    with _lock:
        for pool in pools:
            _found.setdefault(pool, []).append(pool[0].num_threads)
            _set_threads(pool[0], 1)
    try:
        yield
    finally:
        with _lock:
            for pool in pools:
                threads = _found[pool].pop()
                if not _found[pool]:
                    del _found[pool]
                    _set_threads(pool[0], threads)


def _owner(library: Any) -> int | None:
    """The thread that a limit is for, or None if it is for the whole process."""
    return None if getattr(library, "threading_layer", "") == "pthreads" else threading.get_ident()


def _set_threads(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # Or else threadpoolctl 3.8 would ignore every other thread's limits from now on.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()
