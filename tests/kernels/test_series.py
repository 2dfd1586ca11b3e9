"""The series programs on inputs that their shipped cases do not reach."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gpuad_kernels._verify import relative_error
from gpuad_kernels.series import gaps, plain, plain_reading
from gpuad_kernels.series.distances import squared_norms
from gpuad_kernels.series.medians import masked_median

DRAWS = {
    "cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "counts": lambda rng, shape: rng.poisson(0.8, shape),
    "capped": lambda rng, shape: np.minimum(rng.normal(size=shape), -0.1),
    "every magnitude": lambda rng, shape: 2.0 ** rng.integers(-120, 120, shape),
    "sorted": lambda rng, shape: np.sort(rng.lognormal(0, 9, shape), axis=0),
}


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", DRAWS)
def test_a_median_is_exact(kind, dtype, order):
    rng = np.random.default_rng(0)
    values = np.asarray(DRAWS[kind](rng, (3001, 40)), dtype, order)
    seen = rng.random(values.shape) < np.linspace(0.01, 1, 40)
    ref = [np.median(own[kept]) for own, kept in zip(values.T, seen.T, strict=True)]
    np.testing.assert_array_equal(masked_median(values, seen), ref)


@pytest.mark.parametrize("steps", [1, 2, 7, 30, 64])
@pytest.mark.parametrize("kind", DRAWS)
def test_the_medians_of_many_short_series_are_exact(kind, steps):
    rng = np.random.default_rng(0)
    values = np.asarray(DRAWS[kind](rng, (steps, 300)), float)
    seen = rng.random(values.shape) < np.linspace(0, 1, 300)
    pairs = zip(values.T, seen.T, strict=True)
    ref = [np.median(own[kept]) if kept.any() else 0 for own, kept in pairs]
    np.testing.assert_array_equal(masked_median(values, seen), ref)
    np.testing.assert_array_equal(masked_median(values), np.median(values, axis=0))


@given(arrays(np.float32, st.integers(1, 40), elements=st.floats(-(2.0**126), 2.0**126, width=32)))
def test_the_median_of_any_finite_numbers_is_numpys(values):
    comp = masked_median(values, np.ones(len(values), bool))
    assert comp == pytest.approx(np.median(values.astype(float)), rel=1e-6, abs=1e-37)


@pytest.mark.parametrize("steps", [25, 97, 1300, 3100])
def test_any_number_of_cycles_matches_the_twins(steps):
    rng = np.random.default_rng(steps)
    values, seen = plain.draw_series(steps, 5, np.float64, rng)
    for label, function, args, expected in plain.baseline_cases(values, seen, rng):
        assert relative_error(function(*args), expected) < 1e-9, label


def test_more_gaps_than_are_kept_together_are_filled():
    rng, links = np.random.default_rng(0), 2 * gaps.KEPT_GAPS
    routing = rng.random((links, 2 * links)) < 0.01
    inverse = np.linalg.inv(routing @ routing.T.astype(float) + 5 * np.eye(links))
    step = np.where(np.arange(links) % 4 == 0, rng.normal(size=links), np.nan)
    cells = np.nan_to_num(step)[None], ~np.isnan(step)[None]
    comp = gaps.fill_gaps(*cells, inverse, np.ones(links), 60)
    np.testing.assert_allclose(comp[0], plain_reading.fill_gaps(step, inverse), atol=1e-9)


def test_a_distance_needs_arrays_of_one_shape_which_may_be_empty():
    with pytest.raises(ValueError, match="one shape"):
        squared_norms(np.ones((4, 3)), np.ones((5, 3)))
    for shape in ((0, 3), (3, 0)):
        np.testing.assert_array_equal(squared_norms(np.ones(shape), np.ones(shape)), [0, 0, 0])
