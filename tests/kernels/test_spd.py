"""The positive definite solves, against their plain twins, NumPy and SciPy."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from gpuad_kernels._cpu import limit_threads
from gpuad_kernels.spd import cpu, factor_spd, invert_spd, plain, solve_factored, solve_spd


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    return request.param


@pytest.fixture(params=["run_in_lanes", "run_in_lapack"])
def each_engine(request, monkeypatch):
    monkeypatch.setattr(cpu, "run", getattr(cpu, request.param))


def systems(batch, n, dtype, columns=(), seed=0):
    rng = np.random.default_rng(seed)
    gram = plain.random_gram(batch, n, dtype, rng)
    return gram, rng.standard_normal((batch, n, *columns)).astype(dtype)


def all_answers(gram, rhs, check=True):
    factor = factor_spd(gram, check=check)
    solution = solve_spd(gram, rhs, check=check)
    return factor, solution, solve_factored(factor, rhs), invert_spd(gram, check=check)


def assert_close(comp, ref, dtype):
    assert comp.dtype == dtype
    assert comp.shape == ref.shape
    tolerance = 100 * np.finfo(dtype).eps
    np.testing.assert_allclose(comp, ref, rtol=tolerance, atol=tolerance)


def assert_matches_twins(gram, rhs, check=True):
    solution = plain.solve_spd(gram, rhs)
    refs = plain.factor_spd(gram), solution, solution, plain.invert_spd(gram)
    for comp, ref in zip(all_answers(gram, rhs, check), refs, strict=True):
        assert_close(comp, ref, gram.dtype)


def test_shipped_cases(dtype):
    for _, function, args, ref in plain.cases(dtype, np.random.default_rng(0)):
        assert_close(function(*args), ref, dtype)


@pytest.mark.usefixtures("each_engine")
@pytest.mark.parametrize(("batch", "n"), [(1, 1), (17, 2), (16, 4), (33, 7), (3, 18)])
@pytest.mark.parametrize("columns", [(), (1,), (6,)])
def test_matches_twins(dtype, batch, n, columns):
    assert_matches_twins(*systems(batch, n, dtype, columns))


@pytest.mark.parametrize(
    ("batch", "n", "k"), [(1344, 30, 1), (300, 60, 2), (1, 300, 100), (16, 300, 1), (2, 4, 40_000)]
)
def test_matches_numpy_and_scipy_at_working_sizes(dtype, batch, n, k):
    gram, rhs = systems(batch, n, dtype, (k,))
    with limit_threads(3):
        factor, solution, reused, inverse = all_answers(gram, rhs)
    assert_close(factor, np.linalg.cholesky(gram), dtype)
    assert_close(solution, np.linalg.solve(gram, rhs), dtype)
    assert_close(reused[-1], scipy.linalg.cho_solve((factor[-1], True), rhs[-1]), dtype)
    assert_close(inverse, np.linalg.inv(gram), dtype)
    np.testing.assert_array_equal(inverse, inverse.mT)


@pytest.mark.parametrize(("batch", "n", "k"), [(1, 110, 2), (1, 111, 1), (1, 111, 3), (3, 112, 0)])
@pytest.mark.parametrize("fault", [None, -50.0, np.nan, np.inf])
def test_a_gpu_equals_the_cpu_at_the_edge_of_a_block(gpu, dtype, batch, n, k, fault):
    gram, rhs = systems(batch, n, dtype, (k,))
    gram[:, *np.triu_indices(n, 1)] = np.nan
    if fault is not None:
        gram[-1, 70, 70] = fault
    moved = gpu.xp.asarray(gram), gpu.xp.asarray(rhs)
    answers = [answer.get() for answer in all_answers(*moved, check=fault is None)]
    for comp, ref in zip(answers, all_answers(gram, rhs, check=False), strict=True):
        assert_close(comp, ref, dtype)
    np.testing.assert_array_equal(answers[-1], answers[-1].mT)
    np.testing.assert_array_equal(moved[0].get(), gram)
    np.testing.assert_array_equal(moved[1].get(), rhs)
    if fault is not None:
        with pytest.raises(np.linalg.LinAlgError, match=f"1 of {batch} .* system {batch - 1}:"):
            solve_spd(*moved)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    batch=st.integers(1, 35),
    n=st.integers(2, 48),
    decades=st.integers(0, 4),
    exponent=st.integers(-22, 22),
    dtype=st.sampled_from([np.float32, np.float64]),
    seed=st.integers(0, 1000),
)
def test_error_follows_the_condition_number_in_any_units(batch, n, decades, exponent, dtype, seed):
    rng = np.random.default_rng(seed)
    condition = 10.0 ** (decades if dtype == np.float32 else 3 * decades)
    basis = np.linalg.qr(rng.standard_normal((batch, n, n))).Q
    spectrum = np.geomspace(1, 1 / condition, n) * 10.0**exponent
    gram = (basis * spectrum @ basis.mT).astype(dtype)
    rhs = rng.standard_normal((batch, n, 2)).astype(dtype)
    inverse = basis / spectrum @ basis.mT
    for comp, ref in ((invert_spd(gram), inverse), (solve_spd(gram, rhs), inverse @ rhs)):
        assert abs(comp - ref).max() <= 30 * np.finfo(dtype).eps * condition * abs(ref).max()


@pytest.mark.usefixtures("each_engine")
@pytest.mark.parametrize("where", [(0, 0), (4, 4), (2, 1), (4, 0)])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -50.0])
def test_failures_are_reported_and_stay_in_their_own_system(dtype, where, value):
    gram, rhs = systems(19, 5, dtype)
    gram[[3, 18], *where] = value
    for call in (factor_spd, invert_spd, lambda gram: solve_spd(gram, rhs)):
        with pytest.raises(np.linalg.LinAlgError, match=r"2 of 19 systems.* system 3:"):
            call(gram)
    assert np.isnan(plain.factor_spd(gram)[[3, 18]]).all()
    assert_matches_twins(gram, rhs, check=False)


@pytest.mark.usefixtures("each_engine")
def test_singular_matrix_fails(dtype):
    with pytest.raises(np.linalg.LinAlgError, match="1 of 1"):
        invert_spd(np.ones((1, 2, 2), dtype))


@pytest.mark.usefixtures("each_engine")
def test_nan_in_rhs_is_not_a_failed_factorisation(dtype):
    gram, rhs = systems(3, 5, dtype, (2,))
    rhs[1, 2, 0] = np.nan
    assert_close(solve_spd(gram, rhs), plain.solve_spd(gram, rhs), dtype)


@pytest.mark.usefixtures("each_engine")
def test_upper_triangle_is_never_read(dtype):
    gram, rhs = systems(3, 6, dtype)
    gram[:, *np.triu_indices(6, 1)] = np.nan
    assert_matches_twins(gram, rhs)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.usefixtures("each_engine")
@pytest.mark.parametrize("layout", [np.asarray, read_only, np.asfortranarray, np.flip])
@pytest.mark.parametrize("n", [1, 6])
def test_any_layout_is_accepted_and_left_unchanged(layout, n):
    gram, rhs = map(layout, systems(5, n, np.float64))
    originals = gram.copy(), rhs.copy()
    assert_matches_twins(gram, rhs)
    assert gram.flags.writeable == rhs.flags.writeable == (layout is not read_only)
    np.testing.assert_array_equal(gram, originals[0])
    np.testing.assert_array_equal(rhs, originals[1])


@pytest.mark.usefixtures("each_engine")
@pytest.mark.parametrize(("batch", "n", "columns"), [(0, 3, ()), (2, 0, (2,)), (2, 3, (0,))])
def test_empty(dtype, batch, n, columns):
    assert_matches_twins(*systems(batch, n, dtype, columns))


def test_mixed_and_integer_input_gives_float64():
    assert solve_spd(np.ones((1, 1, 1), np.float32), np.ones((1, 1))).dtype == np.float64
    assert_close(invert_spd([[[4]]]), np.array([[[0.25]]]), np.float64)


@pytest.mark.parametrize(
    ("gram", "rhs", "culprit"),
    [
        ((3, 3), (3,), "gram"),
        ((2, 3, 4), (2, 3), "gram"),
        ((2, 3, 3), (3,), "rhs"),
        ((2, 3, 3), (1, 3), "rhs"),
        ((2, 3, 3), (2, 4, 1), "rhs"),
    ],
)
def test_wrong_shapes(gram, rhs, culprit):
    with pytest.raises(ValueError, match=f"{culprit} must have shape"):
        solve_spd(np.ones(gram), np.ones(rhs))


@pytest.mark.usefixtures("each_engine")
def test_concurrent_callers_agree_and_leave_blas_threads_as_found():
    gram, _ = systems(20, 40, np.float64)
    ref = invert_spd(gram)
    before = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        for comp in pool.map(invert_spd, [gram] * 12):
            np.testing.assert_array_equal(comp, ref)
    assert threadpool_info() == before
