import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tensorly.tenalg import unfolding_dot_khatri_rao

from gpuad.backend.devices import to_device
from gpuad_kernels import _cpu, _crew
from gpuad_kernels import tensor as kernels
from gpuad_kernels._arrays import engine_for
from gpuad_kernels._verify import relative_error
from gpuad_kernels.tensor import cpu, khatri_rao, mttkrp, plain, tiles, weighted_grams

precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
contractions = pytest.mark.parametrize("contract", [mttkrp, weighted_grams])


def problem(shape, rank, dtype=np.float64):
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((length, rank)).astype(dtype) for length in shape]
    return rng.random(shape).astype(dtype), factors


@precisions
def test_cases_match_their_twins(dtype):
    for label, function, arguments, expected in plain.cases(dtype, np.random.default_rng(0)):
        result = function(*arguments)
        assert result.dtype == dtype
        assert_allclose(result, expected, rtol=50 * np.finfo(dtype).eps, err_msg=label)


@contractions
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    shape=st.lists(st.integers(1, 4), min_size=2, max_size=5),
    rank=st.integers(1, 6),
    block=st.sampled_from([1, 17, 100, 1 << 20]),
    in_tiles=st.booleans(),
)
def test_any_order_and_block_size_match_the_twin(contract, shape, rank, block, in_tiles):
    tensor, factors = problem(shape, rank)
    twin = getattr(plain, contract.__name__)
    with pytest.MonkeyPatch.context() as patch, _cpu.limit_threads(3):
        patch.setattr(cpu, "BLOCK_ELEMENTS", block)
        patch.setattr(tiles, "MIN_FIBRE", 3)
        if not in_tiles:
            patch.setattr(tiles, "suit", lambda _: False)
        patch.setattr(_cpu, "MIN_OPERATIONS_PER_THREAD", 1)
        patch.setattr(_crew, "MIN_OPERATIONS_A_PART", 1)
        for mode in range(len(shape)):
            expected = twin(tensor, factors, mode)
            assert_allclose(contract(tensor, factors, mode), expected, atol=1e-10)


@contractions
@pytest.mark.parametrize("shape", [(4, 3), (3, 4, 2)])
def test_several_blocks_on_each_device(contract, shape, device, monkeypatch):
    tensor, factors = problem(shape, 5)
    moved = to_device(tensor, device), [to_device(factor, device) for factor in factors]
    monkeypatch.setattr(engine_for(moved[0], kernels.__name__), "BLOCK_ELEMENTS", 13)
    for mode in range(len(shape)):
        expected = getattr(plain, contract.__name__)(tensor, factors, mode)
        assert relative_error(contract(*moved, mode), expected) < 1e-12


@precisions
@pytest.mark.parametrize("rank", [1, 7, 16, 37])
@pytest.mark.parametrize("vectors", [1, 2, 9])
def test_khatri_rao_crosses_blocks_batches_and_threads(monkeypatch, dtype, rank, vectors):
    monkeypatch.setattr(cpu, "BLOCK_BYTES", vectors * cpu.VECTOR_BYTES)
    monkeypatch.setattr(_crew, "MIN_OPERATIONS_A_PART", 1)
    rng = np.random.default_rng(0)
    a, b = (rng.random((3, rows, rank), dtype) for rows in (cpu.BLOCK_ROWS + 5, 11))
    with _cpu.limit_threads(2):
        comp = khatri_rao(a, b)
    assert_array_equal(comp, (a[:, :, None] * b[:, None]).reshape(3, -1, rank))


@precisions
@pytest.mark.parametrize(("rows", "rank"), [(1, 3), (11, 7), (8, 16)])
def test_khatri_rao_stays_within_a_result_at_any_address(dtype, rows, rank):
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 5, rank), dtype), rng.random((2, rows, rank), dtype)
    ref = a[:, :, None] * b[:, None]
    memory = np.empty(ref.size + 20, dtype)
    for offset in range(1, 17):
        memory.fill(-1)
        cpu.khatri_rao(a, b, memory[offset:][: ref.size].reshape(ref.shape))
        margins = offset, 20 - offset
        assert_array_equal(memory, np.pad(ref.ravel(), margins, constant_values=-1))


def test_khatri_rao_matches_scipy():
    _, (a, b) = problem((300, 250), 32)
    assert_array_equal(khatri_rao(a, b), scipy.linalg.khatri_rao(a, b))


@pytest.mark.parametrize(("rows", "rank"), [(1, 3), (7, 5), (4, 16)])
def test_streamed_khatri_rao_products_have_every_head_and_tail(monkeypatch, rows, rank):
    monkeypatch.setattr(cpu, "MAX_CACHED_BYTES", 0)
    a, b = (np.random.default_rng(0).random((2, length, rank)) for length in (9, rows))
    assert_array_equal(khatri_rao(a, b), plain.khatri_rao(a, b))


@pytest.mark.parametrize("mode", range(3))
def test_mttkrp_matches_tensorly(mode):
    tensor, factors = problem((14, 96, 30), 8)
    expected = unfolding_dot_khatri_rao(tensor, (None, factors), mode)
    assert_allclose(mttkrp(tensor, factors, mode), expected, atol=1e-10)


