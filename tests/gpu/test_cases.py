"""Every kernel against its plain twin, on the CPU and on the GPU or its stand-in."""

from functools import partial
from pathlib import Path

import numba
import numpy as np
import pytest

import gpuad_kernels
from gpuad.backend.devices import to_device
from gpuad_kernels._verify import TOLERANCES, check_family, families, relative_error
from tests.gpu import standin
from tests.gpu.kernels import defined_kernels, signatures
from tests.gpu.standin.launches import run_on_one_thread


def test_every_folder_with_cuda_kernels_has_cases():
    folders = Path(gpuad_kernels.__file__).parent.glob("*/cuda.py")
    assert sorted(path.parent.name for path in folders) == families() != []


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("family", families())
def test_cases_match_their_twins(family, precision, device):
    checks = list(check_family(family, precision, partial(to_device, device=device)))
    assert checks
    assert [check for check in checks if not check.passed] == []


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("family", families())
def test_kernels_are_launched_with_the_types_that_are_compiled(family, precision):
    kernels = {kernel for each in TOLERANCES for kernel, _ in signatures(family, each)}
    assert kernels == defined_kernels(family)
    listed = [entry for other in families() for entry in signatures(other, precision)]
    launched = set()

    def record(kernel, *args):
        launched.add((kernel.__name__, tuple(str(numba.typeof(arg)) for arg in args)))
        run_on_one_thread(kernel, *args)

    with standin.installed(record):
        list(check_family(family, precision, partial(to_device, device="cuda")))
    assert launched
    assert launched <= {(kernel.__name__, tuple(map(str, types))) for kernel, types in listed}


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
