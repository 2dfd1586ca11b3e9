"""The threads of the BLAS libraries, of which NumPy and SciPy each bring one."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  Its library must be loaded to be found.
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def blas_threads() -> list[int]:
    """How many threads each library may use now."""
    return [library.num_threads for library in _libraries()]


@contextmanager
def serial_blas() -> Iterator[None]:
    """threadpoolctl's own limit first describes every library, which a small job would notice."""
    before = blas_threads()
    for library in _libraries():
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, threads in zip(_libraries(), before, strict=True):
            library.set_num_threads(threads)
