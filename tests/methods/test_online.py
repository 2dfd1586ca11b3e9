import numpy as np
import pytest
import pywt
from scipy import sparse

from gpuad.core.routing import Routing
from gpuad.methods.online import Ewma, Hankel, Subspace
from gpuad.methods.online.wavelet import approximate
from gpuad_kernels.lasso import sweep_lasso
from tests.traffic import small_network


def ridge_solve(equations, ridge, anchor):
    """Least squares over (weight, coefficients, target) rows, as one stacked system."""
    design = [np.sqrt(w) * x for w, x, _ in equations] + list(np.sqrt(ridge) * np.eye(len(anchor)))
    targets = [np.sqrt(w) * y for w, _, y in equations] + list(np.sqrt(ridge) * anchor)
    return np.linalg.lstsq(np.array(design), np.array(targets))[0]


def faded(equations, news, forgetting):
    return [(w * forgetting, x, y) for w, x, y in equations] + news if news else equations


def test_each_hankel_recursion_equals_a_direct_solve():
    rng = np.random.default_rng(0)
    rows, masks = rng.normal(5, 1, (15, 8)), (rng.random((15, 8)) < 0.6) * 1.0
    tracker = Hankel(rank=2, window=3, forgetting=0.8, ridge=0.1, hankel_weight=0.4)
    old = first = tracker.begin(rows, 1, 0)
    by_lag, by_link = [[] for _ in range(3)], [[] for _ in range(8)]
    for row, mask in zip(rows, masks, strict=True):
        new = tracker.learn(old, row, mask, 0)
        cells = np.argwhere(new.mask)
        a, b, c, z = old.by_link, new.by_step, new.by_lag, new.slab
        own = [(1, a[i] * old.by_lag[w], z[i, w]) for i, w in cells]
        own += [
            (0.4, a[i] * old.by_lag[w], a[i] @ (old.by_step * old.by_lag[w + 1]))
            for i, w in cells
            if w < 2
        ]
        np.testing.assert_allclose(b, ridge_solve(own, 0.1, np.zeros(2)), atol=1e-8)
        for lag in range(3):
            links = cells[cells[:, 1] == lag, 0]
            news = [(1, a[i] * b, z[i, lag]) for i in links]
            news += [(0.4, a[i] * b, a[i] @ (old.by_step * c[lag + 1])) for i in links if lag < 2]
            by_lag[lag] = faded(by_lag[lag], news, 0.8)
            np.testing.assert_allclose(
                c[lag], ridge_solve(by_lag[lag], 0.1, first.by_lag[lag]), atol=1e-8
            )
        for link in range(8):
            lags = cells[cells[:, 0] == link, 1]
            news = [(1, b * c[w], z[link, w]) for w in lags]
            news += [(0.4, old.by_step * c[w + 1] - b * c[w], 0) for w in lags if w < 2]
            by_link[link] = faded(by_link[link], news, 0.8)
            ref = ridge_solve(by_link[link], 0.1, first.by_link[link])
            np.testing.assert_allclose(new.by_link[link], ref, atol=1e-8)
        old = new


def test_petrels_equals_a_direct_solve():
    rng = np.random.default_rng(0)
    rows, masks = rng.normal(5, 1, (12, 8)), (rng.random((12, 8)) < 0.8) * 1.0
    tracker = Subspace(algorithm="petrels", rate=0.2)
    memory, equations = tracker.begin(rows, 1, 0), [[] for _ in range(8)]
    for row, mask in zip(rows, masks, strict=True):
        ref = np.linalg.lstsq(memory.basis[mask > 0], row[mask > 0])[0]
        memory = tracker.learn(memory, row, mask, 0)
        np.testing.assert_allclose(memory.coefficients, ref, atol=1e-3)
        for link in np.flatnonzero(mask):
            equations[link] = faded(equations[link], [(1, memory.coefficients, row[link])], 0.8)
            ref = ridge_solve(equations[link], 1, memory.first_basis[link])
            np.testing.assert_allclose(memory.basis[link], ref, atol=1e-8)


@pytest.mark.parametrize("algorithm", ["grouse", "grasta", "petrels"])
def test_trackers_find_a_planted_subspace_from_a_wrong_start(algorithm):
    rng = np.random.default_rng(0)
    truth = np.linalg.qr(rng.normal(size=(20, 2)))[0]
    tracker = Subspace(algorithm=algorithm, rate=0.5)
    memory = tracker.begin(rng.normal(size=(5, 20)), 1, 0)
    for _ in range(400):
        memory = tracker.learn(
            memory, truth @ rng.normal(0, 20, 2), (rng.random(20) < 0.7) * 1.0, 0
        )
    assert np.linalg.svd(truth.T @ np.linalg.qr(memory.basis)[0])[1].min() > 0.999


def test_grasta_is_not_dragged_by_an_outlier():
    rows = np.outer(np.arange(50.0, 60), np.ones(12))
    row, errors = np.r_[500, np.full(11, 55.0)], {}
    for algorithm in ("grouse", "grasta"):
        tracker = Subspace(algorithm=algorithm, rank=1)
        errors[algorithm] = abs(
            tracker.expect(tracker.begin(rows, 1, 0), row, np.ones(12), 0)[1] - 55
        )
    assert errors["grasta"] < 5 < errors["grouse"]


def test_plain_ewma_is_the_weighted_mean_of_the_past():
    rows, tracker = np.random.default_rng(0).normal(size=(60, 1)), Ewma(rate=0.4, trend=0)
    memory = tracker.begin(rows, 1, 0)
    for row in rows:
        memory = tracker.learn(memory, row, np.ones(1), 0)
    assert memory.forecast == pytest.approx(0.4 * 0.6 ** np.arange(60)[::-1] @ rows)


def test_the_wavelet_approximation_equals_pywavelets_away_from_the_ends():
    series = np.random.default_rng(0).normal(size=(256, 2))
    ref = pywt.mra(series, "db5", level=3, axis=0, transform="swt")[0]
    np.testing.assert_allclose(approximate(series, 3)[64:-64], ref[64:-64], atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_the_active_set_lasso_equals_admm(seed):
    rng = np.random.default_rng(seed)
    matrix = small_network(rng) * rng.uniform(0.5, 1.5, (14, 20))
    loads, weights = rng.normal(0, 2, 14), rng.random(14) * (rng.random(14) < 0.8)
    inverse = np.linalg.inv(matrix.T * weights @ matrix + np.eye(20))
    ref = dual = np.zeros(20)
    for _ in range(20_000):
        free = inverse @ (matrix.T @ (weights * loads) + ref - dual)
        ref = np.sign(free + dual) * np.maximum(np.abs(free + dual) - 0.3, 0)
        dual = dual + free - ref
    start, paths = rng.normal(size=(1, 20)), Routing(sparse.csr_array(matrix)).paths
    cells = loads - start @ matrix.T, weights[None], start, np.full((1, 20), 0.3)
    np.testing.assert_allclose(sweep_lasso(*cells, *paths, 10_000, 1e-12)[0], ref, atol=1e-6)
