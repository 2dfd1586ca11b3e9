from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from gpuad_kernels.ranking import auc, cpu, plain, soft_auc

precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
quick = settings(max_examples=50, deadline=None, derandomize=True, database=None)


def problem(positives, negatives, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(positives + negatives) < positives
    return (0.8 * rng.random(labels.size) + 0.2 * labels).astype(dtype), labels


def assert_within_bound(scores, labels, beta, tolerance):
    value, gradient = soft_auc(scores, labels, beta, tolerance=tolerance)
    exact_value, exact_gradient = soft_auc(scores, labels, beta, exact=True)
    class_sizes = np.where(labels, labels.sum(), (~labels).sum())
    errors = abs(value - exact_value), (abs(gradient - exact_gradient) * class_sizes / beta).max()
    assert max(errors) <= tolerance
    return errors


@precisions
def test_cases_match_their_twins(dtype):
    for label, function, arguments, expected in plain.cases(dtype, np.random.default_rng(0)):
        result = function(*arguments)
        parts = zip(result, expected, strict=True) if "soft" in label else [(result, expected)]
        for part, expected_part in parts:
            assert_allclose(part, expected_part, rtol=1000 * np.finfo(dtype).eps, err_msg=label)


@quick
@given(
    st.lists(st.sampled_from([-np.inf, -1.0, -0.0, 0.0, 1e-300, 1.0, np.inf]), min_size=2),
    st.integers(0, 100),
)
def test_auc_counts_ties_and_infinities_exactly(values, seed):
    rng = np.random.default_rng(seed)
    scores = np.array(values)
    labels = rng.permutation(scores.size) < rng.integers(1, scores.size)
    assert auc(scores, labels) == plain.auc(scores, labels)


@precisions
def test_auc_matches_scikit_learn(dtype):
    scores, labels = problem(3000, 20000, dtype)
    scores = scores.round(2)
    assert auc(scores, labels.astype(int)) == pytest.approx(roc_auc_score(labels, scores), 1e-12)


@pytest.mark.parametrize("sizes", [(130, 2500), (2500, 130)])
def test_exact_sum_over_many_tiles_matches_the_pair_matrix(sizes):
    scores, labels = problem(*sizes)
    wins = expit(20 * (scores[labels, None] - scores[~labels]))
    slopes = 20 * wins * (1 - wins) / wins.size
    value, gradient = soft_auc(scores, labels, 20, exact=True)
    assert value == pytest.approx(wins.mean(), 1e-12)
    assert_allclose(gradient[labels], slopes.sum(axis=1))
    assert_allclose(gradient[~labels], -slopes.sum(axis=0))


def test_gradient_matches_finite_differences():
    scores, labels = problem(5, 9)
    nudge = 1e-6 * np.random.default_rng(1).standard_normal(scores.size)
    change = soft_auc(scores + nudge, labels, 7)[0] - soft_auc(scores - nudge, labels, 7)[0]
    assert change / 2 == pytest.approx(soft_auc(scores, labels, 7)[1] @ nudge, rel=1e-6)


@precisions
@quick
@given(
    beta=st.floats(0.1, 100),
    tolerance=st.sampled_from([1e-2, 5e-5, 1e-6]),
    shift=st.sampled_from([0, -0.5, 1000, -1e6]),
    decimals=st.sampled_from([0, 1, 8]),
)
def test_grid_stays_within_its_bound(dtype, beta, tolerance, shift, decimals):
    scores, labels = problem(300, 2000)
    assert_within_bound((scores.round(decimals) + shift).astype(dtype), labels, beta, tolerance)


def test_the_bound_is_nearly_reached_with_every_score_between_nodes():
    step, labels = 1 / 32, np.arange(400) < 200
    tolerance = step**2 / 32
    errors = [
        assert_within_bound(step * (0.5 + gap * labels), labels, 1.0, tolerance)
        for gap in range(0, 100, 6)
    ]
    assert (np.max(errors, axis=0) > [0.75 * tolerance, 0.99 * tolerance]).all()


@precisions
def test_usual_scores_never_visit_the_pairs(dtype, monkeypatch):
    monkeypatch.delattr(cpu, "pair_sums")
    scores, labels = problem(315, 62_685, dtype)
    value, gradient = soft_auc(scores.reshape(300, 210), labels.reshape(300, 210), 100)
    assert value == pytest.approx(auc(scores, labels), abs=1e-2)
    assert (gradient.shape, gradient.dtype) == ((300, 210), dtype)


@pytest.mark.parametrize(("scale", "shift"), [(1e11, 0), (1e308, 0), (0, 1e30), (1e-300, 0)])
def test_any_range_of_scores(scale, shift):
    scores, labels = problem(40, 60)
    scores = scale * (2 * scores - 1) + shift
    assert soft_auc(scores, labels, 10)[0] == pytest.approx(plain.soft_auc(scores, labels, 10)[0])


@pytest.mark.parametrize("measure", [auc, partial(soft_auc, beta=2), partial(soft_auc, beta=1e6)])
def test_layout_does_not_matter_and_inputs_are_kept(measure):
    scores, labels = (array.reshape(20, 30) for array in problem(200, 400))
    original = scores.copy()
    expected = measure(scores, labels)
    assert_array_equal(scores, original)
    scores.flags.writeable = labels.flags.writeable = False
    np.testing.assert_equal(measure(scores, labels), expected)
    reversed_labels = labels[::-1].copy()[::-1]
    np.testing.assert_equal(measure(np.asfortranarray(scores), reversed_labels), expected)


@pytest.mark.parametrize("measure", [auc, partial(soft_auc, beta=1)])
@pytest.mark.parametrize(
    ("scores", "labels", "message"),
    [
        ([1, np.nan], [0, 1], "NaN"),
        ([1, 2], [1, 1], "both classes"),
        ([], [], "both classes"),
        ([1, 2], [-1, 1], "only 0 and 1"),
        ([1, 2], [0, 1, 1], "one shape"),
    ],
)
def test_bad_input_is_explained(measure, scores, labels, message):
    with pytest.raises(ValueError, match=message):
        measure(scores, labels)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beta": 0}, "beta"),
        ({"beta": np.nan}, "beta"),
        ({"tolerance": 0}, "tolerance"),
        ({"scores": [0, np.inf]}, "infinity"),
    ],
)
def test_bad_soft_settings_are_explained(change, message):
    with pytest.raises(ValueError, match=message):
        soft_auc(**{"scores": [0, 1], "labels": [0, 1], "beta": 1} | change)


@pytest.mark.parametrize("beta", [300, 400, 5000])
def test_exact_sums_hold_on_both_sides_of_the_widest_odds(beta):
    scores, labels = np.linspace(0, 1, 1500), np.arange(1500) % 7 == 0
    logistic = (1 + np.tanh(beta / 2 * (scores[labels, None] - scores[~labels]))) / 2
    slopes = beta * logistic * (1 - logistic) / logistic.size
    value, gradient = soft_auc(scores, labels, beta, exact=True)
    assert value == pytest.approx(logistic.mean(), rel=1e-12)
    np.testing.assert_allclose(gradient[labels], slopes.sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(gradient[~labels], -slopes.sum(axis=0), atol=1e-14)
