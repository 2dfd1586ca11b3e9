"""A fused function gives NumPy's values, types and order on a GPU, in few launches."""

import numpy as np
import pytest

from gpuad.backend import kernel_source, tracing
from gpuad.backend.fusion import fuse
from gpuad_emulator import counts, reset_counts


@fuse
def chain(values, seen, units):
    scaled = values / units
    scaled *= 0.1
    return np.where(seen, np.clip(scaled, -0.05, np.inf), 0), ~seen | (abs(scaled) ** 2 > 0.01)


@fuse
def constants_alone(values, seen, units):
    return np.where(seen, 0.1, 1e-9)


@fuse
def means(values, seen, units):
    count = seen.sum(axis=0)
    return np.where(seen, values, 0).sum(axis=0) / np.maximum(count, 1), count


@fuse
def extremes(values, seen, units):
    return values.max(axis=1, keepdims=True) - values.min(axis=1, keepdims=True)


@fuse
def relative(values, seen, units):
    return units / np.where(seen, values, -np.inf).max()


@fuse
def lagged(values, seen, units):
    doubled = 2 * values
    return ((doubled[1:] > doubled[:-1]) & seen[1:]).any(axis=0)


@fuse
def products(values, seen, units):
    return values @ units[:, None] ** 2, np.einsum("tn,tn", values, values), np.count_nonzero(seen)


@fuse
def one_column(values, seen, units):
    first = values[:, :1]
    return first / np.abs(first).max(axis=1, keepdims=True) + seen[:, :1].sum(axis=1, keepdims=True)


@fuse
def weighed_columns(values, seen, units):
    return np.where(seen[0] & (units > 1.5), values.sum(axis=0) / units, values[3])


@fuse
def side_by_side(values, seen, units):
    return 2 * units, seen.any(axis=0), values[:, 0] > 0, seen.sum(axis=1)


@fuse
def weighed_rows(values, seen, units):
    return np.where(seen[:, 0], -values[:, 1], seen.sum(axis=1)) * units[:1]


@fuse
def weighed_by_counts(values, seen, units):
    return values.max(axis=0) * seen.T.sum(axis=1)


@fuse
def weighed_often(values, seen, units):
    total = np.where(seen, values, 0).sum(axis=0)
    for _ in range(13):
        total = total / units + 1
    return total


@fuse
def weighed_by_many(values, seen, units):
    return sum((values[row] for row in range(13)), start=values.max(axis=0))


def draw(dtype, order):
    rng = np.random.default_rng(0)
    values, seen = rng.normal(size=(37, 5)), rng.random((37, 5)) < 0.8
    values[3, 1], seen[3, 1], seen[:, 4] = np.nan, False, False
    return values.astype(dtype, order), seen.copy(order), rng.uniform(1, 2, 5).astype(dtype)


@pytest.mark.parametrize(("dtype", "order"), [(np.float32, "F"), (np.float64, "C")])
@pytest.mark.parametrize(
    ("function", "launches"),
    [
        (chain, 1),
        (constants_alone, 1),
        (means, 1),
        (extremes, 1),
        (relative, 2),
        (lagged, 1),
        (products, 2),
        (one_column, 1),
        (weighed_columns, 1),
        (side_by_side, 2),
        (weighed_rows, 1),
        (weighed_often, 1),
        (weighed_by_many, 2),
        (weighed_by_counts, 3),
    ],
)
def test_a_gpu_gives_what_numpy_gives(emulated, function, launches, dtype, order):
    args = draw(dtype, order)
    moved = [emulated.xp.asarray(arg) for arg in args]
    reset_counts()
    answers = function(*args), function(*moved)
    assert counts().launches == launches
    for ref, comp in zip(*(a if isinstance(a, tuple) else [a] for a in answers), strict=True):
        ref, comp = np.asarray(ref), comp.get(order="A")
        np.testing.assert_allclose(comp, ref, rtol=1e-5, strict=True)
        assert comp.flags.f_contiguous == ref.flags.f_contiguous


def test_a_sum_of_no_rows_leaves_what_is_added_to_it(gpu):
    @fuse
    def add(rows, units):
        return rows.sum(axis=0) + units

    assert add(gpu.xp.zeros((0, 3)), gpu.xp.arange(3.0)).tolist() == [0, 1, 2]


def test_every_operation_equals_numpys(gpu):
    def apply_all(first, second):
        flags = first > 1, second > 1
        logical = np.invert, np.bitwise_and, np.bitwise_or
        return tuple(
            ufunc(*(flags if ufunc in logical else (first, second))[: ufunc.nin])
            for ufunc in kernel_source.TEMPLATES
        )

    args = np.array([[0.5, 2, 2, np.nan, 3], [1.5, 2, 0.25, 1, np.nan]])
    answers = apply_all(*args), fuse(apply_all)(*gpu.xp.asarray(args))
    for ref, comp in zip(*answers, strict=True):
        np.testing.assert_allclose(comp.get(), ref, rtol=1e-12, strict=True)


def test_reversed_and_strided_views_are_read_as_they_are(gpu):
    args = draw(np.float64, "C")
    views = [gpu.xp.asarray(arg[::-1].repeat(2, axis=-1))[::-1][..., ::2] for arg in args]
    for function in (chain, means):
        np.testing.assert_allclose(function(*views)[0].get(), function(*args)[0])


@pytest.mark.parametrize(
    "function", [np.cumsum, np.sin, lambda x: x if x.sum() > 0 else -x, lambda x: ~x.sum()]
)
def test_what_cannot_be_traced_is_refused(function):
    with pytest.raises(TypeError):
        function(tracing.Trace().array((3,), np.dtype(np.int64)))