def test_grams_of_high_rank_match_the_full_product_and_are_symmetric():
    weights, factors = problem((10, 30, 60), 150)
    product = scipy.linalg.khatri_rao(factors[1], factors[2])
    expected = (product.T * weights.reshape(10, 1, -1)) @ product
    grams = weighted_grams(weights, factors, 0)
    assert_allclose(grams, expected, atol=1e-9)
    assert_array_equal(grams, grams.transpose(0, 2, 1))


@pytest.mark.parametrize(("contract", "rank"), [(mttkrp, 2000), (weighted_grams, 64)])
def test_memory_stays_far_below_the_full_product(contract, rank):
    tensor, factors = problem((60, 60, 60), rank)
    contract(tensor, factors, 0)
    tracemalloc.start()
    contract(tensor, factors, 0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3 * 8 * cpu.BLOCK_ELEMENTS < 60 * 60 * 2000 * 8


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("layout", [read_only, np.asfortranarray, lambda x: x[::-1].copy()[::-1]])
def test_layout_does_not_matter_and_inputs_are_kept(layout):
    tensor, factors = problem((3, 5, 4), 3)
    given_tensor, given_factors = layout(tensor), [layout(factor) for factor in factors]
    assert_array_equal(khatri_rao(*given_factors[:2]), khatri_rao(*factors[:2]))
    for contract in (mttkrp, weighted_grams):
        assert_allclose(contract(given_tensor, given_factors, 1), contract(tensor, factors, 1))
    for after, before in zip([given_tensor, *given_factors], [tensor, *factors], strict=True):
        assert_array_equal(after, before)


@contractions
def test_the_kept_factor_is_ignored(contract):
    tensor, factors = problem((3, 5, 4), 2, np.float32)
    result = contract(tensor, [*factors[:2], None], -1)
    assert_array_equal(result, contract(tensor, factors, 2), strict=True)


@contractions
def test_nan_reaches_only_its_own_row(contract):
    tensor, factors = problem((3, 5, 4), 2)
    tensor[1, 2, 3] = np.nan
    is_nan = np.isnan(contract(tensor, factors, 0))
    assert is_nan[1].all()
    assert not is_nan[[0, 2]].any()


def test_empty_axes():
    tensor, factors = problem((3, 0, 4), 2)
    assert_array_equal(mttkrp(tensor, factors, 0), np.zeros((3, 2)))
    assert weighted_grams(tensor, factors, 1).shape == (0, 2, 2)
    assert khatri_rao(factors[1], factors[0]).shape == (0, 2)


@contractions
@pytest.mark.parametrize(
    ("shape", "factor_shapes", "mode", "message"),
    [
        ((3,), [(3, 2)], 0, "at least two axes"),
        ((3, 4), [(3, 2)], 0, "one matrix for each"),
        ((3, 4), [(3, 2), (4, 2)], 2, "mode must be"),
        ((3, 4), [(3, 2), (5, 2)], 0, r"factors\[1\] must have shape \(4, R\)"),
        ((3, 4, 5), [(3, 2), (4, 2), (5, 3)], 0, "equal numbers of columns"),
    ],
)
def test_bad_contractions_are_explained(contract, shape, factor_shapes, mode, message):
    with pytest.raises(ValueError, match=message):
        contract(np.ones(shape), [np.ones(each) for each in factor_shapes], mode)


@pytest.mark.parametrize(("a", "b"), [((3,), (3,)), ((3, 2), (3, 4)), ((2, 3, 2), (3, 3, 2))])
def test_bad_khatri_rao_shapes_are_explained(a, b):
    with pytest.raises(ValueError, match="a and b must"):
        khatri_rao(np.ones(a), np.ones(b))


def test_a_long_side_is_copied_a_few_columns_at_a_time():
    tensor, factors = problem((40_000, 2, 24), 64, np.float64)
    mttkrp(tensor[:9], [factors[0][:9], *factors[1:]], 1)
    tracemalloc.start()
    with _cpu.limit_threads(1):
        comp = mttkrp(tensor, factors, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(comp, np.einsum("ijk,ir,kr->jr", tensor, *factors[::2], optimize=True))
    assert peak < factors[0].nbytes / 2


@pytest.mark.parametrize("widest", [1, 4])
@pytest.mark.parametrize("rank", [3, 16, 24, 41, 200])
def test_tiles_of_either_width_equal_einsum(monkeypatch, widest, rank):
    monkeypatch.setattr(tiles, "WIDEST", widest)
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(7, 31, 25))
    factors = [rng.normal(size=(size, rank)) for size in cells.shape]
    for mode, formula in enumerate(("ijk,jr,kr->ir", "ijk,ir,kr->jr", "ijk,ir,jr->kr")):
        ref = np.einsum(formula, cells, *factors[:mode], *factors[mode + 1 :])
        np.testing.assert_allclose(mttkrp(cells, factors, mode), ref, atol=1e-10)
