"""The contract of the positive definite solves on device arrays, either side of each crossover."""

import numpy as np
import pytest

from gpuad_emulator import counts, reset_counts
from gpuad_kernels.spd import invert_spd, plain, solve_spd


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [8, 9, 64, 65])
@pytest.mark.parametrize(
    ("where", "value"), [((1, 1), -1.0), ((2, 0), np.nan), ((-1, -1), np.inf)], ids=str
)
def test_failure_raises_or_leaves_nan_without_synchronising(gpu, dtype, n, where, value):
    rng = np.random.default_rng(0)
    gram = plain.random_gram(2, n, dtype, rng)
    gram[1, *where] = value
    rhs = rng.standard_normal((2, n)).astype(dtype)
    on_device = gpu.xp.asarray(gram), gpu.xp.asarray(rhs)

    reset_counts()
    comp = solve_spd(*on_device, check=False)
    assert counts().synchronisations == 0
    with pytest.raises(np.linalg.LinAlgError, match=r"1 of 2 systems.* system 1:"):
        solve_spd(*on_device)
    assert comp.dtype == dtype
    np.testing.assert_allclose(comp.get(), plain.solve_spd(gram, rhs), atol=1e-5)


@pytest.mark.parametrize(("batch", "n", "k"), [(0, 3, 1), (2, 0, 1), (2, 9, 0), (2, 65, 0)])
def test_empty(gpu, batch, n, k):
    gram = gpu.xp.asarray(np.tile(np.eye(n), (batch, 1, 1)))
    assert solve_spd(gram, gpu.xp.zeros((batch, n, k))).shape == (batch, n, k)


def test_host_and_device_arrays_do_not_mix(gpu):
    with pytest.raises(TypeError, match="one device"):
        solve_spd(gpu.xp.ones((1, 1, 1)), np.ones((1, 1)))


@pytest.mark.parametrize("n", [5, 12, 65])
def test_inverse_is_exactly_symmetric(gpu, n):
    gram = plain.random_gram(2, n, np.float32, np.random.default_rng(0))
    inverse = invert_spd(gpu.xp.asarray(gram)).get()
    np.testing.assert_array_equal(inverse, inverse.mT)
