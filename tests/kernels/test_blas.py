"""The limit on BLAS threads, from several threads."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from gpuad_kernels import _blas
from gpuad_kernels._blas import blas_threads, serial_blas


@pytest.fixture
def other_thread():
    """Runs a function there. The suite's BLAS is serial, which would hide a limit that failed."""
    before = blas_threads()
    for library in _blas._libraries():
        _blas._set_threads(library, 2)
    with ThreadPoolExecutor(1) as pool:
        yield lambda function, *args: pool.submit(function, *args).result()
    for library, threads in zip(_blas._libraries(), before, strict=True):
        _blas._set_threads(library, threads)


def threads_within(limit):
    with limit():
        return set(blas_threads())


@pytest.mark.parametrize("limit", [serial_blas, lambda: threadpool_limits(1)])
def test_another_thread_can_set_a_limit_after_this_one(other_thread, limit):
    assert threads_within(serial_blas) == {1}
    assert other_thread(threads_within, limit) == {1}
    assert set(blas_threads()) == {2}


def test_a_limit_lasts_until_the_last_caller_leaves(other_thread):
    later = serial_blas()
    with serial_blas():
        other_thread(later.__enter__)
    assert set(other_thread(blas_threads)) == {1}
    other_thread(later.__exit__, None, None, None)
    assert set(blas_threads()) == {2}
