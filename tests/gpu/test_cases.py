"""Every kernel against its plain twin, on the CPU and on the GPU."""

from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.random import default_rng

import gpuad_kernels
from gpuad.backend.devices import to_device, to_host
from gpuad_emulator import shuffle
from gpuad_kernels._verify import TOLERANCES, _moved, check_family, families, relative_error
from tests.gpu.kernels import GPU_PRECISIONS, named_kernels, signatures

# A view that reaches a kernel is a new type, for which it is compiled again.
SLOW_TO_COMPILE = {"pursuit", "reading", "series", "tracking"}


def test_every_folder_with_cuda_kernels_has_cases():
    folders = Path(gpuad_kernels.__file__).parent.glob("*/cuda.py")
    assert sorted(path.parent.name for path in folders) == families() != []


def assert_matches_twins(family, precision, move):
    checks = list(check_family(family, precision, move))
    assert checks
    assert [check for check in checks if not check.passed] == []


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("family", families())
def test_cases_match_their_twins_on_the_cpu(family, precision):
    assert_matches_twins(family, precision, partial(to_device, device="cpu"))


@pytest.mark.parametrize("precision", GPU_PRECISIONS)
@pytest.mark.parametrize("family", families())
def test_cases_match_their_twins_and_launch_what_is_listed(gpu, monkeypatch, family, precision):
    launching, launched = import_module("gpuad_kernels._cuda"), set()

    def record(kernel, kind):
        types = tuple(launching._numba_type(kind))
        launched.add((kernel, types))
        return launching.compiled(kernel, types)

    monkeypatch.setattr(launching, "_compiled_for", record)
    if precision == "float64":  # Small cases would leave a team with one warp.
        monkeypatch.setattr("gpuad_kernels._cuda_team.MIN_THREADS", 96)
    assert_matches_twins(family, precision, gpu.xp.asarray)
    own = {kernel for kernel, _ in signatures(family, precision)}
    assert named_kernels(family) <= own <= {kernel for kernel, _ in launched}
    listed = [entry for other in families() for entry in signatures(other, precision)]
    assert launched <= {(kernel, tuple(types)) for kernel, types in listed}


@pytest.mark.parametrize("family", families())
def test_a_gpu_gives_the_same_bits_in_any_order_and_is_right_with_any_grid(
    emulated, monkeypatch, family
):
    def answers():
        cases = import_module(f"gpuad_kernels.{family}.plain").cases(np.float64, default_rng(0))
        return [run(*_moved(args, emulated.xp.asarray)) for _, run, args, _ in cases]

    ref = answers()
    shuffle(1)
    np.testing.assert_equal(on_host(answers()), on_host(ref))
    monkeypatch.setattr("gpuad_kernels._cuda.MAX_BLOCKS", 1)
    assert_matches_twins(family, "float64", emulated.xp.asarray)


def on_host(value):
    return [on_host(item) for item in value] if isinstance(value, tuple | list) else to_host(value)


@pytest.mark.parametrize("step", [-1, 2], ids=["reversed", "strided"])
@pytest.mark.parametrize(
    "family",
    [
        pytest.param(name, marks=[pytest.mark.matrix] * (name in SLOW_TO_COMPILE))
        for name in families()
    ],
)
def test_cases_match_their_twins_on_views(gpu, family, step):
    def as_view(array):
        whole = np.zeros([abs(step) * side for side in array.shape], array.dtype)
        part = (..., *[slice(None, None, step)] * array.ndim)
        whole[part] = array
        return gpu.xp.asarray(whole)[part]

    assert_matches_twins(family, "float64", as_view)


@pytest.mark.parametrize(
    ("actual", "expected", "error"),
    [
        ([1.0, 3.0], [1.0, 4.0], 0.25),
        ([np.nan, 2.0], [np.nan, 2.0], 0.0),
        ([np.nan, 2.0], [1.0, 2.0], np.inf),
        ([1.0, 2.0], [np.nan, 2.0], np.inf),
        ([0.5], [0.0], 0.5),
        ([], [], 0.0),
    ],
)
def test_relative_error(actual, expected, error):
    assert relative_error((1.0, np.array(actual)), (1.0, np.array(expected))) == error


def test_a_wrong_shape_is_not_broadcast_away():
    with pytest.raises(ValueError, match="shape"):
        relative_error(np.ones(1), np.ones(3))
