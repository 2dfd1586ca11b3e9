"""Where a kernel is launched: on which device, on which stream and with which grid."""

import numpy as np
import pytest

from gpuad_kernels import _cuda
from gpuad_kernels._cuda import cuda


@cuda.jit
def double(x):
    for i in range(cuda.grid(1), x.size, cuda.gridsize(1)):
        x[i] += x[i]


class Spy:
    """Stands where a kernel would, and notes the circumstances of its launch."""

    def __init__(self, xp):
        self.xp = xp
        self.device = None

    def __getitem__(self, configuration):
        self.blocks, self.threads, self.stream = configuration
        return self

    def __call__(self, *args):
        self.device = self.xp.cuda.Device().id


def test_a_kernel_runs_inside_a_stream(gpu):
    with gpu.xp.cuda.Stream(non_blocking=True):
        x = gpu.xp.arange(300.0)
        _cuda.launch(double, _cuda.blocks_for(x.size), x)
        np.testing.assert_array_equal(x.get(), 2 * np.arange(300))


def test_launches_go_on_the_current_stream(standin):
    spy, x = Spy(standin.xp), standin.xp.ones(1)
    with standin.xp.cuda.Stream(non_blocking=True) as stream:
        _cuda.launch(spy, 1, x)
    assert spy.stream.handle == stream.ptr
    _cuda.launch(spy, 1, x)
    assert spy.stream == 0


def test_the_device_and_the_stream_are_those_of_the_arrays(standin):
    xp, spy = standin.xp, Spy(standin.xp)
    with xp.cuda.Device(1):
        x, stream = xp.ones(1), xp.cuda.Stream()
    with stream, xp.cuda.Stream():
        _cuda.launch(spy, 1, x)
    assert (spy.device, spy.stream.handle) == (1, stream.ptr)
    assert xp.cuda.Device().id == 0


def test_an_empty_grid_is_skipped_and_a_huge_one_capped(standin):
    spy, x = Spy(standin.xp), standin.xp.ones(1)
    _cuda.launch(spy, 0, x)
    assert spy.device is None
    _cuda.launch(spy, 10**9, x)
    assert spy.blocks == _cuda.MAX_BLOCKS


def test_a_launch_is_counted_and_does_not_synchronise(standin):
    _cuda.launch(double, 1, standin.xp.ones(3))
    assert (standin.counts.launches, standin.counts.syncs) == (1, 0)


def test_the_standin_refuses_host_arguments(standin):
    with pytest.raises(TypeError, match="host array"):
        _cuda.launch(double, 1, standin.xp.ones(3), np.ones(3))
