"""How a kernel is launched: on which device and stream, with which grid and which types."""

import numba
import numpy as np
import pytest

from gpuad_emulator import counts, last_launch, reset_counts

_cuda = pytest.importorskip("gpuad_kernels._cuda")
cuda = _cuda.cuda


@cuda.jit
def double(x):
    for i in range(cuda.grid(1), x.size, cuda.gridsize(1)):
        x[i] += x[i]


@pytest.mark.filterwarnings("error")
def test_a_kernel_runs_inside_a_stream(gpu):
    with gpu.xp.cuda.Stream(non_blocking=True):
        x = gpu.xp.arange(300.0)
        _cuda.launch(double, _cuda.blocks_for(x.size), x)
        np.testing.assert_array_equal(x.get(), 2 * np.arange(300))


@pytest.mark.parametrize("step", [1, 2, -1, -3])
def test_a_view_is_written_in_place(gpu, step):
    x, ref = gpu.xp.arange(30.0), np.arange(30.0)
    _cuda.launch(double, 1, x[::step])
    ref[::step] *= 2
    np.testing.assert_array_equal(x.get(), ref)


def test_launches_go_on_the_current_stream(emulated):
    x = emulated.xp.ones(1)
    with emulated.xp.cuda.Stream(non_blocking=True) as stream:
        _cuda.launch(double, 1, x)
    assert last_launch().stream == stream.ptr
    _cuda.launch(double, 1, x)
    assert last_launch().stream == 0


def test_the_device_and_the_stream_are_those_of_the_arrays(emulated):
    xp = emulated.xp
    with xp.cuda.Device(1):
        x, stream = xp.ones(1), xp.cuda.Stream()
        stream.use()
    try:
        with xp.cuda.Stream():
            _cuda.launch(double, 1, x)
    finally:
        with xp.cuda.Device(1):
            xp.cuda.Stream.null.use()
    assert (last_launch().device, last_launch().stream) == (1, stream.ptr)
    assert (xp.cuda.Device().id, x.get()[0]) == (0, 2)


def test_an_empty_grid_is_skipped_and_a_huge_one_capped(emulated):
    x = emulated.xp.ones(1)
    reset_counts()
    _cuda.launch(double, 0, x)
    assert counts().launches == 0
    _cuda.launch(double, 10**9, x, threads=1)
    assert (last_launch().grid, last_launch().block) == ((_cuda.MAX_BLOCKS, 1, 1), (1, 1, 1))


def test_a_second_launch_neither_types_its_arguments_nor_waits(emulated, monkeypatch):
    x = emulated.xp.ones(3)
    _cuda.launch(double, 1, x)
    monkeypatch.setattr(_cuda, "_numba_type", None)
    monkeypatch.setattr(type(double), "typeof_pyval", None)
    reset_counts()
    _cuda.launch(double, 1, x[1:])
    assert (counts().launches, counts().synchronisations, counts().transfers) == (1, 0, 0)


def test_arguments_get_the_types_that_numba_would_give_them(gpu):
    def arguments(xp):
        table = xp.zeros((3, 4), np.float32)
        arrays = table, table.T, table[:, ::2], table[:1].T, xp.zeros(0, bool), xp.zeros((), int)
        return arrays, (1, 2), (1.0, np.float32(1), (True, np.int32(1))), ()

    kind = _cuda._kind(arguments(gpu.xp), gpu.xp.ndarray)
    assert _cuda._numba_type(kind) == numba.typeof(arguments(np))


def test_host_arrays_are_refused(gpu):
    with pytest.raises(TypeError, match="host array"):
        _cuda.launch(double, 1, gpu.xp.ones(3), (np.ones(3),))
